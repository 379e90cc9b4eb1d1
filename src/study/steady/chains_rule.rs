//! The default stopper. It ends a run well only if the observations pass their tests, and the net
//! gives no reason to think that they have missed something.

use std::cell::OnceCell;

use super::estimates::slowness_note;
use super::steady_state::{SteadyState, WarmUp};
use super::stopping_rule::{Decision, FIRINGS_WITHIN_REACH, LEAST_FIRINGS, StoppingRule};
use super::unseen::{Allowance, UnseenEffects};
use crate::analysis::influence::Nodes;
use crate::api::Stopped;
use crate::estimate::convergence::{Assessment, Convergence};
use crate::estimate::interval::unseen_events;
use crate::execution::job::Job;
use crate::net::math::powi;
use crate::net::names::listing;
use crate::plan::Plan;
use crate::plan::probe::{Probe, TokenFigure, Total};

/// About what the default budget allows. What takes more is given up.
const MOST_FIRINGS: f64 = 4e9;
/// A net that may tip over into overload makes at least this many, in case it does so seldom.
const LEAST_FIRINGS_WITH_FEEDBACK: u64 = 16 * LEAST_FIRINGS;
/// A single chain has no floor of firings, and no other to agree with. It must pass this often.
const PASSES_OF_ONE_CHAIN: u32 = 3;
const ROOM_FOR_SKEW: f64 = 2.0;
/// A look that is sooner than usual comes at a multiple of this many slices.
const GRID: usize = 50;

struct ChangingPlace {
    place: u32,
    /// Whether its tokens fall.
    drains: bool,
}

pub(super) struct ChainsRule<'a> {
    unseen: UnseenEffects<'a>,
    /// For each measure, how far it swung to both sides of 0 at the first look.
    swings: Vec<Option<f64>>,
    /// It is needed only at the end.
    behind_slow: OnceCell<Nodes>,
    /// The tokens at the last look in each place whose tokens only rise or only fall.
    one_way: Vec<f64>,
    /// Those of these places that had changed then.
    changing: Vec<ChangingPlace>,
    /// The looks at which all tests were passed.
    passes: u32,
}

/// What the verdicts of one look have in common.
struct Evidence {
    first: usize,
    /// The nodes that anything which has been at work can affect.
    active: Option<Nodes>,
}

impl<'a> ChainsRule<'a> {
    pub fn new(job: &Job<'_>, plan: &'a Plan) -> Self {
        Self {
            unseen: UnseenEffects::new(job, plan),
            swings: vec![None; job.measures.len()],
            behind_slow: OnceCell::new(),
            one_way: Vec::new(),
            changing: Vec::new(),
            passes: 0,
        }
    }

    /// A measure that has never varied may be certain, or wait for a rare event.
    fn assess_constant(
        &self,
        state: &SteadyState<'_>,
        measure: usize,
        evidence: &mut Evidence,
        value: f64,
    ) -> Assessment {
        let (SteadyState { plan, chains, job, .. }, first) = (state, evidence.first);
        let active = evidence.active.get_or_insert_with(|| {
            let is_active = |&t: &u32| chains.has_run(t) || chains.firings_of(t) > 0.0;
            let active = plan.model.transition_numbers().filter(is_active);
            Nodes::downstream(&plan.model, &plan.graph, active)
        });
        let is_passing = || {
            let at_start = |chain: usize| {
                state.with_series(measure, |x| x.value_of(chain..chain + 1, 0..first))
            };
            (0..chains.count()).all(|chain| at_start(chain).abs() > 0.0)
        };
        let is_certain = job.measures_all
            || !(plan.is_measure_random(measure) && plan.probes.reads_any(measure, active))
            || (value == 0.0 && first > 0 && is_passing());
        if is_certain {
            return Assessment { convergence: Convergence::Constant, value, half_width: 0.0 };
        }
        // An event that was not seen is one firing, or a token that stays as long as any delay.
        let (events, stay) =
            (unseen_events(state.goal.confidence), self.unseen.longest_delay(chains));
        let size = |&(factor, total): &(f64, Total)| {
            factor.abs() * if matches!(total, Total::Ends(_)) { 1.0 } else { stay }
        };
        let steps = plan.probes.of_measure(measure).iter().flat_map(|probe| match probe {
            Probe::Rate(terms) => [events * terms.iter().map(size).fold(0.0, f64::max), 0.0],
            Probe::Sojourn(_, TokenFigure::Share(_)) => [events, 0.0],
            _ => [events * stay, 0.0],
        });
        let half_width = state.with_series(measure, |x| x.largest_change(first, steps));
        let convergence = if value == 0.0 { Convergence::Unseen } else { Convergence::TooWide };
        Assessment { convergence, value, half_width }
    }

