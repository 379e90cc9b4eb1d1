//! The followed tokens of one place, in the order of their arrival.

use std::collections::VecDeque;

use crate::kernel::fault::MOST_FOLLOWED;
use crate::plan::clock::{LongTick, Tick};
use crate::plan::stream::Draw;

/// Up to this length, closing a gap costs less than marking it.
const SHORT: usize = 16;

#[derive(Debug, Clone, Copy)]
struct Token {
    /// When it entered the set.
    entry: LongTick,
    /// Its number among all that have come to the place.
    serial: u64,
    /// A token that leaves from the middle is only marked, until half of all are.
    is_gone: bool,
}

/// The first token is never one that is gone.
#[derive(Debug, Clone, Default)]
pub(super) struct Queue {
    tokens: VecDeque<Token>,
    gone: usize,
    arrivals: u64,
    /// Under `hold`: the round of the last arrival, and how many arrivals there were before it.
    round: (Tick, u64),
    before_round: u64,
    /// Whether the tokens of that round have yet to be put in the order of their entries.
    is_unsorted: bool,
}

impl Queue {
    pub fn clear(&mut self) {
        self.tokens.clear();
        (self.gone, self.arrivals, self.round, self.is_unsorted) = (0, 0, (0, 0), false);
        self.before_round = 0;
    }

    #[inline(always)]
    fn len(&self) -> usize {
        self.tokens.len() - self.gone
    }

    /// Returns whether there was room. Firings that end in one `round` have no order, so their
    /// tokens line up by their entries.
    #[inline(always)]
    pub fn push(&mut self, entry: LongTick, round: Option<(Tick, u64)>) -> bool {
        match round {
            Some(round) if round == self.round => {
                self.is_unsorted |= self.tokens.back().is_some_and(|last| last.entry > entry);
            }
            Some(round) => {
                self.sort_round();
                (self.round, self.before_round) = (round, self.arrivals);
            }
            None => {}
        }
        self.tokens.push_back(Token { entry, serial: self.arrivals, is_gone: false });
        self.arrivals += 1;
        self.len() <= MOST_FOLLOWED
    }

    #[inline(always)]
    fn sort_round(&mut self) {
        #[cold]
        fn sort_last(tokens: &mut VecDeque<Token>, count: usize) {
            let mut round = Vec::from(tokens.split_off(tokens.len().saturating_sub(count)));
            round.sort_unstable_by_key(|token| token.entry);
            tokens.extend(round);
        }
        if self.is_unsorted {
            sort_last(&mut self.tokens, (self.arrivals - self.before_round) as usize);
            self.is_unsorted = false;
        }
    }

    /// Removes the token that came first, and returns its entry.
    #[inline(always)]
    pub fn take_oldest(&mut self) -> LongTick {
        self.sort_round();
        let entry = self.tokens.pop_front().map_or(0, |token| token.entry);
        while self.gone > 0 && self.tokens.front().is_some_and(|token| token.is_gone) {
            self.tokens.pop_front();
            self.gone -= 1;
        }
        entry
    }

    #[inline]
    fn take_at(&mut self, position: usize) -> LongTick {
        if position == 0 {
            return self.take_oldest();
        }
        let entry = self.tokens[position].entry;
        if self.gone == 0 && position <= SHORT {
            (0..position).rev().for_each(|at| self.tokens[at + 1] = self.tokens[at]);
            self.tokens.pop_front();
            return entry;
        }
        self.tokens[position].is_gone = true;
        self.gone += 1;
        if 2 * self.gone > self.tokens.len() {
            self.tokens.retain(|token| !token.is_gone);
            self.gone = 0;
        }
        entry
    }

    /// Removes any of the `among` that came first, each with the same chance.
    #[inline]
    pub fn take_any(&mut self, among: usize, draw: &mut Draw) -> LongTick {
        // Those that are gone lie mostly among the first. The tokens beyond are few, or cheap to count.
        let end = match self.len().saturating_sub(among) {
            0 => self.tokens.len(),
            _ if self.gone == 0 => among,
            _ => self
                .tokens
                .iter()
                .enumerate()
                .filter(|x| !x.1.is_gone)
                .nth(among)
                .map_or(0, |x| x.0),
        };
        loop {
            let position = draw.below(end);
            if self.tokens.get(position).is_none_or(|token| !token.is_gone) {
                return self.take_at(position);
            }
        }
    }

    /// The position of the first token whose serial number is this at least.
    #[inline]
    fn position(&self, serial: u64) -> usize {
        // It is there unless a later token has left a gap.
        let guess = self.tokens.len().wrapping_sub((self.arrivals - serial) as usize);
        match self.tokens.get(guess) {
            Some(token) if token.serial == serial => guess,
            _ => self.tokens.partition_point(|token| token.serial < serial),
        }
    }

    /// The least serial number of a token that is there, from this one on.
    #[inline]
    pub fn first_from(&self, serial: u64) -> Option<u64> {
        let mut later = self.tokens.range(self.position(serial)..);
        later.find(|token| !token.is_gone).map(|token| token.serial)
    }

    fn find(&self, serial: u64) -> Option<usize> {
        let is_there = |token: &Token| token.serial == serial && !token.is_gone;
        Some(self.position(serial)).filter(|&at| self.tokens.get(at).is_some_and(is_there))
    }

    pub fn has(&self, serial: u64) -> bool {
        self.find(serial).is_some()
    }

    /// Removes the token of this serial number, or the oldest if that one has left.
    #[inline]
    pub fn take(&mut self, serial: u64) -> LongTick {
        self.take_at(self.find(serial).unwrap_or(0))
    }
}
