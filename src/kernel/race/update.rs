//! The program that updates a transition on a new marking: it keeps its timers or its bid in step
//! with its enabling degree.

use super::clocked_timer::ClockedTimer;
use super::data::{RaceMachine, RaceState};
use super::merged_timer::MergedTimer;
use super::record::{
    BID_ID, BID_WEIGHT, EXPIRED, EXPIRED_TIMERS, FIRE_ROW, HANDLE, IMMEDIATE_BID, SPEED, STREAM,
    UNKEYED,
};
use super::scheduling::Scheduling;
use super::single_timer::{SingleTimer, expire};
use crate::kernel::machine::code::RowUse;
use crate::kernel::machine::{Comparison, Likelihood, Machine, Program};
use crate::kernel::program::effect::{FIRED, MAY_GAIN, MAY_LOSE, odds};
use crate::kernel::program::enabling::{Enabling, Weight};
use crate::kernel::program::lowering::Lowering;
use crate::kernel::program::schedule::append;
use crate::kernel::state::layout::{RECORD, StreamPurpose};
use crate::kernel::state::words::{KEYED_BIDS, List, RUNNING};
use crate::net::Memory;
use crate::net::model::UNLIMITED;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct UpdateProgram {
    enabling: Enabling,
    servers: u32,
    action: Action,
    /// Whether it has one timer and a weight that reads the marking, so that its bid may change.
    is_weighed: bool,
}

#[derive(Debug, PartialEq, Eq, Hash)]
enum Action {
    Immediate(Option<Box<Weight>>),
    SingleTimer(SingleTimer),
    MergedTimer(MergedTimer),
    ClockedTimer(ClockedTimer),
    TimerList { redraws: bool },
}

impl UpdateProgram {
    pub(super) fn lower<P: Program>(
        lowering: &mut Lowering<'_, P>,
        t: u32,
        scheduling: Scheduling,
    ) -> Self {
        let is_near_hub = lowering.begin_notified(t);
        lowering.writer.row_operand(lowering.label(t) + 1, RowUse::Named);
        let enabling = Enabling::lower(lowering, t, is_near_hub);
        let (transition, record) = (lowering.plan.model.transition(t), lowering.record(t));
        let action = match scheduling {
            Scheduling::Immediate => Action::Immediate(Weight::lower(lowering, t)),
            Scheduling::SingleTimer => {
                Action::SingleTimer(SingleTimer::lower(lowering, t, enabling.has_tests()))
            }
            Scheduling::MergedTimer => Action::MergedTimer(MergedTimer::lower(lowering, t)),
            Scheduling::ClockedTimer => Action::ClockedTimer(ClockedTimer::lower(lowering, t)),
            Scheduling::TimerList => {
                lowering.add_stream(t, record + STREAM, StreamPurpose::Delay);
                Action::TimerList { redraws: transition.race().memory == Memory::Redraw }
            }
        };
        let is_weighed = !matches!(scheduling, Scheduling::Immediate | Scheduling::TimerList)
            && transition.weight.constant().is_none();
        Self { enabling, servers: transition.servers, action, is_weighed }
    }

    #[inline(always)]
    pub(super) fn run<M: RaceMachine>(&self, m: &M, row: M::Row, notice: M::Int) {
        let notice = m.known(notice).map_or(MAY_GAIN | MAY_LOSE | FIRED, |notice| notice as u16);
        let record = m.address(row, RECORD);
        match &self.action {
            Action::Immediate(weight) => {
                update_immediate(m, row, weight.as_deref(), self.is_enabled(m, row, notice), notice)
            }
            Action::SingleTimer(timer) => {
                let is_running = !m.is(m.load(record + RUNNING), 0);
                let (start, stop) = (|| timer.start(m, row), || timer.stop(m, row));
                match_enabling(m, self.is_enabled(m, row, notice), is_running, notice, start, stop);
            }
            Action::MergedTimer(timer) => {
                timer.update(m, row, self.degree(m, row, notice), self.servers, notice)
            }
            Action::ClockedTimer(timer) => {
                timer.update(m, row, self.degree(m, row, notice), self.servers)
            }
            &Action::TimerList { redraws } => {
                let degree = self.degree(m, row, notice);
                let is_in_step = m.equal(degree, m.load(record + RUNNING))
                    & m.is(m.load(record + EXPIRED_TIMERS), 0)
                    & (m.truth(!redraws) | m.is(degree, 0));
                m.when(!is_in_step, || _ = m.ask(set_timers, m.row(row, FIRE_ROW), degree));
            }
        }
        if self.is_weighed {
            // A merged timer's count is out of date between its firing and its own notice.
            let has_timer =
                if matches!(self.action, Action::SingleTimer(_)) { RUNNING } else { SPEED };
            let has_expired = !m.is(m.load(record + has_timer), 0)
                & m.is(m.load(record + HANDLE), EXPIRED.into());
            m.rarely(has_expired, || m.tell(expire, m.row(row, FIRE_ROW)));
        }
        self.enabling.wait_at_hubs(m, row, m.truth(true));
    }

