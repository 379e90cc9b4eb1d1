//! How a transition waits for its turn.

use super::record::{
    BID_WORDS, DUE, HAS_DRAWN, IMMEDIATE_BID, OLDEST, SIMULATED_DUE, SINCE, TICKS_LEFT,
};
use crate::kernel::firing::MIN_TICKS;
use crate::net::Memory;
use crate::plan::Plan;
use crate::plan::blocks::Blocks;
use crate::plan::sampler::Sampler;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Scheduling {
    Immediate,
    /// It has one timer at most.
    SingleTimer,
    /// Exponential: one timer stands for all, and runs as fast as they would together.
    MergedTimer,
    /// Exponential with a rate that reads `time`.
    ClockedTimer,
    /// Anything else has a list of timers.
    TimerList,
}

impl Scheduling {
    pub fn of(plan: &Plan, t: u32) -> Self {
        let (transition, timing) = (plan.model.transition(t), plan.model.timing(t));
        let clauses = transition.race();
        if plan.intensity(t).is_some() {
            return Self::ClockedTimer;
        }
        // On a long clock only merged timers and lists know the time that they have left.
        let has_one_timer = || plan.most_at_once(t) == 1 && !plan.clock.is_long();
        let is_merged = timing.is_exponential()
            && clauses.memory != Memory::Redraw
            && (clauses.first.is_none() || timing.fixed().is_none());
        if is_merged {
            // A merged timer with just one speed can be a single timer. But only a merged one
            // checks that the clock is fine enough, a check that an undisturbed transition can do
            // without.
            let is_steady = |mean: f64| {
                (mean >= MIN_TICKS && clauses.memory != Memory::Age) || is_undisturbed(plan, t)
            };
            return match plan.sampler(t) {
                Some(&Sampler::Exponential { mean }) if has_one_timer() && is_steady(mean) => {
                    Self::SingleTimer
                }
                _ => Self::MergedTimer,
            };
        }
        let is_simple = matches!(clauses.memory, Memory::Enabling | Memory::Age)
            && clauses.first.is_none()
            && !timing.is_timetable();
        match timing.is_immediate() {
            true => Self::Immediate,
            false if has_one_timer() && is_simple => Self::SingleTimer,
            false => Self::TimerList,
        }
    }

    /// The words of a record.
    pub fn words(self, plan: &Plan, t: u32) -> u32 {
        let clauses = plan.model.transition(t).race();
        match self {
            Self::Immediate => IMMEDIATE_BID + BID_WORDS,
            Self::SingleTimer if clauses.memory == Memory::Age => TICKS_LEFT + 1,
            Self::SingleTimer => DUE + 1,
            Self::MergedTimer if clauses.first.is_some() => HAS_DRAWN + 1,
            Self::MergedTimer => SINCE + 1,
            Self::ClockedTimer => SIMULATED_DUE + 2,
            Self::TimerList => OLDEST + 1,
        }
    }
}

/// Whether a transition has one server, a delay that is never 0, and at most one input place, which
/// nothing else looks at. Its timer is then never dropped, and no order of firings changes it.
fn is_undisturbed(plan: &Plan, t: u32) -> bool {
    let (model, transition) = (&plan.model, plan.model.transition(t));
    !(plan.ends_or_resamples || plan.is_traced || plan.clock.is_long())
        && transition.servers == 1
        && transition.guard.is_none()
        && transition.race().first.is_none()
        && transition.weight.constant().is_some()
        && model.inhibitors[t].is_empty()
        && model.varying[t].is_empty()
        && matches!(model.inputs[t], [] | [_])
        && model.inputs[t].iter().all(|arc| plan.is_private(arc.place))
        && model.timing(t).fixed().is_some_and(|delay| !delay.can_be_zero() && !delay.reads_clock())
}

/// Whether a transition's firings need no turn in their instant: it and all that it feeds are
/// undisturbed, and neither another block nor a followed token needs their order.
pub(super) fn commutes(plan: &Plan, blocks: &Blocks, t: u32) -> bool {
    let is_indifferent = |place: u32| match plan.graph.consumers[place].first() {
        Some(arc) => {
            is_undisturbed(plan, arc.transition)
                && (!blocks.crosses(t, place) || plan.is_patient(place))
        }
        None => plan.is_unheard(place),
    };
    is_undisturbed(plan, t)
        && plan.routes.of(t).is_empty()
        && plan.model.deposits(t).all(|arc| is_indifferent(arc.place))
}
