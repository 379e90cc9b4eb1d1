//! The default stopper. It ends a run well only if the observations pass their tests, and the net
//! gives no reason to think that they have missed something.

use std::cell::OnceCell;

use super::findings::slowness_note;
use super::omissions::{Allowance, Omissions};
use super::{FIRINGS_WITHIN_REACH, LEAST_FIRINGS, Look, Rule, Study};
use crate::analysis::influence::Nodes;
use crate::estimate::interval::unseen_events;
use crate::estimate::stopper::{Standing, Verdict};
use crate::net::math::powi;
use crate::net::names::listing;
use crate::plan::Plan;
use crate::plan::probe::{Probe, Total};
use crate::study::job::Job;
use crate::study::results::Stopped;

/// About what the default budget allows. What takes more is given up.
const MOST_FIRINGS: f64 = 4e9;
/// A net that may tip over into overload makes at least this many, in case it does so seldom.
const LEAST_FIRINGS_WITH_FEEDBACK: u64 = 16 * LEAST_FIRINGS;
/// A single chain has no floor of firings, and no other to agree with. It must pass this often.
const PASSES_OF_ONE_CHAIN: u32 = 3;
const ROOM_FOR_SKEW: f64 = 2.0;
/// A look that is sooner than usual comes at a multiple of this many slices.
const GRID: usize = 50;

pub(super) struct SeveralChains<'a> {
    omissions: Omissions<'a>,
    /// For each measure, how far it swung to both sides of 0 at the first look.
    swings: Vec<Option<f64>>,
    /// It is needed only at the end.
    behind_slow: OnceCell<Nodes>,
    /// The tokens of each one-way place at the last look, and those places that had changed then.
    one_way: Vec<f64>,
    changing: Vec<(u32, bool)>,
    /// The looks at which all tests were passed.
    passes: u32,
}

/// What the verdicts of one look have in common.
struct Evidence {
    first: usize,
    /// The nodes that anything which has been at work can affect.
    active: Option<Nodes>,
}

impl<'a> SeveralChains<'a> {
    pub fn new(job: &Job<'_>, plan: &'a Plan) -> Self {
        Self {
            omissions: Omissions::new(job, plan),
            swings: vec![None; job.measures.len()],
            behind_slow: OnceCell::new(),
            one_way: Vec::new(),
            changing: Vec::new(),
            passes: 0,
        }
    }

    /// A measure that has never varied may be certain, or wait for a rare event.
    fn judge_constant(
        &self,
        study: &Study<'_>,
        measure: usize,
        evidence: &mut Evidence,
        value: f64,
    ) -> Verdict {
        let (Study { plan, chains, job, .. }, first) = (study, evidence.first);
        let active = evidence.active.get_or_insert_with(|| {
            let is_active = |&t: &u32| chains.has_run(t) || chains.firings_of(t) > 0.0;
            let active = plan.model.transition_numbers().filter(is_active);
            Nodes::downstream(&plan.model, &plan.graph, active)
        });
        let is_passing = || {
            let at_start = |chain: usize| {
                study.with_series(measure, |x| x.value_of(chain..chain + 1, 0..first))
            };
            (0..chains.count()).all(|chain| at_start(chain).abs() > 0.0)
        };
        let is_certain = job.measures_all
            || !(plan.is_measure_random(measure) && plan.probes.reads_any(measure, active))
            || (value == 0.0 && first > 0 && is_passing());
        if is_certain {
            return Verdict { standing: Standing::Constant, value, half_width: 0.0 };
        }
        // An event that was not seen is one firing, or a token that stays as long as any delay.
        let (events, stay) =
            (unseen_events(study.goal.confidence), self.omissions.longest_delay(chains));
        let size = |&(factor, total): &(f64, Total)| {
            factor.abs() * if matches!(total, Total::Ends(_)) { 1.0 } else { stay }
        };
        let steps = plan.probes.of_measure(measure).iter().flat_map(|probe| match probe {
            Probe::Rate(terms) => [events * terms.iter().map(size).fold(0.0, f64::max), 0.0],
            _ => [events * stay, 0.0],
        });
        let half_width = study.with_series(measure, |x| x.largest_change(first, steps));
        let standing = if value == 0.0 { Standing::Unseen } else { Standing::TooWide };
        Verdict { standing, value, half_width }
    }