    fn assess(
        &self,
        state: &SteadyState<'_>,
        measure: usize,
        evidence: &mut Evidence,
    ) -> Assessment {
        let (goal, first) = (state.goal, evidence.first);
        let mut assessment = state.with_series(measure, |x| x.assessment(first, goal.confidence));
        if assessment.convergence == Convergence::Constant {
            assessment = self.assess_constant(state, measure, evidence, assessment.value);
        } else if let Some(Allowance { share, .. }) = self.unseen.tail(&state.chains, measure, 1.0)
        {
            // The skew of a heavy tail lasts far longer than any run, so it gets room instead.
            if assessment.convergence == Convergence::Skewed {
                (assessment.convergence, assessment.half_width) =
                    (Convergence::TooWide, ROOM_FOR_SKEW * assessment.half_width);
            }
            assessment.half_width += share * assessment.value.abs();
            if self.is_tail_out_of_reach(state, measure)
                && assessment.convergence != Convergence::Undefined
            {
                assessment.convergence = Convergence::HeavyTailed;
            }
        }
        let Assessment { convergence, value, half_width } = assessment;
        let is_near_zero = || {
            let size = state.with_series(measure, |x| x.size_of_terms(first));
            let size = size.max(self.swings[measure].unwrap_or(0.0));
            value.abs() <= half_width && half_width < goal.precision * size
        };
        let convergence = match convergence {
            Convergence::TooWide if half_width < goal.precision * value.abs() => {
                Convergence::Precise
            }
            Convergence::TooWide if is_near_zero() => Convergence::NearZero,
            convergence => convergence,
        };
        Assessment { convergence, ..assessment }
    }

    fn is_tail_out_of_reach(&self, state: &SteadyState<'_>, measure: usize) -> bool {
        let longer = (MOST_FIRINGS / state.chains.firings() as f64).max(1.0);
        let at_best = self.unseen.tail(&state.chains, measure, longer);
        at_best.is_some_and(|allowance| allowance.share >= state.goal.precision)
    }

    fn follow_one_way_places(&mut self, state: &SteadyState<'_>) {
        self.changing.clear();
        for (number, (place, drains)) in self.unseen.one_way_places().enumerate() {
            let chains = state.chains.states.iter();
            let tokens: f64 = chains.map(|x| x.sample.places[place as usize].final_tokens).sum();
            if number == self.one_way.len() {
                self.one_way.push(
                    state.plan.model.tokens[place as usize] as f64 * state.chains.count() as f64,
                );
            }
            let before = std::mem::replace(&mut self.one_way[number], tokens);
            self.changing.extend((tokens != before).then_some(ChangingPlace { place, drains }));
        }
    }

    fn least_firings(&self, state: &SteadyState<'_>) -> u64 {
        match state.chains.count() {
            1 => 0,
            _ if self.unseen.has_feedback => LEAST_FIRINGS_WITH_FEEDBACK,
            _ => LEAST_FIRINGS,
        }
    }

    /// A long delay that has been taken too seldom for the precision, and whether to wait for it.
    /// One that has never been taken may be out of use.
    fn seldom(&self, state: &SteadyState<'_>) -> Option<(u32, bool)> {
        let (chains, limit) = (&state.chains, state.goal.precision / 2.0);
        let t = self.unseen.seldom(chains).filter(|x| x.share > limit)?.transition;
        Some((t, chains.firings_of(t) > 0.0 || (chains.firings() as f64) < FIRINGS_WITHIN_REACH))
    }
}

