//! The estimates at the end of a steady-state run, and the notes that say how far to trust them.

use super::steady_state::{SteadyState, WarmUp};
use super::stopping_rule::StoppingRule;
use crate::analysis::periodicity::Pattern;
use crate::api::results::{Group, MOST_MEASURES, ReportData};
use crate::api::{Estimate, GridPoint, Stopped};
use crate::estimate::convergence::{Assessment, Convergence};
use crate::estimate::interval::unseen_events;
use crate::estimate::law_carson::INTERVAL_BATCHES;
use crate::estimate::moments::Moments;
use crate::estimate::sample::Sample;
use crate::net::Firing;
use crate::net::expr::Expr;
use crate::net::math::powi;
use crate::net::measure::{Measure, Statistic};
use crate::net::model::UNLIMITED;
use crate::net::names::listing;
use crate::plan::Plan;
use crate::plan::clock::LongTick;
use crate::plan::probe::{Probe, Total};
use crate::study::clock::clock_remedy;
use crate::study::outcome::{Outcome, sojourn_times};

/// With fewer, the variance of a difference is too uncertain for pairing to pay.
const FEWEST_CHAINS_PAIRED: usize = 8;

const EARLY_LUCK: &str = "the long run depends on a random event at the start, so use replications up to a time, or `solve`";

pub(super) fn slowness_note(plan: &Plan, slow: impl Iterator<Item = u32>) -> Option<String> {
    let names = Vec::from_iter(slow.map(|t| plan.model.transition_names.get(t)));
    (!names.is_empty()).then(|| {
        let names = listing(names);
        format!("the run is short compared with the delay of {names}, whose effect the estimates may miss")
    })
}

