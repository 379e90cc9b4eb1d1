//! The stoppers that judge one long run: `law-carson` and `strict`.

use super::estimates::slowness_note;
use super::steady_state::{SteadyState, WarmUp};
use super::stopping_rule::{Decision, FIRINGS_WITHIN_REACH, LEAST_FIRINGS, StoppingRule};
use super::unseen::CYCLES_OF_ONE_CHAIN;
use crate::api::{Stopped, Stopper};
use crate::estimate::convergence::{Assessment, Convergence};
use crate::estimate::law_carson::{LawCarson, warm_up};
use crate::execution::job::Job;

pub(super) struct SingleRunRule {
    /// One for each measure.
    procedures: Vec<LawCarson>,
    /// Whether each has passed the test and been precise enough at one look.
    has_finished: Vec<bool>,
}

impl SingleRunRule {
    pub fn new(job: &Job<'_>) -> Self {
        let measures = job.measures.len();
        Self {
            procedures: vec![LawCarson::default(); measures],
            has_finished: vec![false; measures],
        }
    }
}

fn own_warm_up(state: &SteadyState<'_>, measure: usize) -> usize {
    warm_up(&state.chains.observations[0], &state.estimator(measure, 0))
}

/// Transitions that have started but are too slow to have shown their effect, each with the
/// length of the run in its typical delays.
fn slow_transitions(state: &SteadyState<'_>) -> impl Iterator<Item = (u32, f64)> {
    let (model, time) = (&state.plan.model, state.chains.time());
    let started = model.transition_numbers().filter(|&t| state.chains.has_run(t));
    let cycles = move |t: u32| Some((t, time / model.timing(t).fixed()?.typical()?.1));
    started.filter_map(cycles).filter(|&(_, cycles)| cycles < CYCLES_OF_ONE_CHAIN)
}

impl StoppingRule for SingleRunRule {
    fn look(&mut self, state: &SteadyState<'_>) -> Decision {
        let (job, goal, firings) = (state.job, state.goal, state.chains.firings());
        let strict = goal.stopper == Stopper::Strict;
        let WarmUp { slices: first, mut drifting } = self.warm_up(state);
        let (mut settled, mut widest, mut constant) = (true, 0.0f64, false);
        let (floor, mut assessments) = (state.floors(first), Vec::new());
        for &target in &job.targets {
            let (procedure, estimator) = (&mut self.procedures[target], state.estimator(target, 0));
            let assessment = procedure.look(goal, &state.chains.observations[0], first, &estimator);
            let Assessment { convergence, value, half_width } = assessment;
            let size = value.abs().max(floor(target));
            widest = widest.max(half_width / size);
            constant |= convergence == Convergence::Constant;
            let is_done = match convergence {
                Convergence::Precise | Convergence::NearZero => true,
                Convergence::Constant => !strict || firings >= LEAST_FIRINGS,
                Convergence::TooWide => half_width < goal.precision * size,
                // Among many figures some fail any one test by chance, and the rare ones have too few events for it.
                Convergence::Correlated if job.measures_all && strict => {
                    half_width < goal.precision * size
                        && (value.abs() < size || procedure.has_passed_enough(goal))
                }
                // By itself the published procedure would have ended for it.
                Convergence::Correlated if job.measures_all => {
                    half_width < goal.precision * size && self.has_finished[target]
                }
                _ => false,
            };
            self.has_finished[target] |= is_done;
            settled &= is_done;
            if job.measures_all && value.abs() <= floor(target) {
                drifting.retain(|&other| other != target);
            }
            assessments.push(assessment);
        }
        let within_reach = |(_, cycles): (u32, f64)| {
            // A measure that has never moved may be waiting for just that transition.
            (constant && !job.measures_all)
                || firings as f64 * CYCLES_OF_ONE_CHAIN / cycles <= FIRINGS_WITHIN_REACH
        };
        let must_wait =
            || strict && (!drifting.is_empty() || slow_transitions(state).any(within_reach));
        let is_hopeless = !drifting.is_empty() && state.growth.growing().next().is_some();
        let stopped = match settled && !must_wait() {
            true => Some(Stopped::Precision),
            false => (is_hopeless && state.may_give_up()).then_some(Stopped::Budget),
        };
        Decision { stopped, assessments, widest, next: usize::MAX }
    }

    fn warm_up(&self, state: &SteadyState<'_>) -> WarmUp {
        let warm_up = state.common_warm_up(|target| own_warm_up(state, target));
        if state.goal.stopper == Stopper::Strict {
            warm_up
        } else {
            WarmUp { slices: 0, ..warm_up }
        }
    }

    fn assessment(
        &self,
        state: &SteadyState<'_>,
        measure: usize,
        first: usize,
        stopped: Stopped,
    ) -> Assessment {
        let (observations, estimator) =
            (&state.chains.observations[0], state.estimator(measure, 0));
        let assessment =
            self.procedures[measure].assessment(state.goal, observations, first, &estimator);
        let has_passed = stopped == Stopped::Precision && state.job.targets.contains(&measure);
        match !has_passed && own_warm_up(state, measure) > observations.slices() / 2 {
            true => Assessment { convergence: Convergence::Drifting, ..assessment },
            false => assessment,
        }
    }

    fn doubts(&self, state: &SteadyState<'_>) -> Vec<String> {
        slowness_note(state.plan, slow_transitions(state).map(|slow| slow.0)).into_iter().collect()
    }
}
