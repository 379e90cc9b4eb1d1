//! The program of a firing: it takes and deposits in one step, and then notifies the transitions
//! around the places that changed.

use super::border::{is_logged, log_firing};
use super::data::{RaceData, RaceMachine, RaceState};
use super::follow::FollowTokens;
use super::record::{BID_ID, COMMUTES, FIRE_ROW, IMMEDIATE_BID, IS_DRAWN, IS_QUEUED, SPEED, WORK};
use super::scheduling::{Scheduling, commutes};
use super::single_timer::set_running;
use super::update::UpdateProgram;
use crate::kernel::conflict::inverse;
use crate::kernel::fault::LoopGuard;
use crate::kernel::firing::Start;
use crate::kernel::machine::code::Label;
use crate::kernel::machine::{Machine, Program};
use crate::kernel::program::delay::BranchDraw;
use crate::kernel::program::effect::{
    Amount, Direction, Effect, FIRED, MAY_GAIN, MAY_LOSE, Transfers, transfers,
};
use crate::kernel::program::formula::Condition;
use crate::kernel::program::lowering::Lowering;
use crate::kernel::state::layout::RECORD;
use crate::kernel::state::slots::Item;
use crate::kernel::state::words::{ENDS, FIRINGS, Words};

/// The programs of the `race` rule.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) enum RaceProgram {
    /// Its argument is a notice.
    Update(UpdateProgram),
    /// Its argument is the detail of its event, if it has one.
    Fire(FireProgram),
    /// Ends the run if its condition holds.
    Stop(Condition),
}

impl Program for RaceProgram {
    type RuleData = RaceData;

    #[inline(always)]
    fn run<M: Machine<RuleData = RaceData>>(&self, m: &M, row: M::Row, argument: M::Int) -> M::Int {
        match self {
            Self::Update(update) => update.run(m, row, argument),
            Self::Fire(fire) => fire.run(m, row, argument),
            Self::Stop(condition) => m.rarely(condition.holds(m, row), || m.tell(stop, row)),
        }
        m.int(0)
    }

    #[inline(always)]
    fn foresee_branch<M: Machine<RuleData = RaceData>>(
        &self,
        m: &M,
        row: M::Row,
        _: M::Int,
    ) -> M::Int {
        if let Self::Fire(FireProgram { pick: Some(pick), .. }) = self {
            pick.foresee(m, row)
        } else {
            m.int(0)
        }
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) struct FireProgram {
    scheduling: Scheduling,
    has_one_server: bool,
    pick: Option<BranchDraw>,
    effect: Effect,
    /// Whether a trace, the guard against loops, a resampling timer or the end of the run may
    /// depend on it.
    has_side_effects: bool,
    is_logged: bool,
    follow: Option<Box<FollowTokens>>,
}

/// Leaves the net change of a place that is both an input and an output.
fn cancel_self_loops(taken: &mut Transfers, given: &mut Transfers) {
    let fixed = given.partition_point(|x| matches!(x.amount, Amount::Fixed(_)));
    for take in taken {
        if let Ok(at) = given[..fixed].binary_search_by_key(&take.place, |give| give.place)
            && let (Amount::Fixed(a), Amount::Fixed(b)) = (&mut take.amount, &mut given[at].amount)
        {
            (*a, *b) = (a.saturating_sub(*b), b.saturating_sub(*a));
        }
    }
}

impl FireProgram {
    pub(super) fn lower<P: Program>(
        lowering: &mut Lowering<'_, P>,
        t: u32,
        scheduling: Scheduling,
        bid_address: u32,
        branches: &[Label],
    ) -> Self {
        let (plan, transition) = (lowering.plan, lowering.plan.model.transition(t));
        let priorities = &lowering.block_range.blocks.priorities;
        let class = 2 * priorities.partition_point(|&higher| higher > transition.priority) as u32;
        // NaN is kept for a weight that reads the marking.
        let weight = transition.weight.constant().map(|own| own * plan.model.input_weight(t));
        let weight =
            weight.map_or(f64::NAN, |weight| if weight.is_nan() { f64::MAX } else { weight });
        lowering.begin_event(t);
        let is_logged = is_logged(plan, lowering.block_range, t);
        let commutes = scheduling == Scheduling::SingleTimer
            && !is_logged
            && commutes(plan, &lowering.block_range.blocks, t);
        lowering.writer.plain(if commutes { COMMUTES } else { 0 });
        lowering.writer.plain(bid_address);
        lowering.writer.plain(class + u32::from(weight == 0.0));
        lowering.writer.wide(plan.salts[t as usize].bits());
        lowering.writer.number(inverse(weight));

        let mut moved = transfers(lowering, t, Direction::Take);
        let mut given = transfers(lowering, t, Direction::Give);
        cancel_self_loops(&mut moved, &mut given);
        moved.extend(given);
        // Its own timer or bid is spent, so unless it has more it can only gain.
        let own = if scheduling == Scheduling::TimerList {
            MAY_GAIN | MAY_LOSE
        } else {
            MAY_GAIN | FIRED
        };
        Self {
            scheduling,
            has_one_server: transition.servers == 1,
            pick: BranchDraw::lower(lowering, t),
            effect: Effect::lower(lowering, t, &moved, branches, Some(own)),
            has_side_effects: !plan.is_schedule(t)
                && (plan.is_traced || plan.ends_or_resamples || plan.may_loop[t as usize]),
            is_logged,
            follow: FollowTokens::lower(lowering, t, scheduling).map(Box::new),
        }
    }

