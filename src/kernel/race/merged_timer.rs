//! The exponential timers of a transition, *merged* into one that runs at the sum of their rates.

use super::data::{RaceMachine, RaceState};
use super::record::{EXPIRED, FIRE_ROW, HANDLE, HAS_DRAWN, SINCE, SPEED, STREAM, WORK};
use super::single_timer::{book_timers, drop_timer, move_timer, set_timer};
use crate::kernel::fault::Cause;
use crate::kernel::firing::{MIN_TICKS, timer_mean};
use crate::kernel::machine::{Comparison, Likelihood, Machine, Program};
use crate::kernel::program::delay::{DelayForm, nearest_tick, unit_ahead};
use crate::kernel::program::effect::FIRED;
use crate::kernel::program::formula::Formula;
use crate::kernel::program::lowering::Lowering;
use crate::kernel::state::layout::{InitialWord, Operand, RECORD, StreamPurpose};
use crate::kernel::state::words::{RUNNING, Words};
use crate::net::Memory;
use crate::plan::sampler::Sampler;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct MergedTimer {
    /// The mean ticks of one timer. With a formula for its rate or its mean, the ticks in a unit.
    ticks: Operand,
    formula: Option<(DelayForm, Formula)>,
    ages: bool,
    /// The ticks of a timer that starts at time 0.
    first: Option<Operand>,
}

impl MergedTimer {
    pub(super) fn lower<P: Program>(lowering: &mut Lowering<'_, P>, t: u32) -> Self {
        let (plan, record) = (lowering.plan, lowering.record(t));
        let (clauses, timing) = (plan.model.transition(t).race(), plan.model.timing(t));
        let ages = clauses.memory == Memory::Age;
        lowering.add_stream(t, record + STREAM, StreamPurpose::Unit);
        lowering.initial.push(InitialWord { address: record + WORK, value: f64::NAN.to_bits() });
        let ticks = match plan.sampler(t) {
            Some(&Sampler::Exponential { mean }) => mean,
            _ => plan.clock.scale(),
        };
        Self {
            ticks: lowering.writer.number(ticks),
            formula: timing
                .arguments()
                .first()
                .map(|x| (DelayForm::of(timing), Formula::lower(lowering, x))),
            first: clauses.first.map(|first| lowering.writer.number(first * plan.clock.scale())),
            ages,
        }
    }

    #[inline(always)]
    pub(super) fn update<M: RaceMachine>(
        &self,
        m: &M,
        row: M::Row,
        degree: M::Int,
        servers: u32,
        notice: u16,
    ) {
        let (record, zero) = (m.address(row, RECORD), m.real(0.0));
        let running = m.load(record + RUNNING);
        let book = |timers: M::Int| book_timers(m, record, timers, servers);
        let halt = |keeps_work: bool| {
            m.when(!m.is(running, 0), || {
                let speed = m.load_real(record + SPEED);
                m.when(m.compare(Comparison::Less, zero, speed), || {
                    if keeps_work {
                        m.store_real(record + WORK, work_left(m, record, speed));
                    }
                    m.store_real(record + SPEED, zero);
                    drop_timer(m, row);
                });
                book(m.int(0));
            });
            if !keeps_work {
                m.store_real(record + WORK, m.real(f64::NAN));
            }
        };
        let go = || {
            let degree = if servers == 1 { m.int(1) } else { degree };
            let mean = self.mean_of_one(m, row);
            let mean = if servers == 1 { mean } else { mean / m.signed_to_real(degree) };
            let stands = m.truth(self.formula.is_some())
                & m.compare(Comparison::Less, m.real(f64::MAX), mean);
            m.branch(
                stands,
                Likelihood::Even,
                || halt(true),
                || {
                    self.set_speed(m, row, mean);
                    book(degree);
                },
            );
        };
        let may_differ =
            m.truth(self.formula.is_some() || notice & FIRED != 0) | !m.equal(degree, running);
        m.when(may_differ, || m.branch(m.is(degree, 0), Likelihood::Even, || halt(self.ages), go));
    }

