//! Accounts as three plain arrays, so that recording a step is a vector loop.

use crate::kernel::ledger::Flow;
use crate::plan::clock::Tick;

pub(super) struct Flows {
    pub counts: Vec<u64>,
    /// The halves of the sums of times.
    low: Vec<u64>,
    high: Vec<u64>,
}

impl Flows {
    pub fn new(length: usize) -> Self {
        Self { counts: vec![0; length], low: vec![0; length], high: vec![0; length] }
    }

    pub fn clear(&mut self) {
        [&mut self.counts, &mut self.low, &mut self.high]
            .into_iter()
            .for_each(|array| array.fill(0));
    }

    pub fn get(&self, position: usize) -> Flow {
        let times = u128::from(self.high[position]) << 64 | u128::from(self.low[position]);
        Flow::new(self.counts[position], times)
    }

    /// Records a number of events at one time in each account.
    #[inline(always)]
    pub fn add(&mut self, events: &[u32], time: Tick) {
        let accounts = self.counts.iter_mut().zip(&mut self.low).zip(&mut self.high);
        for (((count, low), high), &events) in accounts.zip(events) {
            // Vector units multiply 32 bits by 32.
            let events = u64::from(events);
            let below = events * (time & 0xffff_ffff);
            let above = events * (time >> 32) + (below >> 32);
            let product = above << 32 | below & 0xffff_ffff;
            *count += events;
            *low = low.wrapping_add(product);
            *high += (above >> 32) + u64::from(*low < product);
        }
    }
}
