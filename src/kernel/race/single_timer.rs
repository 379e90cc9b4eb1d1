//! Starting, moving and dropping the timer of a transition that has one at most.

use super::data::{RaceMachine, RaceState};
use super::record::{DUE, EXPIRED, FIRE_ROW, HANDLE, IN_CALENDAR, STREAM, TICKS_LEFT};
use crate::kernel::machine::{Likelihood, Machine, Program};
use crate::kernel::program::delay::DelayDraw;
use crate::kernel::program::lowering::Lowering;
use crate::kernel::program::schedule;
use crate::kernel::state::layout::RECORD;
use crate::kernel::state::slots::Item;
use crate::kernel::state::words::{MOMENT, RUNNING};
use crate::net::Memory;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(super) struct SingleTimer {
    delay: DelayDraw,
    ages: bool,
    has_one_server: bool,
    may_be_due_at_once: bool,
    /// Whether it may be dropped, or has to bid again.
    needs_handle: bool,
}

/// Books that the one timer of a transition starts or ends.
#[inline(always)]
pub(super) fn set_running<M: Machine>(m: &M, record: M::Address, runs: bool, has_one_server: bool) {
    let (before, now) = (m.load(record + MOMENT), m.now());
    let moment = if runs { before + now } else { before - now };
    m.store(record + RUNNING, m.int(runs.into()));
    m.store(record + MOMENT, moment);
    if !has_one_server {
        // The sum still fits one word, but is read from two.
        m.store(record + (MOMENT + 1), m.int(0) - (moment >> 63));
    }
}

/// Books that one timer stands for so many from now on.
#[inline(always)]
pub(super) fn book_timers<M: Machine>(m: &M, record: M::Address, timers: M::Int, servers: u32) {
    let change = timers - m.load(record + RUNNING);
    m.store(record + RUNNING, timers);
    match servers {
        1 => m.add(record + MOMENT, change * m.now()),
        _ => m.add_product(record + MOMENT, change, m.now()),
    }
}

/// Queues the one timer of a transition.
#[inline(always)]
pub(super) fn set_timer<M: RaceMachine>(m: &M, row: M::Row, needs_handle: bool, due: M::Int) {
    let (record, item) = (m.address(row, RECORD), m.operand(row, FIRE_ROW));
    m.store(record + DUE, due);
    let in_slot = |slot| m.when(m.truth(needs_handle), || m.store(record + HANDLE, slot));
    let elsewhere = || match needs_handle {
        true => _ = m.serve(enqueue, [item, due, m.operand(row, RECORD)]),
        false => _ = m.serve(enqueue_without_handle, [item, due, m.int(0)]),
    };
    schedule::push(m, due, item, in_slot, elsewhere);
}

#[inline(always)]
fn is_slot<M: Machine>(m: &M, handle: M::Int) -> M::Bool {
    m.truth(!m.expects_calendar()) & m.below(handle, m.int(EXPIRED.into()))
}

#[inline(always)]
pub(super) fn drop_timer<M: RaceMachine>(m: &M, row: M::Row) {
    let handle = m.load(m.address(row, RECORD) + HANDLE);
    let elsewhere = || _ = m.ask(cancel, m.row(row, FIRE_ROW), m.operand(row, RECORD));
    m.branch(is_slot(m, handle), Likelihood::Usual, || schedule::free(m, handle), elsewhere);
}

#[inline(always)]
pub(super) fn move_timer<M: RaceMachine>(m: &M, row: M::Row, handle: M::Int, due: M::Int) {
    m.store(m.address(row, RECORD) + DUE, due);
    let elsewhere = || {
        // A handle below `IN_CALENDAR` wraps round to a time that no timer has.
        m.when(m.below(due, handle - m.int(IN_CALENDAR)), || {
            m.serve(requeue, [m.operand(row, FIRE_ROW), due, m.operand(row, RECORD)]);
        });
    };
    m.branch(
        is_slot(m, handle),
        Likelihood::Usual,
        || schedule::set_time(m, handle, due),
        elsewhere,
    );
}

