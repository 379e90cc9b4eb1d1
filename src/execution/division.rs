//! How the `blocks` engine cuts a net: between conflict sets where that gives lookahead, else
//! through them with halos, and else not at all.

use std::sync::Arc;

use crate::api::Simulation;
use crate::plan::Plan;
use crate::plan::conflict_sets::ConflictSets;
use crate::plan::halos::{Cores, Halos};
use crate::plan::partition::{Cut, Partition};

/// The most that one conflict set may have of the nodes, and the borders of the arcs.
const LARGEST_SET: f64 = 0.75;
const LONGEST_BORDER: f64 = 0.04;
/// If the user asks for blocks, only a longer border than this is sure to lose.
const LONGEST_ASKED_BORDER: f64 = 0.25;
/// With less lookahead than this share of the shortest typical delay, blocks can only take turns.
const LEAST_LOOKAHEAD: f64 = 0.01;
/// A conflict set of this many even shares of the net is worth cutting through.
const UNEVEN_SET: f64 = 1.25;
/// A larger conflict set is no small neighbourhood.
const MOST_LOCAL_NODES: f64 = 200.0;
/// Halos must promise this much.
const LEAST_SPEEDUP: f64 = 1.05;

/// How the net is divided among the tasks of a run.
#[derive(Debug, Clone)]
pub(crate) enum Division {
    Whole,
    Processes(Arc<Partition>),
    Halos(Arc<Halos>),
}

impl Division {
    /// `None` for the whole net.
    pub fn tasks(&self) -> Option<usize> {
        match self {
            Self::Whole => None,
            Self::Processes(partition) => Some(partition.tasks.len()),
            Self::Halos(halos) => Some(halos.len()),
        }
    }
}

/// Blocks of whole conflict sets, by what speaks against them.
enum SetBlocks {
    Good(Partition),
    /// With the share of the arcs that cross it.
    LongBorder(Partition, f64),
    /// One is much larger than the rest.
    Uneven(Partition),
    NoLookahead(Partition),
    /// With the share of the nodes that the largest set has.
    LargeSet(f64),
}

impl SetBlocks {
    fn of(plan: &Plan, cut: Cut) -> Self {
        let (sets, nodes) = (ConflictSets::new(plan), plan.model.nodes());
        let largest =
            sets.sizes.iter().copied().max().map_or(1.0, |size| f64::from(size) / nodes as f64);
        if largest > LARGEST_SET {
            return Self::LargeSet(largest);
        }
        let partition = Partition::coarse(plan, sets, cut);
        let is_uneven = largest * cut.tasks(nodes) as f64 > UNEVEN_SET;
        // What surrounds a set that spreads over the net is cut off from it all along the way.
        let is_spread = largest * nodes as f64 > MOST_LOCAL_NODES;
        match partition.border(plan) {
            (border, _) if is_spread && border > LONGEST_BORDER => Self::LargeSet(largest),
            (_, lookahead) if lookahead < LEAST_LOOKAHEAD => Self::NoLookahead(partition),
            (border, _) if border > LONGEST_BORDER => Self::LongBorder(partition, border),
            _ if is_uneven => Self::Uneven(partition),
            _ => Self::Good(partition),
        }
    }

    /// Blocks with halos in their place, or why there are none.
    fn halos(&self, plan: &Plan, cut: Cut) -> Result<Halos, &'static str> {
        let parts = cut.tasks(plan.model.nodes());
        let cores = match self {
            _ if parts < 2 || cut.workers < 2 => {
                return Err("halos need several threads and a large net");
            }
            Self::NoLookahead(partition)
                if partition.blocks.len() == parts
                    && is_even(partition)
                    && partition.blocks.crossing_share(plan) <= LONGEST_BORDER =>
            {
                Cores::new(plan, Arc::clone(&partition.blocks))
            }
            _ => Cores::cut(plan, cut),
        };
        let halos = Halos::fit(plan, cores, None)?;
        match halos.speedup(cut.workers) > LEAST_SPEEDUP {
            true => Ok(halos),
            false => Err("halos would take as much work as they save"),
        }
    }

    fn best(self, plan: &Plan, cut: Cut) -> Result<Division, String> {
        let halos = match self {
            Self::Good(partition) => return Ok(Division::Processes(Arc::new(partition))),
            _ => self.halos(plan, cut),
        };
        let second = match halos {
            Ok(halos) => return Ok(Division::Halos(Arc::new(halos))),
            Err(cause) => cause,
        };
        let first = match self {
            Self::Good(x) | Self::Uneven(x) => return Ok(Division::Processes(Arc::new(x))),
            Self::LongBorder(_, share) => {
                format!("{:.0}% of the arcs would cross between blocks", 100.0 * share)
            }
            Self::NoLookahead(_) => "there would be no lookahead between blocks".into(),
            Self::LargeSet(share) => {
                format!("one conflict set has {:.0}% of the nodes", 100.0 * share)
            }
        };
        Err(format!("{first}, and {second}"))
    }
}

fn is_even(partition: &Partition) -> bool {
    let sizes = partition.blocks.sizes();
    let mean = sizes.iter().sum::<usize>() as f64 / sizes.len() as f64;
    sizes.iter().all(|&size| size as f64 <= 1.05 * mean)
}

/// The blocks that promise the most speed, or why none would be faster than one kernel.
pub(crate) fn best_blocks(plan: &Plan, cut: Cut) -> Result<Division, String> {
    SetBlocks::of(plan, cut).best(plan, cut)
}

/// The blocks of a user who has asked for that engine, and why there is just one if that is so.
pub(crate) fn blocks_as_asked(
    plan: &Plan,
    options: &Simulation,
    cut: Cut,
) -> (Division, Option<String>) {
    let nodes = plan.model.nodes();
    let of_sets = |cut: Cut| {
        Division::Processes(Arc::new(Partition::coarse(plan, ConflictSets::new(plan), cut)))
    };
    let has_risk = options.risk > 0.0 || plan.model.transitions.iter().any(|x| x.risk > Some(0.0));
    // A grain or a halo is a wish for several blocks, also on one core or for a small net.
    let workers = if cut.grain.is_some() { cut.workers.max(2) } else { cut.workers };
    let cut = Cut { workers, ..cut };
    let halves = (cut.tasks(nodes) < 2).then(|| nodes.div_ceil(2).max(1));
    let two_or_more = Cut { grain: cut.grain.or(halves), ..cut };
    let best = match options.halo {
        Some(depth) => Halos::fit(plan, Cores::cut(plan, two_or_more), Some(depth))
            .map(|halos| Division::Halos(Arc::new(halos)))
            .map_err(String::from),
        None if cut.tasks(nodes) < 2 || nodes as f64 <= MOST_LOCAL_NODES => Ok(of_sets(cut)),
        None => match SetBlocks::of(plan, cut) {
            // A risk may give lookahead, and whoever names a grain wants blocks of that size.
            SetBlocks::NoLookahead(x) if has_risk => Ok(Division::Processes(Arc::new(x))),
            SetBlocks::LongBorder(x, share)
                if share < LONGEST_ASKED_BORDER || options.grain.is_some() =>
            {
                Ok(Division::Processes(Arc::new(x)))
            }
            sets => sets.best(plan, cut),
        },
    };
    match best {
        Ok(division) => (division, None),
        Err(cause) => (of_sets(Cut { workers: 1, grain: Some(usize::MAX) }), Some(cause)),
    }
}
