//! The program that judges a transition on a new marking, and keeps its timers or its bid in step
//! with its enabling degree.

use super::kind::Kind;
use super::part::{RacePart, RaceState};
use super::record::{
    BID_WEIGHT, DUE, FILED, FIRE_ROW, HANDLE, HAS_DRAWN, IMMEDIATE_BID, RIPE, RIPE_TIMERS, SINCE,
    SPEED, STREAM, TICKET, TICKS_LEFT, UNKEYED, WORK,
};
use crate::kernel::fault::Cause;
use crate::kernel::firing::{MIN_TICKS, timer_mean};
use crate::kernel::machine::code::Link;
use crate::kernel::machine::{Comparison, Machine, Odds, Program};
use crate::kernel::program::delay::{Delay, Form, nearest_tick, unit_ahead};
use crate::kernel::program::effect::{FIRED, MAY_GAIN, MAY_LOSE, odds};
use crate::kernel::program::enabling::{Enabling, Weight};
use crate::kernel::program::formula::Formula;
use crate::kernel::program::lowering::Lowering;
use crate::kernel::program::schedule::{self, append};
use crate::kernel::state::layout::{Operand, Purpose, RECORD};
use crate::kernel::state::queue::Item;
use crate::kernel::state::words::{KEYED_BIDS, List, MOMENT, RUNNING, Words};
use crate::net::Memory;
use crate::net::model::UNLIMITED;
use crate::plan::sampler::Sampler;

pub(super) trait RaceMachine: Machine<Rule = RacePart> {}
impl<M: Machine<Rule = RacePart>> RaceMachine for M {}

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

