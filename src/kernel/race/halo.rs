//! The `race` kernel as a block with a halo: how its transitions move.

use std::sync::Arc;

use super::Race;
use super::data::{RaceData, RaceState, TimerLists, TimerMemory};
use super::record::{DUE, HANDLE, IS_QUEUED, MEMORY, NEWEST, OLDEST, SPEED};
use super::scheduling::Scheduling;
use crate::kernel::event_loop::Kernel;
use crate::kernel::fault::LoopGuard;
use crate::kernel::halo_block::Movable;
use crate::kernel::state::slots::Item;
use crate::kernel::state::words::{RUNNING, Word, Words};
use crate::net::rows::Rows;
use crate::plan::Plan;
use crate::plan::blocks::BlockRange;
use crate::plan::clock::LongTick;
use crate::plan::stream::Streams;

fn halves(time: LongTick) -> [u64; 2] {
    [time as u64, (time >> 64) as u64]
}

fn joined(&[low, high]: &[u64; 2]) -> LongTick {
    LongTick::from(high) << 64 | LongTick::from(low)
}

/// Takes a part that is packed as its length and its words.
fn take_part<'a>(packed: &mut &'a [u64]) -> &'a [u64] {
    let (part, rest) = packed[1..].split_at(packed[0] as usize);
    *packed = rest;
    part
}

fn add_part(packed: &mut Vec<u64>, part: impl IntoIterator<Item = u64>) {
    let start = packed.len();
    packed.extend([0].into_iter().chain(part));
    packed[start] = (packed.len() - start - 1) as u64;
}

impl RaceState {
    /// The times of a list's timers from the newest, and then its memory if it has one.
    fn pack_list(&self, timers: &TimerLists, t: u32, packed: &mut Vec<u64>) {
        let record = self.layout.record(t);
        let numbers = || self.timers_of(timers, record).map(|number| number as usize);
        add_part(packed, numbers().flat_map(|number| halves(timers.all[number].due)));
        let Some(memory) = self.numbered(record + MEMORY) else { return };
        let TimerMemory { aged, expired: _, parameters, enabled_at, members, drops } =
            &timers.memories[memory as usize];
        add_part(packed, aged.iter().copied().flat_map(halves));
        add_part(packed, parameters.iter().map(|x| x.to_bits()));
        add_part(packed, enabled_at.iter().copied().flat_map(halves));
        add_part(packed, numbers().take(members.len()).map(|x| timers.positions[x].into()));
        packed.push(*drops);
    }

    fn unpack_list(&self, data: &mut RaceData, t: u32, packed: &[u64]) {
        let (record, row) = (self.layout.record(t), self.layout.event_row(t));
        while let Some(number) = self.numbered(record + NEWEST) {
            self.remove_timer(data, row, number);
        }
        let (words, mut packed) = packed.split_at(self.words_of(t).len());
        // These hold numbers that mean nothing in another kernel.
        let own = [NEWEST, OLDEST, MEMORY].map(|at| (record + at, self.words.read(record + at)));
        self.write_words(record, words);
        own.into_iter().for_each(|(address, value)| self.words.write(address, value));
        if self.numbered(record + MEMORY).is_some() {
            *self.memory(&mut data.timers, record) = TimerMemory::default();
        }
        let times = |packed: &mut &[u64]| {
            Vec::from_iter(take_part(packed).as_chunks().0.iter().map(joined))
        };
        times(&mut packed).into_iter().rev().for_each(|due| self.add_timer(data, row, due));
        if packed.is_empty() {
            return;
        }
        let numbers = Vec::from_iter(self.timers_of(&data.timers, record));
        let memory = self.memory(&mut data.timers, record);
        memory.aged = times(&mut packed);
        memory.parameters = take_part(&mut packed).iter().map(|&x| f64::from_bits(x)).collect();
        memory.enabled_at = times(&mut packed).pop();
        let positions = numbers.into_iter().zip(take_part(&mut packed));
        memory.drops = packed[0];
        for (number, &position) in positions {
            self.memory(&mut data.timers, record).members[position as usize] = number;
            data.timers.positions[number as usize] = position as u32;
        }
    }
}

impl Race {
    fn scheduling(&self, t: u32) -> Scheduling {
        self.schedulings[self.state().layout.block_range.transition_position(t) as usize]
    }
}

impl Movable for Race {
    fn at_start(plan: &Arc<Plan>, nodes: &BlockRange, streams: Streams, guard: LoopGuard) -> Self {
        Self::new(plan, nodes, streams, guard)
    }

    fn is_pending(&self, t: u32) -> bool {
        let word = match self.scheduling(t) {
            Scheduling::Immediate => return false,
            Scheduling::SingleTimer | Scheduling::TimerList => RUNNING,
            Scheduling::MergedTimer => SPEED,
            Scheduling::ClockedTimer => IS_QUEUED,
        };
        self.state().words.read(self.state().layout.record(t) + word) != 0
    }

    fn pack(&self, transitions: &[u32]) -> Rows<u64> {
        let (state, mut rows, mut list) = (self.state(), Rows::default(), Vec::new());
        for &t in transitions {
            if self.scheduling(t) == Scheduling::TimerList {
                state.pack_list(&state.rule_data.borrow().timers, t, &mut list);
            }
            rows.push(state.words_of(t).iter().map(Word::get).chain(list.drain(..)));
        }
        rows
    }

    fn unpack(&self, transitions: &[(u32, &[u64])]) {
        let state = self.state();
        let data = &mut *state.rule_data.borrow_mut();
        for &(t, packed) in transitions {
            let (record, row) = (state.layout.record(t), state.layout.event_row(t));
            match self.scheduling(t) {
                Scheduling::Immediate => state.write_words(record, packed),
                Scheduling::TimerList => state.unpack_list(data, t, packed),
                _ => {
                    let due = || self.is_pending(t).then(|| state.words.read(record + DUE));
                    let (before, handle) = (due(), state.words.read(record + HANDLE));
                    state.write_words(record, packed);
                    state.words.write(record + HANDLE, handle);
                    // Mostly the timer was right, and keeps its entry.
                    if due() != before {
                        before.inspect(|_| state.cancel(data, row, record));
                        due().inspect(|&due| state.enqueue(data, due, Item::new(row, 0)));
                    }
                }
            }
        }
    }
}