    #[inline(always)]
    fn is_enabled<M: RaceMachine>(&self, m: &M, row: M::Row, notice: u16) -> M::Bool {
        self.enabling.admit(m, row, self.enabling.has_tokens(m, row, notice))
    }

    /// The enabling degree, up to the servers.
    #[inline(always)]
    fn degree<M: RaceMachine>(&self, m: &M, row: M::Row, notice: u16) -> M::Int {
        let most = if self.servers == UNLIMITED { i64::MAX as u64 } else { self.servers.into() };
        let (enabling, servers) = (&self.enabling, m.int(most));
        if self.servers == 1 {
            return m.one_if(self.is_enabled(m, row, notice));
        }
        if !enabling.has_tests() && enabling.has_fixed_inputs() {
            return enabling.degree(m, row, servers);
        }
        let is_enabled = self.is_enabled(m, row, notice);
        let mut degree = enabling.limit_by_counts(m, row, enabling.degree(m, row, m.int(u64::MAX)));
        if self.servers == UNLIMITED && !enabling.has_fixed_inputs() {
            // With nothing to take, infinite servers count as one.
            degree = m.select(m.is(degree, u64::MAX), m.int(1), degree);
        }
        m.select(is_enabled, m.least(degree, servers), m.int(0))
    }
}

/// Starts or stops something so that it is on exactly while the transition is enabled.
#[inline(always)]
fn match_enabling<M: Machine>(
    m: &M,
    is_enabled: M::Bool,
    is_on: M::Bool,
    notice: u16,
    start: impl FnOnce(),
    stop: impl FnOnce(),
) {
    match notice & (MAY_GAIN | MAY_LOSE) {
        MAY_GAIN if notice & FIRED != 0 => {
            m.when(is_enabled, || m.branch(!is_on, Likelihood::Usual, start, || ()))
        }
        MAY_GAIN => m.branch(is_enabled & !is_on, odds(notice), start, || ()),
        MAY_LOSE => m.branch(!is_enabled & is_on, odds(notice), stop, || ()),
        _ => m.when(!m.equal(m.one_if(is_enabled), m.one_if(is_on)), || {
            m.branch(is_on, Likelihood::Even, stop, start)
        }),
    }
}

#[inline(always)]
fn update_immediate<M: RaceMachine>(
    m: &M,
    row: M::Row,
    weight: Option<&Weight>,
    is_enabled: M::Bool,
    mut notice: u16,
) {
    let bid = m.address(row, RECORD) + IMMEDIATE_BID;
    let is_bidding = || !m.is(m.load(bid + BID_ID), 0);
    // A bid is made on one marking, and gets its key before the next.
    let withdraw = || {
        m.store(bid + BID_ID, m.int(0));
        m.add(m.fixed(KEYED_BIDS), m.int(u64::MAX));
    };
    if let Some(weight) = weight {
        notice |= MAY_GAIN | MAY_LOSE;
        m.when(is_enabled, || {
            let weight = weight.value(m, row);
            let differs = m.below(m.int(UNKEYED), m.load(bid + BID_ID))
                & m.compare(Comparison::Unequal, weight, m.load_real(bid + BID_WEIGHT));
            m.when(differs, withdraw);
            m.store_real(bid + BID_WEIGHT, weight);
        });
    }
    let make = || {
        m.store(bid + BID_ID, m.int(UNKEYED));
        append(m, List::Enabled, m.operand(row, FIRE_ROW));
    };
    match_enabling(m, is_enabled, is_bidding(), notice, make, withdraw);
}

extern "C" fn set_timers(state: &RaceState, row: u64, degree: u64, _: u64) -> u64 {
    state.set_timers(&mut state.rule_data.borrow_mut(), row as u32, degree);
    0
}
