//! Schedules, turned into what every engine has: a place and a transition.
//!
//! The transition fires whenever a schedule changes, before all others in that instant. The place
//! counts those changes, and each schedule becomes a [`Lookup`] of that count.

use std::sync::Arc;

use hashbrown::HashMap;

use super::clock::{Clock, LongTick};
use super::intensity::follows_clock;
use crate::net::delay_form::Form;
use crate::net::expr::{Binary, Expr, MarkingExpr};
use crate::net::math::gcd;
use crate::net::measure::{Measure, Statistic};
use crate::net::model::{self, Model, Transition};
use crate::net::schedule::{Lookup, Schedule};
use crate::net::timing::Timing;

/// The most changes before all schedules repeat together, and the most values in all lookups.
const MOST_CHANGES: LongTick = 4_000_000;
const MOST_VALUES: usize = 50_000_000;

/// The nodes that were added. They are the last of their model.
#[derive(Debug, Clone)]
pub(crate) struct ScheduleNodes {
    pub place: u32,
    pub transition: u32,
    pub lookups: Vec<Arc<Lookup>>,
}

/// A net and its measures without schedules, except in the rates that have an
/// [`Intensity`](super::intensity::Intensity).
pub(super) struct Lowered {
    pub model: Model,
    pub measures: Vec<Measure>,
    pub nodes: ScheduleNodes,
}

/// A schedule on a clock. The values are bits, so that equal schedules can be found by hashing.
#[derive(PartialEq, Eq, Hash)]
struct Steps {
    steps: Vec<(LongTick, u64)>,
    period: Option<LongTick>,
}

impl Steps {
    fn of(schedule: &Schedule, clock: Clock) -> Self {
        let steps = schedule.steps().iter().map(|x| (clock.long_delay(x.0), x.1.to_bits()));
        Self { steps: steps.collect(), period: schedule.period().map(|x| clock.long_delay(x)) }
    }

    fn at(&self, time: LongTick) -> f64 {
        let phase = self.period.map_or(time, |period| time % period);
        f64::from_bits(self.steps[self.steps.partition_point(|step| step.0 <= phase) - 1].1)
    }
}

/// When any schedule changes, until all repeat together.
struct Timeline {
    /// They start with 0.
    times: Vec<LongTick>,
    /// The position of the last change of the schedules without a period.
    repeats_from: usize,
    /// The common period of the others.
    period: Option<LongTick>,
}

impl Timeline {
    /// `None` if there are too many changes.
    fn of(all: &[&Steps]) -> Option<Self> {
        let once = all.iter().filter(|x| x.period.is_none());
        let settled = once.flat_map(|x| x.steps.last()).map(|last| last.0).max().unwrap_or(0);
        let mut period = None;
        for own in all.iter().filter_map(|x| x.period) {
            period = Some(period.map_or(Some(own), |all| own.checked_mul(all / gcd(all, own)))?);
        }
        let (end, mut times) = (settled.checked_add(period.unwrap_or(1))?, Vec::new());
        for Steps { steps, period } in all {
            let cycles = period.map_or(1, |period| end.div_ceil(period));
            if cycles.checked_mul(steps.len() as LongTick)? > MOST_CHANGES {
                return None;
            }
            let starts = (0..cycles).map(|cycle| cycle * period.unwrap_or(0));
            times.extend(starts.flat_map(|start| steps.iter().map(move |step| start + step.0)));
            times.retain(|&time| time < end);
            times.sort();
            times.dedup();
            if times.len() as LongTick > MOST_CHANGES || times.len() * all.len() > MOST_VALUES {
                return None;
            }
        }
        Some(Self { repeats_from: times.partition_point(|&time| time < settled), times, period })
    }

    fn lookup(&self, number: usize, values: impl Iterator<Item = f64>) -> Arc<Lookup> {
        let (number, repeats_from) = (number as u32, self.repeats_from);
        let values = Vec::from_iter(values);
        let largest = values.iter().fold(0.0, |largest, value| value.abs().max(largest));
        Arc::new(Lookup { number, values, repeats_from, largest })
    }

    /// From each change to the next, in ticks.
    fn gaps(&self) -> impl Iterator<Item = LongTick> {
        let end = self.times[self.repeats_from] + self.period.unwrap_or(1);
        let next = self.times[1..].iter().copied().chain([end]);
        self.times.iter().zip(next).map(|(time, next)| next - time)
    }
}

fn for_each_schedule(expr: &mut MarkingExpr, visit: &mut impl FnMut(&mut MarkingExpr)) {
    match expr {
        Expr::Schedule(_) => visit(expr),
        _ => expr.parts_mut().iter_mut().for_each(|part| for_each_schedule(part, visit)),
    }
}

fn for_each_in_measure(formula: &mut Expr<Statistic>, visit: &mut impl FnMut(&mut MarkingExpr)) {
    match formula {
        Expr::Leaf(x) => x.expr_mut().into_iter().for_each(|x| for_each_schedule(x, visit)),
        _ => formula.parts_mut().iter_mut().for_each(|part| for_each_in_measure(part, visit)),
    }
}