    fn judge(&self, study: &Study<'_>, measure: usize, evidence: &mut Evidence) -> Verdict {
        let (goal, first) = (study.goal, evidence.first);
        let mut verdict = study.with_series(measure, |x| x.verdict(first, goal.confidence));
        if verdict.standing == Standing::Constant {
            verdict = self.judge_constant(study, measure, evidence, verdict.value);
        } else if let Some(Allowance { share, .. }) =
            self.omissions.tail(&study.chains, measure, 1.0)
        {
            // The skew of a heavy tail lasts far longer than any run, so it gets room instead.
            if verdict.standing == Standing::Skewed {
                (verdict.standing, verdict.half_width) =
                    (Standing::TooWide, ROOM_FOR_SKEW * verdict.half_width);
            }
            verdict.half_width += share * verdict.value.abs();
            if self.is_tail_out_of_reach(study, measure) && verdict.standing != Standing::Undefined
            {
                verdict.standing = Standing::HeavyTailed;
            }
        }
        let Verdict { standing, value, half_width } = verdict;
        let is_near_zero = || {
            let size = study.with_series(measure, |x| x.size_of_terms(first));
            let size = size.max(self.swings[measure].unwrap_or(0.0));
            value.abs() <= half_width && half_width < goal.precision * size
        };
        let standing = match standing {
            Standing::TooWide if half_width < goal.precision * value.abs() => Standing::Precise,
            Standing::TooWide if is_near_zero() => Standing::NearZero,
            standing => standing,
        };
        Verdict { standing, ..verdict }
    }

    fn is_tail_out_of_reach(&self, study: &Study<'_>, measure: usize) -> bool {
        let longer = (MOST_FIRINGS / study.chains.firings() as f64).max(1.0);
        let at_best = self.omissions.tail(&study.chains, measure, longer);
        at_best.is_some_and(|allowance| allowance.share >= study.goal.precision)
    }

    fn follow_one_way_places(&mut self, study: &Study<'_>) {
        self.changing.clear();
        for (number, (place, drains)) in self.omissions.one_way_places().enumerate() {
            let chains = study.chains.positions.iter();
            let tokens: f64 = chains.map(|x| x.sample.places[place as usize][1]).sum();
            if number == self.one_way.len() {
                self.one_way.push(
                    study.plan.model.tokens[place as usize] as f64 * study.chains.count() as f64,
                );
            }
            let before = std::mem::replace(&mut self.one_way[number], tokens);
            self.changing.extend((tokens != before).then_some((place, drains)));
        }
    }

    fn least_firings(&self, study: &Study<'_>) -> u64 {
        match study.chains.count() {
            1 => 0,
            _ if self.omissions.has_feedback => LEAST_FIRINGS_WITH_FEEDBACK,
            _ => LEAST_FIRINGS,
        }
    }

    /// A long delay that has been taken too seldom for the precision, and whether to wait for it.
    /// One that has never been taken may be out of use.
    fn seldom(&self, study: &Study<'_>) -> Option<(u32, bool)> {
        let (chains, limit) = (&study.chains, study.goal.precision / 2.0);
        let t = self.omissions.seldom(chains).filter(|x| x.share > limit)?.transition;
        Some((t, chains.firings_of(t) > 0.0 || (chains.firings() as f64) < FIRINGS_WITHIN_REACH))
    }
}

