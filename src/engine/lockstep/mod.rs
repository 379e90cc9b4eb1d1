//! The `lockstep` engine: one clock for the whole net, and passes over arrays at each of its steps.
//!
//! A step costs the same however many transitions fire in it, so it suits nets in which many do.
//! The arrays are cut into *shards*, and the shards of one pass may run on different threads.

mod arc_matrix;
mod hold;
mod passes;
mod race;

use std::sync::Arc;

use super::Run;
use crate::net::Firing;
use crate::net::math::gcd;
use crate::net::names::listing;
use crate::plan::Plan;
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;

/// With fewer for each thread, moving the arrays between caches costs more than a thread gives.
const TRANSITIONS_PER_THREAD: usize = 25_000;

/// How many of these threads a net can keep busy. A `race` net has more to do for each node.
pub(crate) fn useful_threads(plan: &Plan, threads: usize) -> usize {
    let least = TRANSITIONS_PER_THREAD / if plan.model.firing == Firing::Hold { 1 } else { 10 };
    threads.min(plan.model.transitions.len() / least).max(1)
}

/// Why the engine cannot take a net, if it cannot.
pub(crate) fn refusal(plan: &Plan) -> Option<String> {
    let model = &plan.model;
    if let Some(cause) = plan.need_for_kernel() {
        return Some(format!("the `lockstep` engine cannot run this net: {cause}"));
    }
    let varying = model.transition_numbers().filter(|&t| !model.varying[t].is_empty());
    (model.firing == Firing::Hold && !model.varying.items().is_empty()).then(|| {
        let names = listing(varying.map(|t| model.transition_names.get(t)));
        format!("under the `hold` rule the `lockstep` engine needs arcs of fixed count, and those of {names} read the marking")
    })
}

/// The greatest length of which all delays are multiples, if they take only given values.
pub(crate) fn grid(plan: &Plan) -> Option<Tick> {
    let mut grid = 0;
    for timing in &plan.model.timings {
        let delay = timing.fixed().filter(|delay| delay.is_discrete())?;
        grid = delay.exact_values().iter().map(|&x| plan.clock.delay(x)).fold(grid, gcd);
    }
    let firsts = plan.model.transitions.iter().filter_map(|transition| transition.race().first);
    Some(firsts.map(|first| plan.clock.delay(first)).fold(grid, gcd).max(1))
}

/// A run at time 0.
pub(crate) fn lockstep(plan: Arc<Plan>, threads: usize, streams: Streams) -> Box<dyn Run> {
    match plan.model.firing {
        Firing::Hold => Box::new(hold::HoldRun::new(plan, threads, streams)),
        Firing::Race => Box::new(race::RaceRun::new(plan, threads, streams)),
    }
}