#[derive(Debug, PartialEq, Eq, Hash)]
struct Timer {
    delay: Delay,
    ages: bool,
    has_one_server: bool,
    may_be_due_at_once: bool,
    /// Whether it may be dropped, or has to bid again.
    needs_handle: bool,
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Pool {
    /// The mean ticks of one timer. With a formula for its rate or its mean, the ticks in a unit.
    ticks: Operand,
    formula: Option<(Form, Formula)>,
    ages: bool,
    /// The ticks of a timer that starts at time 0.
    first: Option<Operand>,
}

impl Judge {
    pub(super) fn lower<P: Program>(lowering: &mut Lowering<'_, P>, t: u32, kind: Kind) -> Self {
        let is_near_hub = lowering.begin_prompted(t);
        lowering.writer.link(lowering.label(t) + 1, Link::Names);
        let enabling = Enabling::lower(lowering, t, is_near_hub);
        let (plan, record) = (lowering.plan, lowering.record(t));
        let (transition, timing) = (plan.model.transition(t), plan.model.timing(t));
        let (terms, ages) = (transition.race(), transition.race().memory == Memory::Age);
        let action = match kind {
            Kind::Immediate => Action::Immediate(Weight::lower(lowering, t)),
            Kind::Timer => Action::Timer(Timer {
                delay: Delay::lower(lowering, t, record + STREAM),
                needs_handle: enabling.has_tests()
                    || transition.weight.constant().is_none()
                    || !plan.model.inputs[t].iter().all(|arc| plan.is_private(arc.place)),
                has_one_server: transition.servers == 1,
                may_be_due_at_once: ages || timing.can_be_zero() || timing.fixed().is_none(),
                ages,
            }),
            Kind::Pool => {
                lowering.add_stream(t, record + STREAM, Purpose::Unit);
                lowering.initial.push((record + WORK, f64::NAN.to_bits()));
                let ticks = match plan.sampler(t) {
                    Some(&Sampler::Exponential { mean }) => mean,
                    _ => plan.clock.scale(),
                };
                Action::Pool(Pool {
                    ticks: lowering.writer.number(ticks),
                    formula: timing
                        .arguments()
                        .first()
                        .map(|x| (Form::of(timing), Formula::lower(lowering, x))),
                    first: terms
                        .first
                        .map(|first| lowering.writer.number(first * plan.clock.scale())),
                    ages,
                })
            }
            Kind::List => {
                lowering.add_stream(t, record + STREAM, Purpose::Delay);
                Action::List { redraws: terms.memory == Memory::Redraw }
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
                follow(m, (self.is_enabled(m, row, prompt), is_running), prompt, start, stop);
            }
            Action::Pool(pool) => {
                pool.judge(m, row, self.degree(m, row, prompt), (self.servers, prompt))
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
        let (enabling, servers) = (&self.enabling, m.int(self.servers.into()));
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
    (is_enabled, is_on): (M::Bool, M::Bool),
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
    follow(m, (is_enabled, is_bidding()), prompt, make, withdraw);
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

/// Queues the one timer of a transition.
#[inline(always)]
fn set_timer<M: RaceMachine>(m: &M, row: M::Row, needs_handle: bool, due: M::Int) {
    let (record, item) = (m.address(row, RECORD), m.operand(row, FIRE_ROW));
    m.store(record + DUE, due);
    let in_slot = |slot| m.when(m.truth(needs_handle), || m.store(record + HANDLE, slot));
    let elsewhere = || match needs_handle {
        true => _ = m.serve(enqueue, [item, due, m.operand(row, RECORD)]),
        false => _ = m.serve(enqueue_for_good, [item, due, m.int(0)]),
    };
    schedule::push(m, due, item, in_slot, elsewhere);
}

#[inline(always)]
fn is_slot<M: Machine>(m: &M, handle: M::Int) -> M::Bool {
    m.truth(!m.expects_calendar()) & m.below(handle, m.int(RIPE.into()))
}

#[inline(always)]
fn drop_timer<M: RaceMachine>(m: &M, row: M::Row) {
    let handle = m.load(m.address(row, RECORD) + HANDLE);
    let elsewhere = || _ = m.ask(cancel, m.row(row, FIRE_ROW), m.operand(row, RECORD));
    m.branch(is_slot(m, handle), Odds::Usual, || schedule::free(m, handle), elsewhere);
}

#[inline(always)]
fn move_timer<M: RaceMachine>(m: &M, row: M::Row, handle: M::Int, due: M::Int) {
    m.store(m.address(row, RECORD) + DUE, due);
    let elsewhere = || {
        // A handle below `FILED` wraps round to a time that no timer has.
        m.when(m.below(due, handle - m.int(FILED)), || {
            m.serve(requeue, [m.operand(row, FIRE_ROW), due, m.operand(row, RECORD)]);
        });
    };
    m.branch(is_slot(m, handle), Odds::Usual, || schedule::set_time(m, handle, due), elsewhere);
}

impl Timer {
    #[inline(always)]
    fn start<M: RaceMachine>(&self, m: &M, row: M::Row) {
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
                m.branch_int(m.is(left, 0), Odds::Even, draw, || left - m.int(1))
            }
        };
        let now = m.now();
        let at_once = || {
            m.store(record + DUE, now);
            m.tell(ripen, m.row(row, FIRE_ROW));
        };
        let is_due = m.truth(self.may_be_due_at_once) & m.is(ticks, 0);
        m.branch(is_due, Odds::Rare, at_once, || set_timer(m, row, self.needs_handle, now + ticks));
        set_running(m, record, true, self.has_one_server);
        // One that ages and draws ahead is never dropped, so it has drawn here too.
        delay.draw_ahead(m, row, record + STREAM);
    }

    #[inline(always)]
    fn stop<M: RaceMachine>(&self, m: &M, row: M::Row) {
        let (record, now) = (m.address(row, RECORD), m.now());
        set_running(m, record, false, self.has_one_server);
        if self.ages {
            m.store(record + TICKS_LEFT, m.load(record + DUE) - now + m.int(1));
        }
        drop_timer(m, row);
    }
}

impl Pool {
    #[inline(always)]
    fn judge<M: RaceMachine>(
        &self,
        m: &M,
        row: M::Row,
        degree: M::Int,
        (servers, prompt): (u32, u16),
    ) {
        let (record, zero) = (m.address(row, RECORD), m.real(0.0));
        let running = m.load(record + RUNNING);
        let book = |timers: M::Int| {
            m.store(record + RUNNING, timers);
            match servers {
                1 => m.add(record + MOMENT, (timers - running) * m.now()),
                _ => m.add_product(record + MOMENT, timers - running, m.now()),
            }
        };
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
                Odds::Even,
                || halt(true),
                || {
                    self.set_speed(m, row, mean);
                    book(degree);
                },
            );
        };
        let may_differ =
            m.truth(self.formula.is_some() || prompt & FIRED != 0) | !m.equal(degree, running);
        m.when(may_differ, || m.branch(m.is(degree, 0), Odds::Even, || halt(self.ages), go));
    }

