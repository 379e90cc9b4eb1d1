//! Which transition fires next in an instant.
//!
//! A transition that wants to fire bids a key: that of the last firing of its class, plus an
//! exponential over its weight. The lowest key wins. Exponentials have no memory, so this picks
//! in proportion to weight at every step, and a bid stands until its own transition changes.
//! Rows here are those that fire.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::part::{Bid, Due, RacePart, RaceState};
use super::record::{
    BID, BID_WEIGHT, CLASS, KEY_INSTANT, KEYS_DRAWN, SALT, TICKET, UNKEYED, WEIGHT,
};
use crate::kernel::conflict::inverse;
use crate::kernel::firing::own_weight;
use crate::kernel::state::words::{KEYED_BIDS, List, UNKEYED_FIRING, Word, Words};
use crate::plan::stream::{RoundStreams, Salt};

/// Orders below this one are for what comes before the timed firings of an instant.
pub(super) const FIRST_ORDER: u64 = 4;

/// The bits of an order above its key, and those below.
pub(crate) fn order_margins(classes: u32, transitions: usize) -> (u32, u32) {
    (classes.ilog2() + 2, transitions.max(1).ilog2() + 2)
}

#[inline(always)]
fn stands(bid: &Bid, words: &[Word]) -> bool {
    words.read(bid.address + TICKET) == bid.ticket
}

/// Drops withdrawn bids from the top, and returns the first that stands.
#[inline(always)]
fn first_standing(bids: &mut BinaryHeap<Reverse<Bid>>, words: &[Word]) -> Option<Bid> {
    while !stands(&bids.peek()?.0, words) {
        bids.pop();
    }
    bids.peek().map(|first| first.0)
}

/// What a bid needs to know of its transition.
struct Bidder<'a> {
    row: u32,
    address: u32,
    words: &'a [Word; 4],
    class: u32,
    salt: Salt,
    weight: f64,
}

impl Bidder<'_> {
    /// Its next exponential of this instant, over its weight.
    #[inline(always)]
    fn step(&self, streams: RoundStreams, now: u64) -> f64 {
        let is_same_instant = self.words[KEY_INSTANT as usize].replace(now) == now;
        let n = if is_same_instant { self.words.read(KEYS_DRAWN) } else { 0 };
        self.words.write(KEYS_DRAWN, n + 1);
        streams.exponential(self.salt, n) * inverse(self.weight)
    }

    #[inline(always)]
    fn bid(&self, rank: u64, key: f64, last_ticket: &mut u64) -> Bid {
        *last_ticket += 1;
        self.words.write(TICKET, *last_ticket);
        Bid { rank, key: key.to_bits(), row: self.row, address: self.address, ticket: *last_ticket }
    }
}

