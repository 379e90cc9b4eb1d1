//! The program that judges a transition on a new marking, and keeps its timers or its bid in step
//! with its enabling degree.

use super::kind::Kind;
use super::part::{RacePart, RaceState};
use super::record::{
    BID_WEIGHT, DUE, FIRE_ROW, HANDLE, HAS_DRAWN, IMMEDIATE_BID, RIPE, RIPE_TIMERS, SINCE, SPEED,
    STREAM, TICKET, TICKS_LEFT, UNKEYED, WORK,
};
use crate::kernel::fault::Cause;
use crate::kernel::firing::{MIN_TICKS, timer_mean};
use crate::kernel::machine::code::Link;
use crate::kernel::machine::{Comparison, Machine, Odds, Program};
use crate::kernel::program::delay::{Delay, Form, nearest_tick, unit_ahead};
use crate::kernel::program::effect::{FIRED, MAY_GAIN, MAY_LOSE};
use crate::kernel::program::enabling::{Enabling, Weight};
use crate::kernel::program::formula::Formula;
use crate::kernel::program::lowering::Lowering;
use crate::kernel::program::schedule::{Slots, append};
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
    Immediate(Immediate),
    Timer(Timer),
    Pool(Pool),
    List { redraws: bool },
}

#[derive(Debug, PartialEq, Eq, Hash)]
enum Immediate {
    /// The address of the number of keyed bids in its class.
    OfClass(Operand),
    Weighed(Box<Weight>),
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Timer {
    delay: Delay,
    slots: Slots,
    ages: bool,
    may_be_due_at_once: bool,
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Pool {
    /// The mean ticks of one timer. With a formula for its rate or its mean, the ticks in a unit.
    ticks: Operand,
    formula: Option<(Form, Formula)>,
    slots: Slots,
    ages: bool,
    /// The ticks of a timer that starts at time 0.
    first: Option<Operand>,
}

impl Judge {
    /// `class` is that of its bids, unless its weight reads the marking.
    pub(super) fn lower<P: Program>(
        lowering: &mut Lowering<'_, P>,
        t: u32,
        kind: Kind,
        class: u32,
    ) -> Self {
        let is_near_hub = lowering.begin_prompted(t);
        lowering.writer.link(lowering.label(t) + 1, Link::Names);
        let enabling = Enabling::lower(lowering, t, is_near_hub);
        let (plan, record) = (lowering.plan, lowering.record(t));
        let (transition, timing) = (plan.model.transition(t), plan.model.timing(t));
        let (terms, ages) = (transition.race(), transition.race().memory == Memory::Age);
        let action = match kind {
            Kind::Immediate => Action::Immediate(match Weight::lower(lowering, t) {
                Some(weight) => Immediate::Weighed(weight),
                None => Immediate::OfClass(lowering.writer.plain(lowering.own_words + class)),
            }),
            Kind::Timer => Action::Timer(Timer {
                delay: Delay::lower(lowering, t, record + STREAM),
                slots: Slots::lower(lowering, t),
                may_be_due_at_once: ages || timing.can_be_zero() || timing.fixed().is_none(),
                ages,
            }),
            Kind::Pool => {
                lowering.add_stream(t, record + STREAM, Purpose::Unit, 0.0);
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
                    slots: Slots::lower(lowering, t),
                    first: terms
                        .first
                        .map(|first| lowering.writer.number(first * plan.clock.scale())),
                    ages,
                })
            }
            Kind::List => {
                lowering.add_stream(t, record + STREAM, Purpose::Delay, 0.0);
                Action::List { redraws: terms.memory == Memory::Redraw }
            }
        };
        let is_weighed =
            matches!(kind, Kind::Timer | Kind::Pool) && transition.weight.constant().is_none();
        Self { enabling, servers: transition.servers, action, is_weighed }
    }

