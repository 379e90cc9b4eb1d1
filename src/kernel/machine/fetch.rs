//! Bringing what the next events of a large net will touch into the cache.

use smallvec::SmallVec;

use super::code::Code;
use super::interpreter::Interpreter;
use super::{Machine, Program};
use crate::kernel::state::State;
use crate::kernel::state::layout::VARIANT;
use crate::kernel::state::queue::Item;

/// In a cache line.
const WORDS: usize = 8;
const OPERANDS: usize = 16;
/// The most addresses or links of one row, and the most lines of one place.
const MOST_OPERANDS: usize = 8;
const MOST_LINES: usize = 8;
const FEW_LINKS: usize = 3;

/// Asks for the cache line of an element, without waiting for it.
#[inline(always)]
#[allow(unsafe_code)]
pub(crate) fn prefetch<T: Clone>(array: &[T], index: usize) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 has the instruction, and it faults at no address. With loads in its
    // place, a ring of 100,000 queues is a third slower.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(array.as_ptr().wrapping_add(index).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    std::hint::black_box(array.get(index).cloned());
}

/// Goes over the events in passes, each of which reads only what the one before has asked for. The
/// memory then serves their loads side by side rather than one at each firing.
#[inline(never)]
pub(super) fn fetch<P: Program>(
    state: &State<P::Rule>,
    code: &Code<P>,
    items: impl Iterator<Item = Item>,
) {
    let (net, words, operands) = (&*state.net, &*state.words, &*state.net.operands);
    // The records of the transitions around a place follow its tokens.
    let lines =
        (net.accounts_end as usize / net.places.len().max(1)).div_ceil(WORDS).clamp(2, MOST_LINES);
    let fetch_row = |row: u32| {
        [0, OPERANDS / 2].into_iter().for_each(|at| prefetch(operands, row as usize + at))
    };
    let shape_of = |row: u32| code.shape(net.operand(row, VARIANT));
    let fetch_words = |row: u32, lines: usize| {
        for &operand in shape_of(row).addresses.iter().take(MOST_OPERANDS) {
            let address = net.operand(row, operand) as usize;
            (0..lines).for_each(|line| prefetch(words, address + WORDS * line));
        }
    };
    let mut items = SmallVec::<[Item; 256]>::from_iter(items.inspect(|item| fetch_row(item.row())));
    let mut prompted = SmallVec::<[u32; 1024]>::new();
    items.retain(|item| {
        let shape = shape_of(item.row());
        fetch_words(item.row(), lines);
        // A few are the transitions of its own places, whose words have just been asked for.
        if shape.links.len() > FEW_LINKS && shape.included.1 == 0 {
            let rows =
                shape.links.iter().take(MOST_OPERANDS).map(|link| net.operand(item.row(), link.0));
            prompted.extend(rows.inspect(|&row| fetch_row(row)));
        }
        shape.included.1 > 0
    });
    let interpreter = Interpreter::new(state, code);
    for item in &mut items {
        let (shape, detail) = (shape_of(item.row()), interpreter.int(item.detail().into()));
        let branch = shape.program.foresee_branch(&interpreter, item.row(), detail);
        *item = Item::new(
            interpreter.row_among(item.row(), shape.included.0, shape.included.1, branch),
            0,
        );
        prefetch(operands, item.row() as usize);
    }
    prompted.iter().for_each(|&row| fetch_words(row, 1));
    items.iter().for_each(|item| fetch_words(item.row(), lines));
}
