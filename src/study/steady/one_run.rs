//! The stoppers that judge one long run: `law-carson` and `strict`.

use super::findings::slowness_note;
use super::omissions::CYCLES;
use super::{FIRINGS_WITHIN_REACH, LEAST_FIRINGS, Look, Rule, Study};
use crate::estimate::stopper::{Judge, Standing, Stopper, Verdict, warm_up};
use crate::study::job::Job;
use crate::study::results::Stopped;

pub(super) struct OneRun {
    /// One for each measure.
    judges: Vec<Judge>,
    /// Whether each has passed the test and been precise enough at one look.
    has_finished: Vec<bool>,
}

impl OneRun {
    pub fn new(job: &Job<'_>) -> Self {
        let measures = job.measures.len();
        Self { judges: vec![Judge::default(); measures], has_finished: vec![false; measures] }
    }
}

fn own_warm_up(study: &Study<'_>, measure: usize) -> usize {
    warm_up(&study.chains.observations[0], &study.estimator(measure, 0))
}

/// Transitions that have started but are too slow to have shown their effect, each with the
/// length of the run in its usual delays.
fn slow_transitions(study: &Study<'_>) -> impl Iterator<Item = (u32, f64)> {
    let (model, time) = (&study.plan.model, study.chains.time());
    let started = model.transition_numbers().filter(|&t| study.chains.has_run(t));
    let cycles = move |t: u32| Some((t, time / model.timing(t).fixed()?.usual()?.1));
    started.filter_map(cycles).filter(|&(_, cycles)| cycles < CYCLES[0])
}

impl Rule for OneRun {
    fn look(&mut self, study: &Study<'_>) -> Look {
        let (job, goal, firings) = (study.job, study.goal, study.chains.firings());
        let (strict, (first, mut drifting)) =
            (goal.stopper == Stopper::Strict, self.warm_up(study));
        let (mut settled, mut widest, mut constant) = (true, 0.0f64, false);
        let (floor, mut verdicts) = (study.floors(first), Vec::new());
        for &target in &job.targets {
            let (judge, estimator) = (&mut self.judges[target], study.estimator(target, 0));
            let verdict = judge.look(goal, &study.chains.observations[0], first, &estimator);
            let Verdict { standing, value, half_width } = verdict;
            let size = value.abs().max(floor(target));
            widest = widest.max(half_width / size);
            constant |= standing == Standing::Constant;
            let is_done = match standing {
                Standing::Precise | Standing::NearZero => true,
                Standing::Constant => !strict || firings >= LEAST_FIRINGS,
                Standing::TooWide => half_width < goal.precision * size,
                // Among many figures some fail any one test by chance, and the rare ones have too few events for it.
                Standing::Correlated if job.measures_all && strict => {
                    half_width < goal.precision * size
                        && (value.abs() < size || judge.has_passed_enough(goal))
                }
                // By itself the published procedure would have ended for it.
                Standing::Correlated if job.measures_all => {
                    half_width < goal.precision * size && self.has_finished[target]
                }
                _ => false,
            };
            self.has_finished[target] |= is_done;
            settled &= is_done;
            if job.measures_all && value.abs() <= floor(target) {
                drifting.retain(|&other| other != target);
            }
            verdicts.push(verdict);
        }
        let within_reach = |(_, cycles): (u32, f64)| {
            // A measure that has never moved may be waiting for just that transition.
            (constant && !job.measures_all)
                || firings as f64 * CYCLES[0] / cycles <= FIRINGS_WITHIN_REACH
        };
        let must_wait =
            || strict && (!drifting.is_empty() || slow_transitions(study).any(within_reach));
        let is_hopeless = !drifting.is_empty() && study.growth.growing().next().is_some();
        let stopped = match settled && !must_wait() {
            true => Some(Stopped::Precision),
            false => (is_hopeless && study.may_give_up()).then_some(Stopped::Budget),
        };
        Look { stopped, verdicts, widest, next: usize::MAX }
    }

    fn warm_up(&self, study: &Study<'_>) -> (usize, Vec<usize>) {
        let (slices, drifting) = study.common_warm_up(|target| own_warm_up(study, target));
        (if study.goal.stopper == Stopper::Strict { slices } else { 0 }, drifting)
    }

    fn verdict(
        &self,
        study: &Study<'_>,
        measure: usize,
        first: usize,
        stopped: Stopped,
    ) -> Verdict {
        let (observations, estimator) =
            (&study.chains.observations[0], study.estimator(measure, 0));
        let verdict = self.judges[measure].verdict(study.goal, observations, first, &estimator);
        let has_passed = stopped == Stopped::Precision && study.job.targets.contains(&measure);
        match !has_passed && own_warm_up(study, measure) > observations.slices() / 2 {
            true => Verdict { standing: Standing::Drifting, ..verdict },
            false => verdict,
        }
    }

    fn doubts(&self, study: &Study<'_>) -> Vec<String> {
        slowness_note(study.plan, slow_transitions(study).map(|slow| slow.0)).into_iter().collect()
    }
}
