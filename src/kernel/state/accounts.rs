//! Reading the accounts from the words of a run, or from a copy of them.

use super::layout::Layout;
use super::words::{ENDS, MOMENT, RUNNING, STARTS, Word, Words};
use crate::kernel::ledger::{Flow, Tally};
use crate::kernel::watch::{History, WatchReading};
use crate::net::Firing;
use crate::plan::clock::Tick;

/// In the record of a watch, its [`History`].
pub(crate) const HISTORY: u32 = 1;

#[derive(Clone, Copy)]
pub(crate) struct Accounts<'a> {
    pub layout: &'a Layout,
    pub words: &'a [Word],
}

/// Where a record has the flow of the firings that took their tokens.
#[inline(always)]
pub(crate) fn starts(firing: Firing) -> u32 {
    if firing == Firing::Hold { STARTS } else { ENDS }
}

#[inline(always)]
pub(crate) fn history(words: &[Word], record: u32) -> History {
    let own = &words[(record + HISTORY) as usize..][..History::WORDS];
    History::from_words(std::array::from_fn(|at| own[at].get()))
}

/// Under `race`, the timers that run, as a flow whose area is their integral.
#[inline(always)]
pub(crate) fn timers(words: &[Word], record: u32, has_one_server: bool) -> Flow {
    let moment = match has_one_server {
        true => words.read(record + MOMENT) as i64 as u128,
        false => words.read_wide(record + MOMENT),
    };
    Flow::new(words.read(record + RUNNING), moment)
}

impl Accounts<'_> {
    #[inline]
    pub fn tally(self, transition: u32) -> Tally {
        let record = self.layout.record(transition);
        let starts = self.words.flow(record + starts(self.layout.plan.model.firing));
        Tally { starts, ends: self.words.flow(record + ENDS) }
    }

    #[inline]
    pub fn busy(self, transition: u32) -> Tally {
        let model = &self.layout.plan.model;
        if model.firing == Firing::Hold {
            return self.tally(transition);
        }
        let has_one_server = model.transition(transition).servers == 1;
        let starts = timers(self.words, self.layout.record(transition), has_one_server);
        Tally { starts, ends: Flow::NONE }
    }

    #[inline]
    pub fn arc(self, transition: u32, account: usize) -> Flow {
        self.words.flow(self.layout.account(transition, account))
    }

    #[inline]
    pub fn watch(self, watch: u32, now: Tick) -> WatchReading {
        history(self.words, self.layout.watch(watch)).read(now)
    }
}