impl Rule for SeveralChains<'_> {
    fn look(&mut self, study: &Study<'_>) -> Look {
        let (Study { job, goal, chains, .. }, firings) = (study, study.chains.firings());
        let (first, mut drifting) = self.warm_up(study);
        for &target in &job.targets {
            self.swings[target]
                .get_or_insert_with(|| study.with_series(target, |x| x.swing(first)));
        }
        let (floor, mut evidence) = (study.floors(first), Evidence { first, active: None });
        let verdicts =
            Vec::from_iter(job.targets.iter().map(|&x| self.judge(study, x, &mut evidence)));
        let least = self.least_firings(study);
        let (mut is_settled, mut widest) = (firings >= least, 0.0f64);
        for (&target, &Verdict { standing, value, half_width }) in job.targets.iter().zip(&verdicts)
        {
            let size = value.abs().max(floor(target));
            // A small figure among those of all nodes has too few events for the tests.
            let is_minor = job.measures_all && value.abs() < size;
            widest = widest.max(match standing {
                Standing::Undefined => f64::INFINITY,
                Standing::Unseen | Standing::NearZero => 0.0,
                _ => half_width / size,
            });
            is_settled &= match standing {
                Standing::Precise | Standing::NearZero => true,
                Standing::Constant | Standing::Unseen => firings >= LEAST_FIRINGS,
                Standing::TooWide | Standing::Correlated | Standing::Skewed => {
                    is_minor && half_width < goal.precision * size
                }
                _ => false,
            };
            drifting.retain(|&other| other != target || !is_minor);
        }
        self.passes += u32::from(
            drifting.is_empty() && verdicts.iter().all(|x| x.standing >= Standing::TooWide),
        );
        is_settled &= chains.count() > 1 || job.measures_all || self.passes >= PASSES_OF_ONE_CHAIN;
        self.follow_one_way_places(study);
        // A stock must run out. A counter may grow for good, and no longer matter.
        let is_draining = self.changing.iter().any(|&(_, drains)| drains);
        is_settled &=
            !is_draining && (self.changing.is_empty() || firings >= LEAST_FIRINGS_WITH_FEEDBACK);
        let slow = self.omissions.slow(chains);
        let is_any = |standing: Standing| verdicts.iter().any(|x| x.standing == standing);
        let is_stuck = (!drifting.is_empty() && study.growth.growing().next().is_some())
            || slow.iter().any(|&(_, longer)| firings as f64 * longer > MOST_FIRINGS)
            || (slow.is_empty() && is_any(Standing::Apart));
        let is_blank = is_any(Standing::Undefined) || is_draining;
        let is_hopeless = (is_any(Standing::HeavyTailed) && firings >= LEAST_FIRINGS)
            || (study.may_give_up()
                && (is_stuck || (is_blank && firings as f64 >= FIRINGS_WITHIN_REACH)));
        let waits = || self.seldom(study).is_some_and(|(_, waits)| waits);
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
        Look { stopped, verdicts, widest, next }
    }

    fn warm_up(&self, study: &Study<'_>) -> (usize, Vec<usize>) {
        study.common_warm_up(|target| study.with_series(target, |series| series.warm_up()))
    }

    fn verdict(
        &self,
        study: &Study<'_>,
        measure: usize,
        first: usize,
        stopped: Stopped,
    ) -> Verdict {
        let verdict = self.judge(study, measure, &mut Evidence { first, active: None });
        let has_passed = stopped == Stopped::Precision && study.job.targets.contains(&measure);
        let drifts = || study.with_series(measure, |x| x.warm_up()) > study.chains.slices() / 2;
        if stopped == Stopped::Precision && !has_passed {
            let behind_slow =
                self.behind_slow.get_or_init(|| self.omissions.behind_slow(&study.chains));
            let is_doubtful = verdict.standing < Standing::TooWide
                || study.plan.probes.reads_any(measure, behind_slow);
            return if is_doubtful || drifts() {
                Verdict { standing: Standing::Undefined, ..verdict }
            } else {
                verdict
            };
        }
        match verdict.standing {
            Standing::HeavyTailed | Standing::Apart if study.growth.growing().next().is_none() => {
                verdict
            }
            _ if !has_passed && drifts() => Verdict { standing: Standing::Drifting, ..verdict },
            _ => verdict,
        }
    }

    fn doubts(&self, study: &Study<'_>) -> Vec<String> {
        let (Study { job, plan, chains, goal, .. }, mut notes) = (study, Vec::new());
        let name = |t: u32| plan.model.transition_names.get(t);
        let tails = job.targets.iter().filter_map(|&x| self.omissions.tail(chains, x, 1.0));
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
            Some(self.least_firings(study)).filter(|&least| chains.firings() < least).map(
                |least| {
                    format!(
                        "the chains of this net are trusted only after {} million firings",
                        (least + 500_000) / 1_000_000
                    )
                },
            ),
        );
        notes.extend(slowness_note(plan, self.omissions.slow(chains).into_iter().map(|x| x.0)));
        let changing = self.changing.iter().map(|&(place, _)| plan.model.place_names.get(place));
        notes.extend((!self.changing.is_empty()).then(|| {
            format!("the tokens in {} go only one way and are still changing, so the net may behave otherwise later", listing(changing))
        }));
        notes.extend(self.seldom(study).map(|(t, _)| {
            let firings = chains.firings_of(t);
            format!("`{}` has a long delay and fired {firings} times; more of it would move the estimates", name(t))
        }));
        notes
    }
}
