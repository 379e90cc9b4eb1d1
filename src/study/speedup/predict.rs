//! Speedup on larger machines, from the dependencies within the run itself.

use std::time::Duration;

use super::curve::{Curve, Predicted, Prediction};
use super::schedule::{Delivery, Picoseconds, Piece, by_parts, by_stealing, critical_path};
use crate::api::{Engine, Error, RunFault, Simulation};
use crate::engine::parallel::DependencyGraph;
use crate::execution::division::{Division, blocks_as_asked};
use crate::execution::job::Job;
use crate::net::Firing;
use crate::plan::Plan;
use crate::plan::clock::{LAST_TICK, short};
use crate::plan::conflict_sets::ConflictSets;
use crate::plan::node_order::Node;
use crate::plan::partition::{Cut, MIN_GRAIN, Partition};

/// About what it takes for a message to reach a worker on another core and for that to act on it.
const HAND_OVER: Duration = Duration::from_nanos(500);

fn span(seconds: f64) -> Picoseconds {
    (seconds * 1e12) as Picoseconds
}

/// The work of a trace, and the length of its schedule on some processors or on any number.
trait Model {
    fn work(&self) -> Picoseconds;
    fn length(&self, processors: usize) -> Picoseconds;
    fn critical_path(&self) -> Picoseconds;
}

/// Processes that any processor may run.
struct Processes(Vec<Piece>);

impl Processes {
    /// All steps together take `work`.
    fn new(trace: &DependencyGraph, work: Picoseconds) -> Self {
        let units: Picoseconds =
            trace.steps.iter().map(|step| 1 + Picoseconds::from(step.firings)).sum();
        let (mut following, unit) = (vec![None; trace.nodes.len()], (work / units.max(1)).max(1));
        let steps = trace.steps.iter().enumerate().rev();
        let pieces = steps.map(|(number, step)| Piece {
            cost: unit * (1 + Picoseconds::from(step.firings)),
            successors: [following[step.sender as usize].replace(number as u32), step.effect],
        });
        let mut pieces: Vec<Piece> = pieces.collect();
        pieces.reverse();
        Self(pieces)
    }
}

impl Model for Processes {
    fn work(&self) -> Picoseconds {
        self.0.iter().map(|piece| piece.cost).sum()
    }

    fn length(&self, processors: usize) -> Picoseconds {
        by_stealing(&self.0, processors, span(HAND_OVER.as_secs_f64()))
    }

    fn critical_path(&self) -> Picoseconds {
        critical_path(&self.0)
    }
}

/// Conflict sets, which the engine's own partition deals out to the processors.
struct Sets<'a> {
    plan: &'a Plan,
    simulation: &'a Simulation,
    sets: ConflictSets,
    deliveries: Vec<Delivery>,
}

impl<'a> Sets<'a> {
    fn new(
        plan: &'a Plan,
        simulation: &'a Simulation,
        mut trace: DependencyGraph,
        work: Picoseconds,
    ) -> Self {
        let sets = ConflictSets::new(plan);
        trace.steps.retain(|step| step.is_deposit);
        trace.steps.sort_by_key(|step| step.stamp);
        let units =
            |firings: u32| if plan.model.firing == Firing::Race { firings.into() } else { 1 };
        let all: Picoseconds = trace.steps.iter().map(|step| units(step.firings)).sum();
        let set =
            |process: u32| trace.nodes[process as usize].map_or(0, |node: Node| sets.of(node));
        let mut stamp = None;
        let deliveries = trace.steps.iter().map(|step| Delivery {
            from: set(step.sender),
            to: set(trace.receivers[step.outlet as usize]),
            cost: (work / all.max(1)).max(1) * units(step.firings),
            tied: stamp.replace(step.stamp) == Some(step.stamp),
        });
        Self { plan, simulation, deliveries: deliveries.collect(), sets }
    }
}