/// Visits each schedule that is to become a lookup.
fn for_all(model: &mut Model, measures: &mut [Measure], visit: &mut impl FnMut(&mut MarkingExpr)) {
    let firing = model.firing;
    let timings = model.timings.iter_mut().filter(|timing| !follows_clock(timing, firing));
    let own = model
        .transitions
        .iter_mut()
        .flat_map(|x| x.guard.as_deref_mut().into_iter().chain([&mut x.weight]));
    let counts = model.varying.items_mut().iter_mut().map(|x| &mut x.count);
    let all =
        timings.flat_map(Timing::arguments_mut).chain(own).chain(counts).chain(&mut model.stop);
    all.for_each(|expr| for_each_schedule(expr, visit));
    measures.iter_mut().for_each(|measure| for_each_in_measure(&mut measure.formula, visit));
}

/// The times of a net's schedules, which its clock should hold exactly.
pub(super) fn exact_times(model: &Model) -> Vec<f64> {
    fn add<'a>(expr: &'a MarkingExpr, all: &mut Vec<&'a Arc<Schedule>>) {
        match expr {
            Expr::Schedule(x) if all.last().is_some_and(|last| Arc::ptr_eq(last, x)) => {}
            Expr::Schedule(x) => all.push(x),
            _ => expr.parts().iter().for_each(|part| add(part, all)),
        }
    }
    let mut all = Vec::new();
    model.all_expressions().for_each(|expr| add(expr, &mut all));
    all.iter().flat_map(|x| x.steps().iter().map(|step| step.0).chain(x.period())).collect()
}

/// `None` if there is nothing to do.
pub(super) fn lowered(
    model: &Model,
    measures: &[Measure],
    clock: Clock,
) -> Result<Option<Lowered>, String> {
    if !model.reads_clock() && !measures.iter().any(Measure::reads_clock) {
        return Ok(None);
    }
    let (mut model, mut measures) = (model.clone(), measures.to_vec());
    // The number of each distinct schedule, also by the address that its users share.
    let (mut numbers, mut by_address) = (HashMap::new(), HashMap::new());
    for_all(&mut model, &mut measures, &mut |expr| {
        let (Expr::Schedule(schedule), next) = (expr, numbers.len()) else { return };
        let number = || *numbers.entry(Steps::of(schedule, clock)).or_insert(next);
        by_address.entry(Arc::as_ptr(schedule)).or_insert_with(number);
    });
    if numbers.is_empty() {
        return Ok(None);
    }
    let mut distinct = Vec::from_iter(numbers.keys());
    distinct.sort_by_key(|&steps| numbers[steps]);
    let timeline = Timeline::of(&distinct).ok_or(
        "the schedules change too often before they all repeat together; give them periods that divide one another",
    )?;
    let mut lookups = Vec::from_iter(distinct.iter().enumerate().map(|(number, steps)| {
        timeline.lookup(number, timeline.times.iter().map(|&time| steps.at(time)))
    }));
    let (place, transition) = (model.tokens.len() as u32, model.transitions.len() as u32);
    for_all(&mut model, &mut measures, &mut |expr| {
        let Expr::Schedule(schedule) = expr else { return };
        *expr = Expr::Lookup(Arc::clone(&lookups[by_address[&Arc::as_ptr(schedule)]]), place);
    });
    let gaps = timeline.lookup(lookups.len(), timeline.gaps().map(|ticks| clock.time(ticks)));
    let changes = timeline.period.is_none().then(|| timeline.times.len() - 1);
    add_nodes(&mut model, Arc::clone(&gaps), changes);
    lookups.push(gaps);
    Ok(Some(Lowered { model, measures, nodes: ScheduleNodes { place, transition, lookups } }))
}

/// `changes` is the number of firings, unless they go on for good.
fn add_nodes(model: &mut Model, gaps: Arc<Lookup>, changes: Option<usize>) {
    let place = model.tokens.len() as u32;
    for names in [&mut model.place_names, &mut model.transition_names] {
        (0..).find_map(|marks| names.add(&format!("schedule{}", "'".repeat(marks))));
    }
    model.tokens.push(0);
    let is_early = |changes: usize| {
        Box::new(Expr::binary(Binary::Less, Expr::Leaf(place), Expr::Number(changes as f64)))
    };
    model.transitions.push(Transition {
        timing: model.timings.len() as u32,
        servers: 1,
        priority: i32::MAX,
        weight: Expr::Number(1.0),
        guard: changes.map(is_early),
        risk: None,
        race: None,
    });
    let arguments = vec![Expr::Lookup(gaps, place)];
    model.timings.push(Timing::Varying { form: Form::CONSTANT, arguments });
    model.inputs.push([]);
    model.inhibitors.push([]);
    model.outputs.push([model::Arc { place, count: 1 }]);
    model.branches.push([]);
    model.varying.push([]);
}
