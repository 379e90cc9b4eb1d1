//! The estimates at the end of a steady-state run, and the notes that say how far to trust them.

use std::iter::once;

use super::Study;
use crate::estimate::interval::unseen_events;
use crate::estimate::stopper::{INTERVAL_BATCHES, Standing, Verdict, warm_up as warm_up_of};
use crate::net::Firing;
use crate::net::expr::Expr;
use crate::net::math::powi;
use crate::net::measure::{Measure, Statistic};
use crate::net::model::UNLIMITED;
use crate::net::names::listing;
use crate::plan::clock::Tick;
use crate::plan::probe::{Probe, Total};
use crate::study::Findings;
use crate::study::illustration::{Illustration, MOST_MEASURES};
use crate::study::results::{Estimate, GridPoint, Stopped};
use crate::study::sample::Sample;

impl Study<'_> {
    /// The first targets in equal batches of the run, each at its middle.
    fn course(&self) -> Vec<GridPoint> {
        let (slices, count) = (self.observations.slices(), 2 * INTERVAL_BATCHES);
        if !self.job.options.illustrated || slices < count {
            return Vec::new();
        }
        let batches = |&target: &usize| {
            (target, self.observations.batches(0, count, &self.estimator(target)))
        };
        let all = Vec::from_iter(self.job.targets.iter().take(MOST_MEASURES).map(batches));
        let point = |batch: usize| GridPoint {
            time: self.plan.clock.time(self.slice)
                * (slices as f64 - (slices / count) as f64 * ((count - batch) as f64 - 0.5)),
            measures: all
                .iter()
                .map(|(target, means)| self.plain_estimate(*target, means[batch]))
                .collect(),
        };
        (0..count).map(point).collect()
    }

    pub(super) fn findings(self, stopped: Stopped) -> Findings {
        let (job, plan, reading) = (self.job, self.plan, self.reading());
        let mut sample = Sample::new(job, plan);
        sample.add(once(reading));
        sample.seal();
        let mut measures = sample.end.estimates(job, plan, true);
        let averages =
            measures.iter_mut().enumerate().filter(|(x, _)| job.measures[*x].has_steady_state());
        let (mut notes, mut warm_up) = (Vec::new(), None);
        if stopped == Stopped::Dead {
            averages.for_each(|(measure, estimate)| self.set_dead_value(measure, estimate));
            notes.push(
                "the net died, so its long-run values are those of the marking that it died in; \
                 another seed may die in another, which replications up to a time would show"
                    .into(),
            );
        } else if self.observations.slices() < 2 * INTERVAL_BATCHES {
            notes.push("the run was stopped before it was long enough for an interval".into());
        } else {
            let (first, _) = self.warm_up();
            for (measure, estimate) in averages {
                let drifts = || {
                    warm_up_of(&self.observations, &self.estimator(measure))
                        > self.observations.slices() / 2
                };
                let verdict = self.judges[measure].verdict(
                    self.goal,
                    &self.observations,
                    first,
                    &self.estimator(measure),
                );
                let standing = match verdict.standing {
                    _ if (stopped != Stopped::Precision || !job.targets.contains(&measure))
                        && drifts() =>
                    {
                        Standing::Drifting
                    }
                    standing => standing,
                };
                self.set_value(measure, Verdict { standing, ..verdict }, first, estimate);
                if job.targets.contains(&measure)
                    && !(job.measures_all && (stopped == Stopped::Precision || notes.len() >= 5))
                {
                    let cause =
                        self.never_waits(measure).filter(|_| standing == Standing::Constant);
                    notes.extend(cause.or_else(|| self.explain(&estimate.name, standing, verdict)));
                }
            }
            if job.measures_all && job.measures.len() > 2 {
                notes.push("no measure was named, so all nodes are measured, and the small figures to less relative precision; name those that matter".into());
            }
            warm_up = Some(plan.clock.time(self.slice * first as Tick));
            notes.extend(self.growth_note().into_iter().chain(self.slowness_note()));
        }
        if stopped == Stopped::Budget {
            let gave_up =
                "the run was given up before its budget ran out, as more time would not help";
            notes.insert(
                0,
                if job.must_stop().is_some() {
                    "the budget ran out before the precision was reached"
                } else {
                    gave_up
                }
                .into(),
            );
        }
        Findings {
            complete: matches!(stopped, Stopped::Precision | Stopped::Dead),
            protocol: self.run.protocol(),
            device: self.run.device(),
            warm_up,
            notes,
            illustration: Illustration {
                curves: self.course(),
                history: self.history,
                ..Illustration::default()
            },
            ..Findings::new(stopped, sample, measures)
        }
    }

    fn set_dead_value(&self, measure: usize, estimate: &mut Estimate) {
        let (reading, probes) = (self.reading(), &self.plan.probes);
        let value = probes.formulas[measure].eval(&|&probe| match &probes.probes[probe] {
            Probe::Rate(terms) => {
                terms.iter().map(|&(factor, total)| factor * reading.level(total)).sum()
            }
            other => reading.probe(other),
        });
        estimate.value = value.is_finite().then_some(value);
    }

    fn set_value(&self, measure: usize, verdict: Verdict, first: usize, estimate: &mut Estimate) {
        let (Verdict { standing, value, half_width }, probes) = (verdict, &self.plan.probes);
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
        estimate.interval = match standing {
            Standing::Undefined => None,
            Standing::Drifting if self.growth.growing().next().is_some() => None,
            // A transition that has not fired may be rare rather than dead.
            Standing::Constant if value == 0.0 && self.plan.is_random() => {
                let time =
                    self.plan.clock.time(self.slice * (self.observations.slices() - first) as Tick);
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

    fn explain(&self, name: &str, standing: Standing, verdict: Verdict) -> Option<String> {
        let width = verdict.half_width / verdict.value.abs();
        Some(match standing {
            Standing::Precise => return None,
            Standing::Constant if !self.plan.is_random() => return None,
            Standing::Undefined => {
                format!("`{name}` has no value: it divides by something that is still 0")
            }
            Standing::Drifting => {
                format!("`{name}` is still drifting, so it may have no steady state")
            }
            Standing::Correlated => {
                format!(
                    "`{name}` changes too slowly for a run this short, so its interval may be too narrow"
                )
            }
            Standing::TooWide => format!(
                "`{name}` is known to ±{:.3}%; the precision asked for takes a run about {:.0} times as long",
                100.0 * width,
                powi(width / self.goal.precision, 2).ceil()
            ),
            Standing::Constant => {
                format!("`{name}` never varied; events too rare to show in this run could move it")
            }
            Standing::NearZero => {
                format!("`{name}` cannot be told from 0, so no relative precision applies to it")
            }
        })
    }

    /// A place that nothing takes from is usually a counter, and worth a word only if the run failed.
    fn growth_note(&self) -> Option<String> {
        let (plan, growing) = (self.plan, self.growth.growing());
        let queues = growing.clone().filter(|&(place, _)| !plan.graph.consumers[place].is_empty());
        let drifting = || !self.warm_up().1.is_empty();
        let places: Vec<_> = if queues.clone().next().is_none() && drifting() {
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

    fn slowness_note(&self) -> Option<String> {
        let names: Vec<&str> =
            self.slow_transitions().map(|(t, _)| self.plan.model.transition_names.get(t)).collect();
        (!names.is_empty()).then(|| {
            format!(
                "the run is short beside the delay of {}, whose effect the estimates may miss",
                listing(names)
            )
        })
    }
}