    /// Infinite while the rate is 0.
    #[inline(always)]
    fn mean_of_one<M: RaceMachine>(&self, m: &M, row: M::Row) -> M::Real {
        let ticks = m.number(row, self.ticks);
        match &self.formula {
            None => ticks,
            Some((Form::Rate, rate)) => m.real(1.0) / (rate.value(m, row) + m.real(0.0)) * ticks,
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
            m.when(differs & !m.is(handle, RIPE.into()), || {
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
            let work = m.branch_real(is_new, Odds::Even, || self.new_work(m, row, speed), || kept);
            set_timer(m, row, true, finish(work));
            m.when(is_new, || m.store_real(record + (STREAM + 1), unit_ahead(m, record + STREAM)));
        };
        m.branch(m.is(m.load(record + SPEED), 0), Odds::Even, start, change);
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

extern "C" fn enqueue(state: &RaceState, row: u64, due: u64, record: u64) -> u64 {
    match state.slots().are_in_use() {
        true => state.enqueue_in_slots(&mut state.rule.borrow_mut(), due, Item(row)),
        false => state.file_only_timer(due, Item::new(row as u32, record as u32)),
    }
    0
}

/// For a timer that is never dropped.
extern "C" fn enqueue_for_good(state: &RaceState, row: u64, due: u64, _: u64) -> u64 {
    match state.slots().are_in_use() {
        true => state.enqueue_in_slots(&mut state.rule.borrow_mut(), due, Item(row)),
        false => state.calendar.borrow_mut().push(due, Item(row)),
    }
    0
}

extern "C" fn cancel(state: &RaceState, row: u64, record: u64, _: u64) -> u64 {
    state.cancel(&mut state.rule.borrow_mut(), row as u32, record as u32);
    0
}

extern "C" fn requeue(state: &RaceState, row: u64, due: u64, record: u64) -> u64 {
    state.cancel(&mut state.rule.borrow_mut(), row as u32, record as u32);
    enqueue(state, row, due, record)
}

extern "C" fn ripen(state: &RaceState, row: u64, _: u64, _: u64) -> u64 {
    state.ripen(&mut state.rule.borrow_mut(), Item(row));
    0
}

extern "C" fn set_timers(state: &RaceState, row: u64, degree: u64, _: u64) -> u64 {
    state.set_timers(&mut state.rule.borrow_mut(), row as u32, degree);
    0
}

/// The mean of a pool is no positive number, or too few ticks for a timer that has yet to run out.
extern "C" fn explain_mean(state: &RaceState, row: u64, mean: u64, _: u64) -> u64 {
    let (plan, t, record) = (state.plan(), state.number(row as u32), state.record(row as u32));
    let is_ripe = state.words.read(record + SPEED) != 0
        && state.words.read(record + HANDLE) == u64::from(RIPE);
    if state.check(timer_mean(plan, t, &state.marking())).is_some() && !is_ripe {
        state.fail(Cause::ClockTooCoarse(t, f64::from_bits(mean) / plan.clock.scale()));
    }
    0
}
