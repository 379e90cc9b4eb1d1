//! Bringing what the next events of a large net will touch into the cache.

use super::code::{Code, Shape};
use super::interpreter::Interpreter;
use super::{Machine, Program};
use crate::kernel::state::State;
use crate::kernel::state::layout::{Layout, VARIANT};
use crate::kernel::state::queue::Item;
use crate::plan::clock::Tick;

/// In a cache line.
const WORDS: usize = 8;
const OPERANDS: usize = 16;
/// The most addresses or links of one row, and the most lines of one place.
const MOST_OPERANDS: usize = 8;
const MOST_LINES: usize = 8;
const FEW_LINKS: usize = 3;
/// The events that a stage takes at a time, and that lie between two stages.
const LAG: usize = 4;
/// With more events, the first would be out of the cache again before their turn.
const MOST_CHUNKS: usize = 64;

/// Asks for the cache line of an element, without waiting for it.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn prefetch<T: Clone>(array: &[T], index: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has the instruction, and it faults at no address. Unlike a load it
    // holds up no later work.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(array.as_ptr().wrapping_add(index).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    std::hint::black_box(array.get(index).cloned());
}

/// What a firing rule knows of the events in its calendar.
pub(crate) trait Events {
    /// Asks for what [`Self::will_run`] reads.
    fn announce(&self, _: Item) {}

    fn will_run(&self, _: Tick, _: Item) -> bool {
        true
    }
}

/// Takes the events of the calendar's next week through some stages, while those of this week run.
/// Each stage reads only what the one before has asked for, so none waits for the memory.
#[derive(Debug, Clone, Default)]
pub(super) struct Fetcher {
    /// The item is `None` once no stage is left for it.
    events: Vec<(Tick, Option<Item>)>,
    /// The position that the first stage has reached.
    next: usize,
    /// The cache lines from the tokens of a place to the end of the records that follow them.
    lines: usize,
}

impl Fetcher {
    #[inline(always)]
    pub fn is_done(&self) -> bool {
        self.next >= self.events.len() + 3 * LAG
    }

    pub fn begin<'a>(&mut self, net: &Layout, week: impl Iterator<Item = &'a [(Tick, Item)]>) {
        self.events.clear();
        for chunk in week.take(MOST_CHUNKS) {
            self.events.extend(chunk.iter().map(|&(time, item)| (time, Some(item))));
        }
        self.next = 0;
        self.lines = (net.accounts_end as usize / net.places.len().max(1))
            .div_ceil(WORDS)
            .clamp(2, MOST_LINES);
    }

    /// Moves each stage on by some events.
    #[inline(never)]
    pub fn advance<P: Program>(
        &mut self,
        state: &State<P::Rule>,
        code: &Code<P>,
        rule: &impl Events,
    ) {
        let (net, words, operands, lines) =
            (&*state.net, &*state.words, &*state.net.operands, self.lines);
        let fetch_row = |row: u32| {
            [0, OPERANDS / 2].into_iter().for_each(|at| prefetch(operands, row as usize + at))
        };
        let shape_of = |row: u32| code.shape(net.operand(row, VARIANT));
        let fetch_words = |row: u32, shape: &Shape<P>, lines: usize| {
            for &operand in shape.addresses.iter().take(MOST_OPERANDS) {
                let address = net.operand(row, operand) as usize;
                // From the place before a record to the end of a short record after a place.
                [address - 1, address + 4, address + 9]
                    .into_iter()
                    .for_each(|x| prefetch(words, x));
                (2..lines).for_each(|line| prefetch(words, address + WORDS * line));
            }
        };
        let linked = |row: u32| {
            shape_of(row).links.iter().take(MOST_OPERANDS).map(move |link| net.operand(row, link.0))
        };
        // Each stage has its own stretch of the events.
        let (start, count) = (self.next, self.events.len());
        let stretch = |stage: usize| {
            start.saturating_sub(stage * LAG).min(count)
                ..(start + LAG).saturating_sub(stage * LAG).min(count)
        };
        self.next += LAG;
        for item in self.events[stretch(0)].iter().filter_map(|event| event.1) {
            rule.announce(item);
            fetch_row(item.row());
        }
        for (time, event) in &mut self.events[stretch(1)] {
            let Some(item) = event.take().filter(|&item| rule.will_run(*time, item)) else {
                continue;
            };
            let shape = shape_of(item.row());
            fetch_words(item.row(), shape, lines);
            // A few links lead to the transitions of its own places, whose words are on their way.
            if shape.included.1 == 0 && shape.links.len() > FEW_LINKS {
                linked(item.row()).for_each(fetch_row);
            }
            *event = (shape.included.1 > 0 || shape.links.len() > FEW_LINKS).then_some(item);
        }
        for (_, event) in &mut self.events[stretch(2)] {
            let Some(item) = event.take() else { continue };
            let (shape, m) = (shape_of(item.row()), Interpreter::new(state, code));
            let (first, count @ 1..) = shape.included else {
                linked(item.row()).for_each(|row| fetch_words(row, shape_of(row), 2));
                continue;
            };
            let branch = shape.program.foresee_branch(&m, item.row(), m.int(item.detail().into()));
            let row = m.row_among(item.row(), first, count, branch);
            prefetch(operands, row as usize);
            *event = Some(Item::new(row, 0));
        }
        for item in self.events[stretch(3)].iter().filter_map(|event| event.1) {
            fetch_words(item.row(), shape_of(item.row()), lines);
        }
    }
}
