//! The blocked processes of a group, by the stamp at which each wants to act.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::kernel::calendar::Calendar;
use crate::kernel::stamp::Stamp;
use crate::plan::clock::{NEVER, Tick};

/// An entry is not removed when its process waits for another stamp; it is skipped when it comes up.
#[derive(Debug, Clone)]
pub(super) struct WaitQueue {
    /// For each process, the stamp that it waits for, or [`Stamp::NEVER`].
    wanted: Vec<Stamp>,
    /// The entries up to the time `opened`, by stamp and process.
    soon: BinaryHeap<Reverse<(Stamp, u32)>>,
    later: Calendar<u32>,
    /// Every entry of `later` is after this time.
    opened: Tick,
}

impl WaitQueue {
    /// `gap` is a guess at the time between two entries.
    pub fn new(processes: usize, gap: Tick) -> Self {
        let wanted = vec![Stamp::NEVER; processes];
        Self { wanted, soon: BinaryHeap::new(), later: Calendar::new(gap), opened: 0 }
    }

    /// Brings it into the cache.
    pub fn prefetch(&self) {
        std::hint::black_box(self.wanted.iter().step_by(4).fold(0, |mix, x| mix ^ x.time()));
        self.later.fetch();
    }

    pub fn wanted(&self, process: u32) -> Stamp {
        self.wanted[process as usize]
    }

    #[inline(always)]
    pub fn set(&mut self, process: u32, stamp: Stamp) {
        if std::mem::replace(&mut self.wanted[process as usize], stamp) != stamp
            && stamp != Stamp::NEVER
        {
            self.insert(process, stamp);
        }
    }

    #[inline(never)]
    pub fn bring_forward(&mut self, process: u32, stamp: Stamp) {
        self.set(process, stamp.min(self.wanted(process)));
    }

    #[inline]
    fn insert(&mut self, process: u32, stamp: Stamp) {
        if stamp.time() <= self.opened {
            self.soon.push(Reverse((stamp, process)));
        } else {
            self.later.push(stamp.time(), process);
        }
        if self.later.len() + self.soon.len() > 4 * self.wanted.len() + 1024 {
            self.drop_stale_entries();
        }
    }

    #[cold]
    fn drop_stale_entries(&mut self) {
        self.soon.clear();
        self.later.clear();
        for process in 0..self.wanted.len() as u32 {
            let stamp = std::mem::replace(&mut self.wanted[process as usize], Stamp::NEVER);
            self.set(process, stamp);
        }
    }

    /// The earliest stamp that is wanted, if its time is `until` at the latest.
    #[inline]
    fn first_until(&mut self, until: Tick) -> Option<Stamp> {
        loop {
            while let Some(&Reverse((stamp, process))) = self.soon.peek() {
                if self.wanted(process) == stamp {
                    return Some(stamp);
                }
                self.soon.pop();
            }
            let (mut time, mut process) = self.later.pop(until)?;
            self.opened = time;
            loop {
                let stamp = self.wanted(process);
                if stamp.time() == time {
                    self.soon.push(Reverse((stamp, process)));
                }
                let Some(next) = self.later.pop(time) else { break };
                (time, process) = next;
            }
        }
    }

    /// A stamp before which nothing is wanted. Something is wanted at it, if it is `limit` or less.
    pub fn first(&mut self, limit: Stamp) -> Stamp {
        self.first_until(limit.time()).unwrap_or_else(|| match self.later.first() {
            NEVER => Stamp::NEVER,
            time => Stamp::new(time, 0, 0),
        })
    }

    /// Hands over all the processes that want the earliest stamp, if that is `limit` at the latest.
    #[inline]
    pub fn release(&mut self, limit: Stamp, mut wake: impl FnMut(u32)) -> Option<Stamp> {
        let first = self.first_until(limit.time()).filter(|&first| first <= limit)?;
        while let Some(&Reverse((stamp, process))) = self.soon.peek().filter(|top| top.0.0 == first)
        {
            self.soon.pop();
            if self.wanted(process) == stamp {
                self.wanted[process as usize] = Stamp::NEVER;
                wake(process);
            }
        }
        Some(first)
    }
}
