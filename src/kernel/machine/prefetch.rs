//! Bringing what the next events will touch into the cache.

use super::code::{Code, OperandRange, Shape};
use super::interpreter::Interpreter;
use super::{Machine, Program};
use crate::kernel::calendar::{Calendar, FORESIGHT};
use crate::kernel::large_arrays::prefetch;
use crate::kernel::state::State;
use crate::kernel::state::layout::{RECORD, VARIANT};
use crate::kernel::state::slots::Item;
use crate::kernel::state::words::Word;
use crate::plan::clock::Tick;

/// How many of each fit a cache line.
const WORDS_PER_LINE: usize = 8;
const OPERANDS_PER_LINE: usize = 16;
/// The most rows that are prefetched among the operands of one row.
const MOST_ROW_OPERANDS: usize = 8;
/// If it has no more than this, they are the transitions of its own places, whose words are
/// prefetched with those places.
const FEW_ROW_OPERANDS: usize = 3;
/// The events between two stages.
const LAG: usize = FORESIGHT / 4;

/// What a firing rule knows of the events in its calendar.
pub(crate) trait EventPreview {
    /// Prefetches what [`Self::will_run`] reads.
    fn prefetch_event(&self, _: Item) {}

    fn will_run(&self, _: Tick, _: Item) -> bool {
        true
    }
}

/// For a net that fits an outer cache: asks for the words around the record of the next event, and
/// for the row of the one after it.
#[inline(always)]
pub(super) fn prefetch_from_cache(operands: &[u32], words: &[Word], calendar: &Calendar<Item>) {
    let (Some((_, later)), Some((_, next))) = (calendar.upcoming(1), calendar.upcoming(0)) else {
        return;
    };
    prefetch(operands, later.row() as usize);
    let place = operands[next.row() as usize + RECORD as usize] as usize - 1;
    (0..3).for_each(|line| prefetch(words, place + WORDS_PER_LINE * line));
}

/// For a larger net: takes each event through some stages as its turn comes nearer. A stage reads
/// only what the one before has asked for, so none waits for the memory.
#[inline(never)]
pub(super) fn prefetch_from_memory<P: Program>(
    state: &State<P::RuleData>,
    code: &Code<P>,
    calendar: &Calendar<Item>,
    preview: &impl EventPreview,
) {
    let layout = &*state.layout;
    let words = &*state.words;
    let operands = &*state.layout.operands;
    let fetch_row =
        |row: u32| [0, OPERANDS_PER_LINE / 2].map(|at| prefetch(operands, row as usize + at));
    let shape_of = |row: u32| code.shape(layout.operand(row, VARIANT));
    let fetch_words = |row: u32, shape: &Shape<P>, lines: usize| {
        for &operand in &shape.addresses {
            let address = layout.operand(row, operand) as usize;
            // From the place before a record to the end of a short record after a place.
            [address - 1, address + 4, address + 9].into_iter().for_each(|x| prefetch(words, x));
            (2..lines).for_each(|line| prefetch(words, address + WORDS_PER_LINE * line));
        }
    };
    let other_rows = |row: u32| {
        shape_of(row)
            .row_operands
            .iter()
            .take(MOST_ROW_OPERANDS)
            .map(move |other| layout.operand(row, other.operand))
    };
    let at_stage = |stage: usize| {
        let (time, item) = calendar.upcoming(FORESIGHT - 1 - stage * LAG)?;
        preview.will_run(time, item).then(|| (item, shape_of(item.row())))
    };
    let branch_row = |item: Item, shape: &Shape<P>| {
        let m = Interpreter::new(state, code);
        let OperandRange { first, count } = shape.included;
        let branch = shape.program.foresee_branch(&m, item.row(), m.int(item.detail().into()));
        m.row_among(item.row(), first, count, branch)
    };
    let has_branches = |shape: &Shape<P>| shape.included.count > 0;
    let has_many_rows =
        |shape: &Shape<P>| !has_branches(shape) && shape.row_operands.len() > FEW_ROW_OPERANDS;

    // The stages: the row; its words; the rows that it leads to; and the words of its branch.
    if let Some((_, item)) = calendar.upcoming(FORESIGHT - 1) {
        preview.prefetch_event(item);
        fetch_row(item.row());
    }
    if let Some((item, shape)) = at_stage(1) {
        fetch_words(item.row(), shape, layout.lines_of_place);
        if has_many_rows(shape) {
            other_rows(item.row()).for_each(|row| _ = fetch_row(row));
        }
    }
    if code.most_row_operands <= FEW_ROW_OPERANDS && !code.has_branches {
        return;
    }
    match at_stage(2) {
        Some((item, shape)) if has_branches(shape) => {
            prefetch(operands, branch_row(item, shape) as usize);
        }
        Some((item, shape)) if has_many_rows(shape) => {
            other_rows(item.row()).for_each(|row| fetch_words(row, shape_of(row), 2));
        }
        _ => {}
    }
    if code.has_branches
        && let Some((item, shape)) = at_stage(3).filter(|event| has_branches(event.1))
    {
        let row = branch_row(item, shape);
        fetch_words(row, shape_of(row), layout.lines_of_place);
    }
}