    /// Infinite while the rate is 0.
    #[inline(always)]
    fn mean_of_one<M: RaceMachine>(&self, m: &M, row: M::Row) -> M::Real {
        let ticks = m.number(row, self.ticks);
        match &self.formula {
            None => ticks,
            Some((DelayForm::Rate, rate)) => {
                m.real(1.0) / (rate.value(m, row) + m.real(0.0)) * ticks
            }
            Some((_, mean)) => mean.value(m, row) * ticks,
        }
    }

    /// Lets the timer run at the sum of the rates, whose inverse is `mean`.
    #[inline(always)]
    fn set_speed<M: RaceMachine>(&self, m: &M, row: M::Row, mean: M::Real) {
        let record = m.address(row, RECORD);
        m.rarely(!m.compare(Comparison::AtMost, m.real(MIN_TICKS), mean), || {
            m.ask(explain_mean, m.row(row, FIRE_ROW), m.real_to_bits(mean));
        });
        let (speed, before) = (m.real(1.0) / mean, m.load_real(record + SPEED));
        let finish = |work: M::Real| {
            let now = m.now();
            m.store_real(record + WORK, work);
            m.store_real(record + SPEED, speed);
            m.store(record + SINCE, now);
            now + nearest_tick(m, mean * work)
        };
        let change = || {
            let handle = m.load(record + HANDLE);
            let differs = m.compare(Comparison::Unequal, speed, before);
            // A timer that has run out stays so for as long as any is left.
            m.when(differs & !m.is(handle, EXPIRED.into()), || {
                move_timer(m, row, handle, finish(work_left(m, record, before)));
            });
        };
        let start = || {
            // Without age memory or a rate that may stand still, no work is ever left over.
            let kept = if self.ages || self.formula.is_some() {
                m.load_real(record + WORK)
            } else {
                m.real(f64::NAN)
            };
            let is_new = m.truth(!self.ages && self.formula.is_none()) | m.is_nan(kept);
            let work =
                m.branch_real(is_new, Likelihood::Even, || self.new_work(m, row, speed), || kept);
            set_timer(m, row, true, finish(work));
            m.when(is_new, || m.store_real(record + (STREAM + 1), unit_ahead(m, record + STREAM)));
        };
        m.branch(m.is(m.load(record + SPEED), 0), Likelihood::Even, start, change);
    }

    #[inline(always)]
    fn new_work<M: RaceMachine>(&self, m: &M, row: M::Row, speed: M::Real) -> M::Real {
        let record = m.address(row, RECORD);
        let drawn = m.load_real(record + (STREAM + 1));
        let Some(first) = self.first else { return drawn };
        let is_first = m.is(m.load(record + HAS_DRAWN) | m.now(), 0);
        m.store(record + HAS_DRAWN, m.int(1));
        m.select_real(is_first, m.number(row, first) * speed, drawn)
    }
}

#[inline(always)]
fn work_left<M: Machine>(m: &M, record: M::Address, speed: M::Real) -> M::Real {
    m.load_real(record + WORK) - speed * m.signed_to_real(m.now() - m.load(record + SINCE))
}

/// Notes the fault if the mean is no positive number, or too few ticks for a timer that has yet to
/// run out.
extern "C" fn explain_mean(state: &RaceState, row: u64, mean: u64, _: u64) -> u64 {
    let plan = state.plan();
    let t = state.number(row as u32);
    let record = state.record(row as u32);
    let has_expired = state.words.read(record + SPEED) != 0
        && state.words.read(record + HANDLE) == u64::from(EXPIRED);
    if state.check(timer_mean(plan, t, &state.marking())).is_some() && !has_expired {
        state.fail(Cause::ClockTooCoarse(t, f64::from_bits(mean) / plan.clock.scale()));
    }
    0
}