impl StoppingRule for ChainsRule<'_> {
    fn look(&mut self, state: &SteadyState<'_>) -> Decision {
        let (SteadyState { job, goal, chains, .. }, firings) = (state, state.chains.firings());
        let WarmUp { slices: first, mut drifting } = self.warm_up(state);
        for &target in &job.targets {
            self.swings[target]
                .get_or_insert_with(|| state.with_series(target, |x| x.swing(first)));
        }
        let (floor, mut evidence) = (state.floors(first), Evidence { first, active: None });
        let assessments =
            Vec::from_iter(job.targets.iter().map(|&x| self.assess(state, x, &mut evidence)));
        let least = self.least_firings(state);
        let (mut is_settled, mut widest) = (firings >= least, 0.0f64);
        for (&target, &Assessment { convergence, value, half_width }) in
            job.targets.iter().zip(&assessments)
        {
            let size = value.abs().max(floor(target));
            // A small figure among those of all nodes has too few events for the tests.
            let is_minor = job.measures_all && value.abs() < size;
            widest = widest.max(match convergence {
                Convergence::Undefined => f64::INFINITY,
                Convergence::Unseen | Convergence::NearZero => 0.0,
                _ => half_width / size,
            });
            is_settled &= match convergence {
                Convergence::Precise | Convergence::NearZero => true,
                Convergence::Constant | Convergence::Unseen => firings >= LEAST_FIRINGS,
                Convergence::TooWide | Convergence::Correlated | Convergence::Skewed => {
                    is_minor && half_width < goal.precision * size
                }
                _ => false,
            };
            drifting.retain(|&other| other != target || !is_minor);
        }
        self.passes += u32::from(
            drifting.is_empty()
                && assessments.iter().all(|x| x.convergence >= Convergence::TooWide),
        );
        is_settled &= chains.count() > 1 || job.measures_all || self.passes >= PASSES_OF_ONE_CHAIN;
        self.follow_one_way_places(state);
        // A stock must run out. A counter may grow for good, and no longer matter.
        let is_draining = self.changing.iter().any(|x| x.drains);
        is_settled &=
            !is_draining && (self.changing.is_empty() || firings >= LEAST_FIRINGS_WITH_FEEDBACK);
        let slow = self.unseen.slow(chains);
        let is_any =
            |convergence: Convergence| assessments.iter().any(|x| x.convergence == convergence);
        let is_stuck = (!drifting.is_empty() && state.growth.growing().next().is_some())
            || slow.iter().any(|&(_, longer)| firings as f64 * longer > MOST_FIRINGS)
            || (slow.is_empty() && is_any(Convergence::Apart));
        let is_blank = is_any(Convergence::Undefined) || is_draining;
        let is_hopeless = (is_any(Convergence::HeavyTailed) && firings >= LEAST_FIRINGS)
            || (state.may_give_up()
                && (is_stuck || (is_blank && firings as f64 >= FIRINGS_WITHIN_REACH)));
        let waits = || self.seldom(state).is_some_and(|(_, waits)| waits);
        let stopped = match is_settled && drifting.is_empty() && slow.is_empty() && !waits() {
            true => Some(Stopped::Precision),
            false => is_hopeless.then_some(Stopped::Budget),
        };
        // The width falls with the root of the length.
        let longer = powi(widest / goal.precision, 2).max(least as f64 / firings as f64);
        let next = match longer {
            1.0..2.0 => ((chains.slices() as f64 * longer) as usize + 1).next_multiple_of(GRID),
            _ => usize::MAX,
        };
        Decision { stopped, assessments, widest, next }
    }

    fn warm_up(&self, state: &SteadyState<'_>) -> WarmUp {
        state.common_warm_up(|target| state.with_series(target, |series| series.warm_up()))
    }

    fn assessment(
        &self,
        state: &SteadyState<'_>,
        measure: usize,
        first: usize,
        stopped: Stopped,
    ) -> Assessment {
        let assessment = self.assess(state, measure, &mut Evidence { first, active: None });
        let has_passed = stopped == Stopped::Precision && state.job.targets.contains(&measure);
        let drifts = || state.with_series(measure, |x| x.warm_up()) > state.chains.slices() / 2;
        if stopped == Stopped::Precision && !has_passed {
            let behind_slow =
                self.behind_slow.get_or_init(|| self.unseen.behind_slow(&state.chains));
            let is_doubtful = assessment.convergence < Convergence::TooWide
                || state.plan.probes.reads_any(measure, behind_slow);
            return if is_doubtful || drifts() {
                Assessment { convergence: Convergence::Undefined, ..assessment }
            } else {
                assessment
            };
        }
        match assessment.convergence {
            Convergence::HeavyTailed | Convergence::Apart
                if state.growth.growing().next().is_none() =>
            {
                assessment
            }
            _ if !has_passed && drifts() => {
                Assessment { convergence: Convergence::Drifting, ..assessment }
            }
            _ => assessment,
        }
    }

    fn doubts(&self, state: &SteadyState<'_>) -> Vec<String> {
        let (SteadyState { job, plan, chains, goal, .. }, mut notes) = (state, Vec::new());
        let name = |t: u32| plan.model.transition_names.get(t);
        let tails = job.targets.iter().filter_map(|&x| self.unseen.tail(chains, x, 1.0));
        match tails.max_by(|a, b| a.share.total_cmp(&b.share)) {
            Some(Allowance { share: 1.0.., transition }) => notes.push(format!(
                "the delay of `{}` has so heavy a tail that a mean may be infinite; cap the delay, or estimate up to a time",
                name(transition)
            )),
            Some(Allowance { share, transition }) if share > goal.precision / 4.0 => notes.push(format!(
                "the delay of `{}` has a heavy tail, and the intervals allow {:.1}% for draws that are too rare to have come yet",
                name(transition),
                100.0 * share
            )),
            _ => {}
        }
        notes.extend(
            Some(self.least_firings(state)).filter(|&least| chains.firings() < least).map(
                |least| {
                    format!(
                        "the chains of this net are trusted only after {} million firings",
                        (least + 500_000) / 1_000_000
                    )
                },
            ),
        );
        notes.extend(slowness_note(plan, self.unseen.slow(chains).into_iter().map(|x| x.0)));
        let changing = self.changing.iter().map(|x| plan.model.place_names.get(x.place));
        notes.extend((!self.changing.is_empty()).then(|| {
            format!("the tokens in {} only rise or only fall, and are still changing, so the net may behave otherwise later", listing(changing))
        }));
        notes.extend(self.seldom(state).map(|(t, _)| {
            let firings = chains.firings_of(t);
            format!("`{}` has a long delay and fired {firings} times; more of it would move the estimates", name(t))
        }));
        notes
    }
}