impl SteadyState<'_> {
    /// The first targets in equal batches of the run, each at its middle.
    fn batch_means(&self) -> Vec<GridPoint> {
        let slices = self.chains.slices();
        let count = slices.min(2 * INTERVAL_BATCHES);
        if !self.job.options.illustrated || !self.chains.has_enough_slices() {
            return Vec::new();
        }
        let batches =
            |&target: &usize| (target, self.with_series(target, |x| x.batch_means(count)));
        let all = Vec::from_iter(self.job.targets.iter().take(MOST_MEASURES).map(batches));
        let point = |batch: usize| GridPoint {
            time: self.plan.clock.time(self.chains.origin)
                + self.plan.clock.time(self.chains.slice)
                    * (slices as f64 - (slices / count) as f64 * ((count - batch) as f64 - 0.5)),
            start: 0.0,
            measures: all
                .iter()
                .map(|(target, means)| self.plain_estimate(*target, means[batch]))
                .collect(),
        };
        (0..count).map(point).collect()
    }

    pub(super) fn outcome(self, rule: &dyn StoppingRule, stopped: Stopped) -> Outcome {
        let (job, plan, chains, mut sample) =
            (self.job, self.plan, &self.chains, Sample::default());
        chains.states.iter().for_each(|chain_state| sample.merge(chain_state.sample.clone()));
        let mut measures = sample.end.estimates(job.request(), plan);
        // The length of the chains depends on what they show, so they are no sample of replications.
        measures
            .iter_mut()
            .for_each(|estimate| (estimate.interval, estimate.deviation) = (None, None));
        let averages = Vec::from_iter(
            measures.iter_mut().enumerate().filter(|(x, _)| job.measures[*x].has_steady_state()),
        );
        let (mut complete, mut notes, mut warm_up) =
            (stopped == Stopped::Precision, Vec::new(), None);
        let mut sojourns = Vec::new();
        if stopped == Stopped::Dead {
            complete = self.set_last_values(averages);
            notes.push(match (complete, chains.count()) {
                (true, 1) => "the net died, so its long-run values are those of the marking that it died in; \
                 another seed may die in another, which replications up to a time would show".into(),
                (true, _) => "the net died, so its long-run values are those of the marking that it died in; all chains agree on them, but replications up to a time could show a rarer ending".into(),
                (false, _) => format!("the chains died with different values; {EARLY_LUCK}"),
            });
        } else if !chains.has_enough_slices() {
            notes.push("the run was stopped before it was long enough for an interval".into());
        } else {
            let WarmUp { slices: first, drifting } = rule.warm_up(&self);
            for (measure, estimate) in averages {
                let assessment = rule.assessment(&self, measure, first, stopped);
                self.set_value(measure, assessment, first, estimate);
                estimate.groups = self.chain_groups(measure, first);
                if job.targets.contains(&measure)
                    && !(job.measures_all && (complete || notes.len() >= 5))
                {
                    let is_flat = matches!(
                        assessment.convergence,
                        Convergence::Constant | Convergence::Unseen
                    );
                    let cause = self.never_waits(measure).filter(|_| is_flat);
                    notes.extend(cause.or_else(|| self.explain(measure, first, assessment)));
                }
            }
            if job.measures_all && job.measures.len() > 2 {
                notes.push("no measure was named, so all nodes are measured, and small values get less relative precision; name those that matter".into());
            }
            warm_up = Some(plan.clock.time(chains.origin + chains.slice * first as LongTick));
            if job.options.illustrated {
                sojourns = sojourn_times(plan, chains.sojourns.distributions(plan, first));
            }
            notes.extend(self.pattern_note());
            notes.extend(
                self.growth_note(!drifting.is_empty()).into_iter().chain(rule.doubts(&self)),
            );
        }
        if stopped == Stopped::Budget {
            notes.insert(0, self.why_short());
        }
        Outcome {
            complete,
            workers: chains.workers(),
            protocol: chains.protocol(),
            device: chains.device(),
            starts: chains.starts.clone(),
            warm_up,
            notes,
            report_data: ReportData {
                curves: self.batch_means(),
                history: self.history,
                sojourns,
                ..ReportData::default()
            },
            ..Outcome::new(stopped, sample, measures)
        }
    }

    /// The value of each chain, if a sweep will pair those with the chains of another point.
    fn chain_groups(&self, measure: usize, first: usize) -> Vec<Group> {
        let (count, slices) = (self.chains.count(), first..self.chains.slices());
        if !self.job.options.paired || count < FEWEST_CHAINS_PAIRED {
            return Vec::new();
        }
        self.with_series(measure, |all| {
            (0..count).map(|x| Group::of(all.value_of(x..x + 1, slices.clone()))).collect()
        })
    }

    /// Says which part of the time the estimates are about, if the net reads the clock.
    fn pattern_note(&self) -> Option<String> {
        let Pattern { settled, period, .. } = self.chains.pattern;
        let period = period.map(|period| format!("{period:.5e}").parse().unwrap_or(period));
        match (settled > 0.0, period) {
            (false, None) => None,
            (false, Some(period)) => Some(format!(
                "the net repeats every {period}, and the estimates are over whole periods"
            )),
            (true, None) => Some(format!(
                "the clock changes nothing after time {settled}, and the estimates are for the time after that; a `schedule` repeats only if it has a `period`"
            )),
            (true, Some(period)) => Some(format!(
                "the net repeats every {period} from time {settled} on, and the estimates are over whole periods after that"
            )),
        }
    }

    fn why_short(&self) -> String {
        if self.chains.is_out_of_ticks {
            let remedy = clock_remedy(self.job);
            format!(
                "the clock has run out, and a coarser one would distort the shortest delays; {remedy}"
            )
        } else if self.job.must_stop().is_some() {
            "the budget ran out before the precision was reached".into()
        } else {
            "the run was given up before its budget ran out, as more time would not help".into()
        }
    }

    /// For a net that died. Returns whether each target has the same value in all chains.
    fn set_last_values(&self, estimates: Vec<(usize, &mut Estimate)>) -> bool {
        let mut are_alike = true;
        for (measure, estimate) in estimates {
            let all = self.chains.states.iter().filter_map(|x| x.last_values.as_ref());
            let Moments { mean, squares, .. } = all.map(|values| values[measure]).collect();
            estimate.value = mean.is_finite().then_some(mean);
            are_alike &= squares == 0.0 || squares.is_nan() || !self.job.targets.contains(&measure);
        }
        are_alike
    }

    fn set_value(
        &self,
        measure: usize,
        assessment: Assessment,
        first: usize,
        estimate: &mut Estimate,
    ) {
        let (Assessment { convergence, value, half_width }, probes) =
            (assessment, &self.plan.probes);
        let counted = match probes.formulas[measure] {
            Expr::Leaf(probe) => match &probes.probes[probe] {
                Probe::Rate(terms)
                    if terms.iter().all(|x| x.0 > 0.0 && matches!(x.1, Total::Ends(_))) =>
                {
                    &terms[..]
                }
                _ => &[],
            },
            _ => &[],
        };
        estimate.value = value.is_finite().then_some(value);
        estimate.censored = 0;
        estimate.interval = match convergence {
            Convergence::Undefined | Convergence::Apart => None,
            Convergence::HeavyTailed if half_width >= value.abs() => None,
            Convergence::Drifting if self.growth.growing().next().is_some() => None,
            // A transition that has not fired may be rare rather than dead.
            Convergence::Unseen => Some((0.0, half_width)),
            Convergence::Constant if value == 0.0 && self.plan.is_random() => {
                let slices = (self.chains.slices() - first) as LongTick;
                let time =
                    self.plan.clock.time(self.chains.slice * slices) * self.chains.count() as f64;
                let step = counted.iter().map(|&(factor, _)| factor).fold(0.0, f64::max);
                Some((0.0, step * unseen_events(self.goal.confidence) / time))
            }
            _ => Some((value - half_width, value + half_width)),
        };
    }

    /// Says why, if the measure is the wait at a place whose tokens are all taken at once.
    fn never_waits(&self, measure: usize) -> Option<String> {
        let (model, Measure { name, formula }) = (&self.plan.model, &self.job.measures[measure]);
        let &Expr::Leaf(Statistic::Wait(place)) = formula else { return None };
        let is_free = |&t: &u32| {
            model.transition(t).servers == UNLIMITED
                && model.depends_on(t).eq([place])
                && model.inputs[t][0].count == 1
        };
        let taker =
            model.transition_numbers().find(is_free).filter(|_| model.firing == Firing::Hold)?;
        Some(format!(
            "`{name}` is 0, since `{}` starts on every token at once; `servers 1` would make them queue",
            model.transition_names.get(taker)
        ))
    }

    fn explain(&self, measure: usize, first: usize, assessment: Assessment) -> Option<String> {
        let (name, width) =
            (&self.job.measures[measure].name, assessment.half_width / assessment.value.abs());
        Some(match assessment.convergence {
            Convergence::Precise => return None,
            Convergence::Constant if !self.plan.is_measure_random(measure) => return None,
            Convergence::Undefined if self.plan.probes.is_pooled(measure) => {
                format!("`{name}` has no value: no token has left its places, or it divides by 0")
            }
            Convergence::Undefined => {
                format!("`{name}` has no value: it divides by something that is still 0")
            }
            Convergence::Drifting => {
                format!("`{name}` is still drifting, so it may have no steady state")
            }
            Convergence::Correlated => {
                format!(
                    "`{name}` changes too slowly for a run this short, so its interval may be too narrow"
                )
            }
            Convergence::Apart => {
                let slices = first..self.chains.slices();
                let of = |x: usize| {
                    self.with_series(measure, |all| all.value_of(x..x + 1, slices.clone()))
                };
                let values = || (0..self.chains.count()).map(of);
                let (least, most) =
                    (values().fold(f64::MAX, f64::min), values().fold(f64::MIN, f64::max));
                format!(
                    "the chains disagree on `{name}`, from {least:.3e} to {most:.3e}; either the net switches between behaviours too rarely for this run, or {EARLY_LUCK}"
                )
            }
            Convergence::Skewed => {
                format!("`{name}` depends on a few rare events, so its interval may be too narrow")
            }
            Convergence::HeavyTailed => {
                format!(
                    "`{name}` depends on a heavy tail, of which no run can see enough for this precision"
                )
            }
            Convergence::Unseen => {
                format!(
                    "`{name}` stayed 0, so it is impossible or too rare for this run; its interval allows for both"
                )
            }
            Convergence::TooWide => format!(
                "`{name}` is known to ±{:.3}%; the precision asked for takes a run about {:.0} times as long",
                100.0 * width,
                powi(width / self.goal.precision, 2).ceil()
            ),
            Convergence::Constant => {
                format!("`{name}` never varied; events too rare to show in this run could move it")
            }
            Convergence::NearZero => {
                format!("`{name}` cannot be told from 0, so no relative precision applies to it")
            }
        })
    }

    /// A place that nothing takes from is usually a counter, and worth a word only if the run failed.
    fn growth_note(&self, is_drifting: bool) -> Option<String> {
        let (plan, growing) = (self.plan, self.growth.growing());
        let queues = growing.clone().filter(|&(place, _)| !plan.graph.consumers[place].is_empty());
        let places: Vec<_> = if queues.clone().next().is_none() && is_drifting {
            growing.collect()
        } else {
            queues.collect()
        };
        let most = places.iter().map(|&(_, tokens)| tokens).max()?;
        let names = listing(places.iter().map(|&(place, _)| plan.model.place_names.get(place)));
        Some(format!(
            "the net is unstable: the queue in {names} grows without bound ({most} tokens and rising)"
        ))
    }
}