impl Model for Sets<'_> {
    fn work(&self) -> Picoseconds {
        self.deliveries.iter().map(|delivery| delivery.cost).sum()
    }

    fn length(&self, processors: usize) -> Picoseconds {
        let cut = Cut { workers: processors, grain: self.simulation.grain };
        let Partition { blocks, tasks, sets } =
            Partition::coarse(self.plan, self.sets.clone(), cut);
        // Tasks with numbers near each other are neighbours.
        let mut of_block = vec![0; blocks.len()];
        for (task, block) in
            tasks.items().iter().enumerate().filter_map(|(x, member)| Some((x, member.block()?)))
        {
            of_block[block as usize] = (task * processors.min(tasks.len()) / tasks.len()) as u32;
        }
        let mut of_set = vec![0; sets.sizes.len()];
        let nodes = (sets.of_place.iter().zip(&blocks.of_place))
            .chain(sets.of_transition.iter().zip(&blocks.of_transition));
        nodes.for_each(|(&set, &block)| of_set[set as usize] = of_block[block as usize]);
        let costs = [self.simulation.message_work, HAND_OVER].map(|cost| span(cost.as_secs_f64()));
        by_parts(&self.deliveries, &of_set, costs.into())
    }

    fn critical_path(&self) -> Picoseconds {
        by_parts(&self.deliveries, &Vec::from_iter(0..self.sets.sizes.len() as u32), (0, 0))
    }
}

/// `None` if the run was stopped, or has no firing.
pub(super) fn predict(
    simulation: &Simulation,
    curve: &Curve,
    processors: &[usize],
) -> Result<Option<Prediction>, Error> {
    let job = Job::new(simulation)?;
    let (plan, one) = (job.first_plan(), curve.measured[0]);
    if curve.engine == Engine::Blocks {
        let (simple, workers) = (plan.simplified(), simulation.most_threads().max(2));
        let plan = simple.as_ref().unwrap_or(&plan);
        let division = |workers: usize| {
            blocks_as_asked(plan, simulation, Cut { workers, grain: simulation.grain }).0
        };
        if matches!(division(workers), Division::Halos(_)) {
            return Ok(of_halos(&job, curve, processors, division));
        }
    }
    if plan.need_for_kernel().is_some() {
        return Ok(None);
    }
    let until = plan.clock.tick_at(curve.time).map_or(LAST_TICK, short);
    let trace = DependencyGraph::record(
        &plan,
        simulation.shortcuts,
        job.streams(0),
        until,
        &job.control.stop,
    )
    .map_err(|fault| RunFault::new(&fault, &plan))?;
    let firings = trace.firings;
    let work = span(one.seconds * firings as f64 / curve.firings.max(1) as f64);
    let model: Box<dyn Model> = match curve.engine == Engine::Blocks {
        true => Box::new(Sets::new(&plan, simulation, trace, work)),
        false => Box::new(Processes::new(&trace, work)),
    };
    // With no message at all, everything happens in one process.
    let speedup =
        |length: Picoseconds| if length == 0 { 1.0 } else { model.work() as f64 / length as f64 };
    let point = |&processors: &usize| {
        let speedup = job.control.reason().is_none().then(|| speedup(model.length(processors)))?;
        Some(Predicted { processors, speedup, over_seq: one.over_seq.map(|x| x * speedup) })
    };
    let points = processors.iter().map(point).collect::<Option<_>>().filter(|_| firings > 0);
    let ceiling = speedup(model.critical_path());
    Ok(points.map(|points| Prediction { points, ceiling, firings, hand_over: HAND_OVER }))
}

/// Blocks with halos wait only at the ends of windows, so the largest with its halo sets the pace.
fn of_halos(
    job: &Job<'_>,
    curve: &Curve,
    processors: &[usize],
    division: impl Fn(usize) -> Division,
) -> Option<Prediction> {
    let point = |&processors: &usize| {
        let speedup = match job.control.reason().is_none().then(|| division(processors))? {
            Division::Halos(halos) => halos.speedup(processors),
            _ => 1.0,
        };
        let over_seq = curve.measured[0].over_seq.map(|x| x * speedup);
        Some(Predicted { processors, speedup, over_seq })
    };
    let points: Vec<Predicted> = processors.iter().map(point).collect::<Option<_>>()?;
    // No block is smaller than the grain, so more processors than these would have nothing to do.
    let most = point(&(job.options.net.model.nodes() / MIN_GRAIN).max(2))?;
    let ceiling = points.iter().map(|point| point.speedup).fold(most.speedup, f64::max);
    Some(Prediction { points, ceiling, firings: curve.firings, hand_over: Duration::ZERO })
}

/// Chains need nothing from each other, and all are about as long. So the processor that gets the
/// most of them sets the pace.
pub(super) fn of_chains(curve: &Curve, processors: &[usize]) -> Prediction {
    let point = |&processors: &usize| {
        let speedup = curve.chains as f64 / curve.chains.div_ceil(processors as u64) as f64;
        Predicted { processors, speedup, over_seq: Some(speedup) }
    };
    let (points, ceiling) = (processors.iter().map(point).collect(), curve.chains as f64);
    Prediction { points, ceiling, firings: curve.firings, hand_over: Duration::ZERO }
}