    #[inline(always)]
    pub(super) fn run<M: RaceMachine>(&self, m: &M, row: M::Row, prompt: M::Int) {
        let prompt = m.known(prompt).map_or(MAY_GAIN | MAY_LOSE | FIRED, |prompt| prompt as u8);
        let record = m.address(row, RECORD);
        match &self.action {
            Action::Immediate(immediate) => {
                immediate.judge(m, row, self.is_enabled(m, row), prompt)
            }
            Action::Timer(timer) => {
                let is_running = !m.is(m.load(record + RUNNING), 0);
                let (start, stop) = (|| timer.start(m, row), || timer.stop(m, row));
                follow(m, (self.is_enabled(m, row), is_running), prompt, start, stop);
            }
            Action::Pool(pool) => pool.judge(m, row, self.degree(m, row), (self.servers, prompt)),
            &Action::List { redraws } => {
                let degree = self.degree(m, row);
                let is_in_step = m.equal(degree, m.load(record + RUNNING))
                    & m.is(m.load(record + RIPE_TIMERS), 0)
                    & (m.truth(!redraws) | m.is(degree, 0));
                m.when(!is_in_step, || _ = m.ask(set_timers, m.row(row, FIRE_ROW), degree));
            }
        }
        if self.is_weighed {
            let is_ripe =
                !m.is(m.load(record + RUNNING), 0) & m.is(m.load(record + HANDLE), RIPE.into());
            m.rarely(is_ripe, || m.tell(ripen, m.row(row, FIRE_ROW)));
        }
        self.enabling.wait_at_hubs(m, row, m.truth(true));
    }

    #[inline(always)]
    fn is_enabled<M: RaceMachine>(&self, m: &M, row: M::Row) -> M::Bool {
        self.enabling.admit(m, row, self.enabling.has_tokens(m, row))
    }

    /// The enabling degree, up to the servers.
    #[inline(always)]
    fn degree<M: RaceMachine>(&self, m: &M, row: M::Row) -> M::Int {
        let (enabling, servers) = (&self.enabling, m.int(self.servers.into()));
        if self.servers == 1 {
            return m.one_if(self.is_enabled(m, row));
        }
        if !enabling.has_tests() && enabling.has_fixed_inputs() {
            return enabling.degree(m, row, servers);
        }
        let is_enabled = self.is_enabled(m, row);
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
    prompt: u8,
    start: impl FnOnce(),
    stop: impl FnOnce(),
) {
    match prompt & (MAY_GAIN | MAY_LOSE) {
        MAY_GAIN if prompt & FIRED != 0 => {
            m.when(is_enabled, || m.branch(!is_on, Odds::Usual, start, || ()))
        }
        MAY_GAIN => m.when(is_enabled & !is_on, start),
        MAY_LOSE => m.when(!is_enabled & is_on, stop),
        _ => m.when(!m.equal(m.one_if(is_enabled), m.one_if(is_on)), || {
            m.branch(is_on, Odds::Even, stop, start)
        }),
    }
}

impl Immediate {
    #[inline(always)]
    fn judge<M: RaceMachine>(&self, m: &M, row: M::Row, is_enabled: M::Bool, prompt: u8) {
        let bid = m.address(row, RECORD) + IMMEDIATE_BID;
        let is_bidding = || !m.is(m.load(bid + TICKET), 0);
        let withdraw = || match *self {
            Self::Weighed(_) => m.tell(withdraw, m.row(row, FIRE_ROW)),
            // Only a bid with a key can be withdrawn, since all get theirs before the next firing.
            Self::OfClass(bids) => {
                m.store(bid + TICKET, m.int(0));
                m.add(m.address(row, bids), m.int(u64::MAX));
                m.add(m.fixed(KEYED_BIDS), m.int(u64::MAX));
            }
        };
        let mut prompt = prompt;
        if let Self::Weighed(weight) = self {
            prompt |= MAY_GAIN | MAY_LOSE;
            m.when(is_enabled, || {
                let weight = weight.value(m, row);
                let differs = m.compare(Comparison::Unequal, weight, m.load_real(bid + BID_WEIGHT));
                m.when(is_bidding() & differs, withdraw);
                m.store_real(bid + BID_WEIGHT, weight);
            });
        }
        let make = || {
            m.store(bid + TICKET, m.int(UNKEYED));
            append(m, List::Enabled, m.operand(row, FIRE_ROW));
        };
        follow(m, (is_enabled, is_bidding()), prompt, make, withdraw);
    }
}

/// Queues the one timer of a transition.
#[inline(always)]
fn set_timer<M: RaceMachine>(m: &M, row: M::Row, slots: Slots, due: M::Int) {
    let (record, item) = (m.address(row, RECORD), m.operand(row, FIRE_ROW));
    let in_calendar = || _ = m.serve(enqueue, [item, due, m.int(0)]);
    slots.push((m, row), (due, item), |slot| m.store(record + HANDLE, slot), in_calendar);
    m.store(record + DUE, due);
}

#[inline(always)]
fn drop_timer<M: RaceMachine>(m: &M, row: M::Row, slots: Slots) {
    let handle = m.load(m.address(row, RECORD) + HANDLE);
    let elsewhere = || m.tell(cancel, m.row(row, FIRE_ROW));
    m.branch(
        m.below(handle, m.int(RIPE.into())),
        Odds::Usual,
        || slots.free(m, row, handle),
        elsewhere,
    );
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
        m.branch(is_due, Odds::Rare, at_once, || set_timer(m, row, self.slots, now + ticks));
        m.store(record + RUNNING, m.int(1));
        m.add(record + MOMENT, now);
        // One that ages and draws ahead is never dropped, so it has drawn here too.
        delay.draw_ahead(m, row, record + STREAM);
    }

