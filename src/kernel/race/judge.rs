//! The program that judges a transition on a new marking, and keeps its timers or its bid in step
//! with its enabling degree.

use super::kind::Kind;
use super::part::{RaceMachine, RaceState};
use super::pool::Pool;
use super::record::{
    BID_WEIGHT, FIRE_ROW, HANDLE, IMMEDIATE_BID, RIPE, RIPE_TIMERS, SPEED, STREAM, TICKET, UNKEYED,
};
use super::timer::{Timer, ripen};
use crate::kernel::machine::code::Link;
use crate::kernel::machine::{Comparison, Machine, Odds, Program};
use crate::kernel::program::effect::{FIRED, MAY_GAIN, MAY_LOSE, odds};
use crate::kernel::program::enabling::{Enabling, Weight};
use crate::kernel::program::lowering::Lowering;
use crate::kernel::program::schedule::append;
use crate::kernel::state::layout::{Purpose, RECORD};
use crate::kernel::state::words::{KEYED_BIDS, List, RUNNING};
use crate::net::Memory;
use crate::net::model::UNLIMITED;

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct Judge {
    enabling: Enabling,
    servers: u32,
    action: Action,
    /// Whether it has one timer and a weight that reads the marking, so that its bid may change.
    is_weighed: bool,
}

#[derive(Debug, PartialEq, Eq, Hash)]
enum Action {
    Immediate(Option<Box<Weight>>),
    Timer(Timer),
    Pool(Pool),
    List { redraws: bool },
}

impl Judge {
    pub(super) fn lower<P: Program>(lowering: &mut Lowering<'_, P>, t: u32, kind: Kind) -> Self {
        let is_near_hub = lowering.begin_prompted(t);
        lowering.writer.link(lowering.label(t) + 1, Link::Names);
        let enabling = Enabling::lower(lowering, t, is_near_hub);
        let (transition, record) = (lowering.plan.model.transition(t), lowering.record(t));
        let action = match kind {
            Kind::Immediate => Action::Immediate(Weight::lower(lowering, t)),
            Kind::Timer => Action::Timer(Timer::lower(lowering, t, enabling.has_tests())),
            Kind::Pool => Action::Pool(Pool::lower(lowering, t)),
            Kind::List => {
                lowering.add_stream(t, record + STREAM, Purpose::Delay);
                Action::List { redraws: transition.race().memory == Memory::Redraw }
            }
        };
        let is_weighed =
            matches!(kind, Kind::Timer | Kind::Pool) && transition.weight.constant().is_none();
        Self { enabling, servers: transition.servers, action, is_weighed }
    }

    #[inline(always)]
    pub(super) fn run<M: RaceMachine>(&self, m: &M, row: M::Row, prompt: M::Int) {
        let prompt = m.known(prompt).map_or(MAY_GAIN | MAY_LOSE | FIRED, |prompt| prompt as u16);
        let record = m.address(row, RECORD);
        match &self.action {
            Action::Immediate(weight) => {
                judge_immediate(m, row, weight.as_deref(), self.is_enabled(m, row, prompt), prompt)
            }
            Action::Timer(timer) => {
                let is_running = !m.is(m.load(record + RUNNING), 0);
                let (start, stop) = (|| timer.start(m, row), || timer.stop(m, row));
                follow(m, self.is_enabled(m, row, prompt), is_running, prompt, start, stop);
            }
            Action::Pool(pool) => {
                pool.judge(m, row, self.degree(m, row, prompt), self.servers, prompt)
            }
            &Action::List { redraws } => {
                let degree = self.degree(m, row, prompt);
                let is_in_step = m.equal(degree, m.load(record + RUNNING))
                    & m.is(m.load(record + RIPE_TIMERS), 0)
                    & (m.truth(!redraws) | m.is(degree, 0));
                m.when(!is_in_step, || _ = m.ask(set_timers, m.row(row, FIRE_ROW), degree));
            }
        }
        if self.is_weighed {
            // A pool's count of timers is out of date between its firing and its own prompt.
            let has_timer = if matches!(self.action, Action::Pool(_)) { SPEED } else { RUNNING };
            let is_ripe =
                !m.is(m.load(record + has_timer), 0) & m.is(m.load(record + HANDLE), RIPE.into());
            m.rarely(is_ripe, || m.tell(ripen, m.row(row, FIRE_ROW)));
        }
        self.enabling.wait_at_hubs(m, row, m.truth(true));
    }

    #[inline(always)]
    fn is_enabled<M: RaceMachine>(&self, m: &M, row: M::Row, prompt: u16) -> M::Bool {
        self.enabling.admit(m, row, self.enabling.has_tokens(m, row, prompt))
    }

    /// The enabling degree, up to the servers.
    #[inline(always)]
    fn degree<M: RaceMachine>(&self, m: &M, row: M::Row, prompt: u16) -> M::Int {
        let most = if self.servers == UNLIMITED { i64::MAX as u64 } else { self.servers.into() };
        let (enabling, servers) = (&self.enabling, m.int(most));
        if self.servers == 1 {
            return m.one_if(self.is_enabled(m, row, prompt));
        }
        if !enabling.has_tests() && enabling.has_fixed_inputs() {
            return enabling.degree(m, row, servers);
        }
        let is_enabled = self.is_enabled(m, row, prompt);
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
fn follow<M: Machine>(
    m: &M,
    is_enabled: M::Bool,
    is_on: M::Bool,
    prompt: u16,
    start: impl FnOnce(),
    stop: impl FnOnce(),
) {
    match prompt & (MAY_GAIN | MAY_LOSE) {
        MAY_GAIN if prompt & FIRED != 0 => {
            m.when(is_enabled, || m.branch(!is_on, Odds::Usual, start, || ()))
        }
        MAY_GAIN => m.branch(is_enabled & !is_on, odds(prompt), start, || ()),
        MAY_LOSE => m.branch(!is_enabled & is_on, odds(prompt), stop, || ()),
        _ => m.when(!m.equal(m.one_if(is_enabled), m.one_if(is_on)), || {
            m.branch(is_on, Odds::Even, stop, start)
        }),
    }
}

#[inline(always)]
fn judge_immediate<M: RaceMachine>(
    m: &M,
    row: M::Row,
    weight: Option<&Weight>,
    is_enabled: M::Bool,
    mut prompt: u16,
) {
    let bid = m.address(row, RECORD) + IMMEDIATE_BID;
    let is_bidding = || !m.is(m.load(bid + TICKET), 0);
    // A bid is made on one marking, and gets its key before the next.
    let withdraw = || {
        m.store(bid + TICKET, m.int(0));
        m.add(m.fixed(KEYED_BIDS), m.int(u64::MAX));
    };
    if let Some(weight) = weight {
        prompt |= MAY_GAIN | MAY_LOSE;
        m.when(is_enabled, || {
            let weight = weight.value(m, row);
            let differs = m.below(m.int(UNKEYED), m.load(bid + TICKET))
                & m.compare(Comparison::Unequal, weight, m.load_real(bid + BID_WEIGHT));
            m.when(differs, withdraw);
            m.store_real(bid + BID_WEIGHT, weight);
        });
    }
    let make = || {
        m.store(bid + TICKET, m.int(UNKEYED));
        append(m, List::Enabled, m.operand(row, FIRE_ROW));
    };
    follow(m, is_enabled, is_bidding(), prompt, make, withdraw);
}

extern "C" fn set_timers(state: &RaceState, row: u64, degree: u64, _: u64) -> u64 {
    state.set_timers(&mut state.rule.borrow_mut(), row as u32, degree);
    0
}