    #[inline(always)]
    fn run<M: RaceMachine>(&self, m: &M, row: M::Row, detail: M::Int) {
        let (record, one) = (m.address(row, RECORD), m.int(1));
        let branch = self.pick.map_or(m.int(0), |pick| pick.draw(m, row));
        let mut timer = m.int(0);
        match self.scheduling {
            Scheduling::Immediate => m.store(record + (IMMEDIATE_BID + BID_ID), m.int(0)),
            Scheduling::SingleTimer => set_running(m, record, false, self.has_one_server),
            Scheduling::MergedTimer => {
                m.store(record + WORK, m.int(f64::NAN.to_bits()));
                m.store(record + SPEED, m.int(0));
            }
            Scheduling::ClockedTimer => {
                m.store(record + IS_DRAWN, m.int(0));
                m.store(record + IS_QUEUED, m.int(0));
            }
            Scheduling::TimerList => timer = m.ask(spend_timer, row, detail),
        }
        if let Some(follow) = &self.follow {
            follow.run(m, row, branch, timer);
        }
        m.book(record + ENDS, one);
        m.add(m.fixed(FIRINGS), one);
        if self.has_side_effects {
            m.ask(side_effects, row, branch);
        }
        if self.is_logged {
            m.ask(log_firing, row, branch);
        }
        self.effect.apply(m, row, one, branch);
    }
}

/// Returns the number of the timer.
extern "C" fn spend_timer(state: &RaceState, row: u64, detail: u64, _: u64) -> u64 {
    let timers = &mut state.rule_data.borrow_mut().timers;
    state.spend_timer(timers, Item::new(row as u32, detail as u32)).into()
}

extern "C" fn stop(state: &RaceState, _: u64, _: u64, _: u64) -> u64 {
    state.rule_data.borrow_mut().is_stopped = true;
    state.alert();
    0
}

/// A firing has been booked, and has yet to move its tokens.
extern "C" fn side_effects(state: &RaceState, row: u64, branch: u64, _: u64) -> u64 {
    let plan = state.plan();
    let transition = state.number(row as u32);
    let time = state.now();
    if plan.is_traced {
        let (branch, counts) = (branch as u32, state.counts(transition));
        let time = state.elapsed();
        let start = Start { time, round: 0, transition, firings: 1, delay: 0, branch, counts };
        state.lists.borrow_mut().log.push(start);
    }
    if plan.may_loop[transition as usize] {
        let counted = state.lists.borrow_mut().loop_guard.count(
            plan,
            transition,
            1,
            (time, LoopGuard::FIRST_ROUND),
        );
        state.check(counted);
    }
    if plan.ends_or_resamples {
        let data = &mut *state.rule_data.borrow_mut();
        for position in 0..data.resampling.len() {
            let update_row = data.resampling[position];
            state.set_timers(data, state.layout.operand(update_row, FIRE_ROW), 0);
            state.lists.borrow_mut().woken.push(update_row);
            state.alert();
        }
        let firings = state.words.read(state.record(row as u32) + ENDS);
        if plan.model.transition(transition).race().stops_after == Some(firings) {
            data.is_stopped = true;
            state.alert();
        }
    }
    0
}
