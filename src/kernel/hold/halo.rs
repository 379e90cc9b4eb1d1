//! The `hold` kernel as a block with a halo: how its transitions move.

use std::sync::Arc;

use hashbrown::HashSet;

use super::Hold;
use super::start::enqueue;
use crate::kernel::event_loop::Kernel;
use crate::kernel::fault::LoopGuard;
use crate::kernel::halo_block::Movable;
use crate::kernel::state::slots::Item;
use crate::kernel::state::words::{ENDS, STARTS, Word, Words};
use crate::net::enabling::Counts;
use crate::net::rows::Rows;
use crate::plan::Plan;
use crate::plan::blocks::BlockRange;
use crate::plan::stream::Streams;

/// An event is packed as its time and its detail. If counts vary, it is its time, its branch and the counts.
impl Movable for Hold {
    fn at_start(plan: &Arc<Plan>, nodes: &BlockRange, streams: Streams, guard: LoopGuard) -> Self {
        Self::new(plan, nodes, streams, guard)
    }

    fn is_pending(&self, t: u32) -> bool {
        let (words, record) = (&self.state().words, self.state().layout.record(t));
        words.read(record + STARTS) != words.read(record + ENDS)
    }

    fn pack(&self, transitions: &[u32]) -> Rows<u64> {
        let (state, mut rows, mut packed) = (self.state(), Rows::default(), Vec::new());
        let wanted: HashSet<u32> = transitions.iter().map(|&t| state.layout.event_row(t)).collect();
        let mut events = Vec::new();
        state.for_each_event(|time, item| {
            events.extend(wanted.contains(&item.row()).then_some((
                item.row(),
                time,
                item.detail(),
            )));
        });
        // Rows ascend with their transitions.
        events.sort_unstable();
        let (mut events, data) = (events.into_iter().peekable(), state.rule_data.borrow());
        for &t in transitions {
            while let Some((_, time, detail)) = events.next_if(|x| x.0 == state.layout.event_row(t))
            {
                if state.plan().model.varying[t].is_empty() {
                    packed.extend([time, detail.into()]);
                } else {
                    let (branch, counts) = data.firing_counts.get(detail);
                    packed.extend([time, (*branch).into()]);
                    packed.extend(counts.iter().copied().map(u64::from));
                }
            }
            rows.push(state.words_of(t).iter().map(Word::get).chain(packed.drain(..)));
        }
        rows
    }

    fn unpack(&self, transitions: &[(u32, &[u64])]) {
        let state = self.state();
        let (model, firing_counts) =
            (&state.plan().model, &mut state.rule_data.borrow_mut().firing_counts);
        let rows: HashSet<u32> = transitions.iter().map(|x| state.layout.event_row(x.0)).collect();
        state.retain_events(|item| {
            let goes = rows.contains(&item.row());
            if goes && !model.varying[state.number(item.row())].is_empty() {
                firing_counts.take(item.detail());
            }
            !goes
        });
        for &(t, packed) in transitions {
            let (words, events) = packed.split_at(state.words_of(t).len());
            state.write_words(state.layout.record(t), words);
            for event in events.chunks(2 + model.varying[t].len()) {
                let counts = Counts::from_iter(event[2..].iter().map(|&count| count as u32));
                let detail = match counts.is_empty() {
                    true => event[1] as u32,
                    false => firing_counts.store(event[1] as u32, &counts),
                };
                enqueue(state, Item::new(state.layout.event_row(t), detail).0, event[0], 0);
            }
        }
    }
}
