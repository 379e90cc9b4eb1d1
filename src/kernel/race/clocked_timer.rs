//! The timer of a transition whose rate reads `time`. Like a merged timer it stands for all that
//! are enabled. It has no memory, so it is drawn anew whenever the marking changes its rate.

use super::data::{RaceData, RaceMachine, RaceState};
use super::record::{DUE, EXPIRED, FIRE_ROW, HANDLE, IS_DRAWN, IS_QUEUED, SIMULATED_DUE, STREAM};
use super::single_timer::{book_timers, drop_timer};
use crate::kernel::machine::{Comparison, Likelihood, Program};
use crate::kernel::program::formula::Formula;
use crate::kernel::program::lowering::Lowering;
use crate::kernel::state::layout::{Operand, RECORD, StreamPurpose};
use crate::kernel::state::slots::Item;
use crate::kernel::state::words::Words;
use crate::plan::stream::{GAMMA, mix};

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct ClockedTimer {
    /// Those of its [`Intensity`](crate::plan::intensity::Intensity), and where the values of the
    /// last draw are kept.
    arguments: Box<[Formula]>,
    kept: Operand,
}

impl ClockedTimer {
    pub(super) fn lower<P: Program>(lowering: &mut Lowering<'_, P>, t: u32) -> Self {
        lowering.add_stream(t, lowering.record(t) + STREAM, StreamPurpose::Delay);
        let (arguments, kept) = (lowering.plan.delay_arguments(t), lowering.arguments(t));
        Self {
            kept: lowering.writer.plain(kept),
            arguments: arguments.iter().map(|x| Formula::lower(lowering, x)).collect(),
        }
    }

    #[inline(always)]
    pub(super) fn update<M: RaceMachine>(&self, m: &M, row: M::Row, degree: M::Int, servers: u32) {
        let (record, kept, zero) = (m.address(row, RECORD), m.address(row, self.kept), m.int(0));
        let halt = || {
            m.when(!m.is(m.load(record + IS_QUEUED), 0), || drop_timer(m, row));
            m.store(record + IS_QUEUED, zero);
            m.store(record + IS_DRAWN, zero);
            zero
        };
        let go = || {
            let mut differs = m.is(m.load(record + IS_DRAWN), 0);
            for (at, argument) in (0..).zip(&self.arguments) {
                let value = argument.value(m, row);
                let value = if at == 0 { value * m.signed_to_real(degree) } else { value };
                differs = differs | m.compare(Comparison::Unequal, value, m.load_real(kept + at));
                m.store_real(kept + at, value);
            }
            m.when(differs, || _ = m.ask(redraw, m.row(row, FIRE_ROW), m.operand(row, self.kept)));
            m.select(m.compare(Comparison::Equal, m.load_real(kept), m.real(0.0)), zero, degree)
        };
        book_timers(m, record, m.branch_int(m.is(degree, 0), Likelihood::Even, halt, go), servers);
    }
}

extern "C" fn redraw(state: &RaceState, row: u64, kept: u64, _: u64) -> u64 {
    let (row, kept, words) = (row as u32, kept as u32, &*state.words);
    let (record, data) = (state.record(row), &mut *state.rule_data.borrow_mut());
    if words.read(record + IS_QUEUED) != 0 {
        // A timer that has run out stays so for as long as any is left.
        if words.read(record + HANDLE) == u64::from(EXPIRED)
            && f64::from_bits(words.read(kept)) > 0.0
        {
            return 0;
        }
        state.cancel(data, row, record);
    }
    let word = mix(words.read(record + STREAM));
    words.add(record + STREAM, GAMMA);
    let due = state.draw_from_intensity(state.number(row), kept, word).map(|x| state.elapsed() + x);
    words.write(record + IS_DRAWN, 1);
    words.write(record + IS_QUEUED, due.is_some().into());
    if let Some(due) = due {
        words.write_wide(record + SIMULATED_DUE, due);
        state.queue_clocked(data, row);
    }
    0
}

impl RaceState {
    pub(super) fn queue_clocked(&self, data: &mut RaceData, row: u32) {
        let record = self.record(row);
        let due = self.own_time(self.words.read_wide(record + SIMULATED_DUE));
        self.words.write(record + DUE, due);
        self.enqueue(data, due, Item::new(row, 0));
    }
}