impl RaceState {
    #[inline(always)]
    fn bidder(&self, row: u32) -> Bidder<'_> {
        let operands = &self.net.operands[row as usize..][..WEIGHT as usize + 2];
        let wide =
            |at: u32| u64::from(operands[at as usize + 1]) << 32 | u64::from(operands[at as usize]);
        let address = operands[BID as usize];
        let words: &[Word; 4] =
            self.words[address as usize..].first_chunk().expect("a bid has four");
        let weight = match f64::from_bits(wide(WEIGHT)) {
            varying if varying.is_nan() => f64::from_bits(words.read(BID_WEIGHT)),
            weight => weight,
        };
        let class = operands[CLASS as usize] + u32::from(weight == 0.0);
        Bidder { row, address, words, class, salt: Salt::from_bits(wide(SALT)), weight }
    }

    /// The address of the number of a class's keyed bids.
    #[inline(always)]
    fn bids_of_class(&self, class: u32) -> u32 {
        self.net.accounts_end + class
    }

    /// Gives keys to the immediate transitions that have become enabled, and takes the lowest bid.
    #[inline(never)]
    pub(super) fn pick_immediate(&self) -> u32 {
        let (words, now) = (&*self.words, self.now());
        let RacePart { immediates, ticket, .. } = &mut *self.rule.borrow_mut();
        let mut first = None;
        if words.read(KEYED_BIDS) == 0 {
            immediates.latest.clear();
            immediates.earlier.clear();
        } else {
            let standing = immediates.latest.drain(..).filter(|bid| stands(bid, words));
            standing.for_each(|bid| immediates.earlier.push(Reverse(bid)));
            first = first_standing(&mut immediates.earlier, words);
        }
        let order = |bid: &Bid| {
            u128::from(bid.rank) << 96 | u128::from(bid.key) << 32 | u128::from(bid.row)
        };
        let mut least = first.as_ref().map_or(u128::MAX, order);
        let streams = self.streams.round(now, 0);
        self.drain_list(List::Enabled, &mut immediates.newcomers, |row| {
            let bidder = self.bidder(row as u32);
            let (bids, base) = (
                &words[self.bids_of_class(bidder.class) as usize],
                &mut immediates.bases[bidder.class as usize],
            );
            if bids.replace(bids.get() + 1) == 0 {
                *base = 0.0;
            }
            words.add(KEYED_BIDS, 1);
            let bid = bidder.bid(bidder.class.into(), *base + bidder.step(streams, now), ticket);
            least = std::hint::select_unpredictable(order(&bid) < least, order(&bid), least);
            immediates.latest.push(bid);
        });
        let class = (least >> 96) as u32;
        immediates.bases[class as usize] = f64::from_bits((least >> 32) as u64);
        self.count_out(class);
        least as u32
    }

    #[inline(always)]
    fn count_out(&self, class: u32) {
        self.words.add(self.bids_of_class(class), u64::MAX);
        self.words.add(KEYED_BIDS, u64::MAX);
    }

    /// For an immediate transition whose class depends on the marking.
    pub(super) fn withdraw_immediate(&self, row: u32) {
        let bidder = self.bidder(row);
        if bidder.words[TICKET as usize].replace(0) > UNKEYED {
            self.count_out(bidder.class);
        }
    }

    pub(super) fn withdraw_timed(&self, row: u32) {
        self.words.write(self.net.operand(row, BID) + TICKET, 0);
    }

    /// The timed bids of this instant. A firing that was alone so far draws its key only now.
    pub(super) fn due<'a>(&self, part: &'a mut RacePart) -> &'a mut Due {
        let (due, now) = (&mut part.tracks[self.block.get()].due, self.now());
        if due.instant != now {
            due.reset(now);
        }
        // The first row judges, or is that of a branch.
        if let row @ 1.. = self.words[UNKEYED_FIRING as usize].replace(0) as u32 {
            let bidder = self.bidder(row);
            let key = bidder.step(self.streams.round(now, 0), now);
            due.bases.push((bidder.class, key));
            due.reached = self.order(&bidder, key);
        }
        due
    }

    /// From the top: the class from 1, as much of the key as fits, the transition, and a bit that
    /// sets a Deposit just after its firing. The top bit stays free of the instant's end.
    fn order(&self, bidder: &Bidder<'_>, key: f64) -> u64 {
        let classes = 2 * self.net.share.blocks.priorities.len() as u32;
        let (above, below) = order_margins(classes, self.plan().salts.len());
        u64::from(bidder.class + 1) << (64 - above)
            | (key.to_bits() << 1 >> above >> below << below)
            | u64::from(self.number(bidder.row)) << 1
    }

    /// Makes or keeps the bid of a timed transition that has a ripe timer.
    pub(super) fn bid_timed(&self, part: &mut RacePart, row: u32) {
        let address = self.net.operand(row, BID);
        if f64::from_bits(self.net.wide(row, WEIGHT)).is_nan() {
            let (plan, t) = (self.plan(), self.number(row));
            let Some(own) = self.check(own_weight(plan, t, &self.marking())) else { return };
            let weight = (own * plan.model.input_weight(t)).min(f64::MAX);
            if f64::from_bits(self.words[(address + BID_WEIGHT) as usize].replace(weight.to_bits()))
                != weight
            {
                self.withdraw_timed(row);
            }
        }
        if self.words.read(address + TICKET) != 0 {
            return;
        }
        let (bidder, now, mut ticket) = (self.bidder(row), self.now(), part.ticket);
        let due = self.due(part);
        let base = due.bases.iter().find(|base| base.0 == bidder.class).map_or(0.0, |base| base.1);
        let key = base + bidder.step(self.streams.round(now, 0), now);
        due.bids.push(Reverse(bidder.bid(self.order(&bidder, key), key, &mut ticket)));
        part.ticket = ticket;
        self.alert();
    }

    /// The order of the timed firing that is next in this instant.
    #[inline]
    pub(super) fn next_order(&self) -> Option<u64> {
        let due = &mut self.rule.borrow_mut().tracks[self.block.get()].due;
        first_standing(&mut due.bids, &self.words).map(|bid| bid.rank)
    }

    /// Takes the bid that [`Self::next_order`] has found. It returns the row, and the highest order
    /// that has fired in the instant.
    pub(super) fn pick_timed(&self) -> Option<(u32, u64)> {
        let (part, now) = (&mut *self.rule.borrow_mut(), self.now());
        let track = &mut part.tracks[self.block.get()];
        let (due, last_firing) = (&mut track.due, &mut track.last_firing);
        let Reverse(Bid { rank: order, key, row, address, .. }) = due.bids.pop()?;
        let class = self.bidder(row).class;
        due.bases.retain(|base| base.0 != class && order <= due.reached);
        due.bases.push((class, f64::from_bits(key)));
        (due.reached, *last_firing) = (due.reached.max(order), now);
        self.words.write(address + TICKET, 0);
        Some((row, due.reached))
    }
}