    #[inline(always)]
    fn stop<M: RaceMachine>(&self, m: &M, row: M::Row) {
        let (record, now) = (m.address(row, RECORD), m.now());
        m.store(record + RUNNING, m.int(0));
        m.store(record + MOMENT, m.load(record + MOMENT) - now);
        if self.ages {
            m.store(record + TICKS_LEFT, m.load(record + DUE) - now + m.int(1));
        }
        drop_timer(m, row, self.slots);
    }
}

impl Pool {
    #[inline(always)]
    fn judge<M: RaceMachine>(
        &self,
        m: &M,
        row: M::Row,
        degree: M::Int,
        (servers, prompt): (u32, u8),
    ) {
        let (record, zero) = (m.address(row, RECORD), m.real(0.0));
        let running = m.load(record + RUNNING);
        let set_running = |timers: M::Int| {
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
                    drop_timer(m, row, self.slots);
                });
                set_running(m.int(0));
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
                    set_running(degree);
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
                let due = finish(work_left(m, record, before));
                let in_calendar = || _ = m.ask(move_timer, m.row(row, FIRE_ROW), due);
                let in_slot = || self.slots.set_time(m, row, handle, due);
                m.branch(m.below(handle, m.int(RIPE.into())), Odds::Usual, in_slot, in_calendar);
                m.store(record + DUE, due);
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
            set_timer(m, row, self.slots, finish(work));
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

extern "C" fn enqueue(state: &RaceState, row: u64, due: u64, _: u64) -> u64 {
    state.enqueue(&mut state.rule.borrow_mut(), due, Item(row));
    0
}

extern "C" fn cancel(state: &RaceState, row: u64, _: u64, _: u64) -> u64 {
    state.cancel(&mut state.rule.borrow_mut(), row as u32);
    0
}

extern "C" fn move_timer(state: &RaceState, row: u64, due: u64, _: u64) -> u64 {
    let part = &mut *state.rule.borrow_mut();
    state.cancel(part, row as u32);
    state.enqueue(part, due, Item(row));
    0
}

extern "C" fn ripen(state: &RaceState, row: u64, _: u64, _: u64) -> u64 {
    state.ripen(&mut state.rule.borrow_mut(), Item(row));
    0
}

extern "C" fn set_timers(state: &RaceState, row: u64, degree: u64, _: u64) -> u64 {
    state.set_timers(&mut state.rule.borrow_mut(), row as u32, degree);
    0
}

extern "C" fn withdraw(state: &RaceState, row: u64, _: u64, _: u64) -> u64 {
    state.withdraw_immediate(row as u32);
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