impl SingleTimer {
    /// `has_tests` says whether anything but its input arcs can disable the transition.
    pub(super) fn lower<P: Program>(
        lowering: &mut Lowering<'_, P>,
        t: u32,
        has_tests: bool,
    ) -> Self {
        let (plan, stream) = (lowering.plan, lowering.record(t) + STREAM);
        let (transition, timing) = (plan.model.transition(t), plan.model.timing(t));
        let ages = transition.race().memory == Memory::Age;
        let shares_places = !plan.model.inputs[t].iter().all(|arc| plan.is_private(arc.place));
        Self {
            delay: DelayDraw::lower(lowering, t, stream),
            needs_handle: has_tests
                || shares_places
                || lowering.block_range.is_in_halo(t)
                || transition.weight.constant().is_none(),
            has_one_server: transition.servers == 1,
            may_be_due_at_once: ages || timing.can_be_zero() || timing.fixed().is_none(),
            ages,
        }
    }

    #[inline(always)]
    pub(super) fn start<M: RaceMachine>(&self, m: &M, row: M::Row) {
        let (record, delay) = (m.address(row, RECORD), &self.delay);
        let draw = || {
            delay.read(m, row);
            delay.draw(m, row, record + STREAM)
        };
        let ticks = match self.ages {
            false => draw(),
            true => {
                let left = m.load(record + TICKS_LEFT);
                m.store(record + TICKS_LEFT, m.int(0));
                m.branch_int(m.is(left, 0), Likelihood::Even, draw, || left - m.int(1))
            }
        };
        let now = m.now();
        let at_once = || {
            m.store(record + DUE, now);
            m.tell(expire, m.row(row, FIRE_ROW));
        };
        let is_due = m.truth(self.may_be_due_at_once) & m.is(ticks, 0);
        m.branch(is_due, Likelihood::Rare, at_once, || {
            set_timer(m, row, self.needs_handle, now + ticks)
        });
        set_running(m, record, true, self.has_one_server);
        // A timer that both ages and draws ahead is never dropped, so it has always drawn above.
        delay.draw_ahead(m, row, record + STREAM);
    }

    #[inline(always)]
    pub(super) fn stop<M: RaceMachine>(&self, m: &M, row: M::Row) {
        let (record, now) = (m.address(row, RECORD), m.now());
        set_running(m, record, false, self.has_one_server);
        if self.ages {
            m.store(record + TICKS_LEFT, m.load(record + DUE) - now + m.int(1));
        }
        drop_timer(m, row);
    }
}

extern "C" fn enqueue(state: &RaceState, row: u64, due: u64, record: u64) -> u64 {
    match state.slots().are_in_use() {
        true => state.enqueue_in_slots(&mut state.rule_data.borrow_mut(), due, Item(row)),
        false => state.put_only_timer_in_calendar(due, Item::new(row as u32, record as u32)),
    }
    0
}

/// For a timer that is never dropped.
extern "C" fn enqueue_without_handle(state: &RaceState, row: u64, due: u64, _: u64) -> u64 {
    match state.slots().are_in_use() {
        true => state.enqueue_in_slots(&mut state.rule_data.borrow_mut(), due, Item(row)),
        false => state.calendar.borrow_mut().push(due, Item(row)),
    }
    0
}

extern "C" fn cancel(state: &RaceState, row: u64, record: u64, _: u64) -> u64 {
    state.cancel(&mut state.rule_data.borrow_mut(), row as u32, record as u32);
    0
}

extern "C" fn requeue(state: &RaceState, row: u64, due: u64, record: u64) -> u64 {
    state.cancel(&mut state.rule_data.borrow_mut(), row as u32, record as u32);
    enqueue(state, row, due, record)
}

pub(super) extern "C" fn expire(state: &RaceState, row: u64, _: u64, _: u64) -> u64 {
    state.expire(&mut state.rule_data.borrow_mut(), Item(row));
    0
}
