//! The timer of a transition whose rate reads `time`. Like a merged timer it stands for all that
//! are enabled. It has no memory, so it is drawn anew whenever the marking changes its rate.

use super::data::{RaceMachine, RaceState};
use super::record::{EXPIRED, HANDLE, IS_DRAWN, IS_QUEUED, SIMULATED_DUE, STREAM};
use super::single_timer::{book_timers, drop_timer, set_timer};
use crate::kernel::machine::{Comparison, Likelihood, Program};
use crate::kernel::program::formula::Formula;
use crate::kernel::program::lowering::Lowering;
use crate::kernel::state::layout::{Operand, RECORD, StreamPurpose};
use crate::kernel::state::words::Words;
use crate::plan::clock::NEVER;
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
        let is_queued = || !m.is(m.load(record + IS_QUEUED), 0);
        let halt = || {
            m.when(is_queued(), || drop_timer(m, row));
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
            let stands = m.compare(Comparison::Equal, m.load_real(kept), m.real(0.0));
            // A timer that has run out stays so for as long as any is left.
            let has_expired = is_queued() & m.is(m.load(record + HANDLE), EXPIRED.into());
            m.when(differs & (stands | !has_expired), || {
                m.when(is_queued(), || drop_timer(m, row));
                let due = m.ask(draw, row, m.operand(row, self.kept));
                m.store(record + IS_DRAWN, m.int(1));
                m.store(record + IS_QUEUED, m.one_if(!m.is(due, NEVER)));
                m.branch(
                    m.is(due, NEVER),
                    Likelihood::Seldom,
                    || (),
                    || set_timer(m, row, true, due),
                );
            });
            m.select(stands, zero, degree)
        };
        book_timers(m, record, m.branch_int(m.is(degree, 0), Likelihood::Even, halt, go), servers);
    }
}

/// Returns the time in the queue at which the next timer runs out, or `NEVER`.
extern "C" fn draw(state: &RaceState, row: u64, kept: u64, _: u64) -> u64 {
    let (record, words) = (state.record(row as u32), &*state.words);
    let word = mix(words.read(record + STREAM));
    words.add(record + STREAM, GAMMA);
    state.draw_from_intensity(state.number(row as u32), kept as u32, word).map_or(NEVER, |ticks| {
        words.write_wide(record + SIMULATED_DUE, state.elapsed() + ticks);
        state.own_time(state.elapsed() + ticks)
    })
}
