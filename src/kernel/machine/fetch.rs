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
/// The most places of one row, and the most lines of one place.
const MOST_PLACES: usize = 8;
const MOST_LINES: usize = 8;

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
    let fetch_row = |row: u32| [0, OPERANDS - 1].map(|at| prefetch(operands, row as usize + at));
    let fetch_words = |row: u32| {
        let shape = code.shape(net.operand(row, VARIANT));
        for &operand in shape.addresses.iter().take(MOST_PLACES) {
            let address = net.operand(row, operand) as usize;
            (0..lines).for_each(|line| prefetch(words, address + WORDS * line));
        }
        shape.included.1 > 0
    };
    let mut items =
        SmallVec::<[Item; 256]>::from_iter(items.inspect(|item| _ = fetch_row(item.row())));
    items.retain(|item| fetch_words(item.row()));
    let interpreter = Interpreter::new(state, code);
    for item in &mut items {
        let (shape, detail) =
            (code.shape(net.operand(item.row(), VARIANT)), interpreter.int(item.detail().into()));
        let branch = shape.program.foresee_branch(&interpreter, item.row(), detail);
        *item = Item::new(
            interpreter.row_among(item.row(), shape.included.0, shape.included.1, branch),
            0,
        );
        prefetch(operands, item.row() as usize);
    }
    items.iter().for_each(|item| _ = fetch_words(item.row()));
}
