//! What a net's structure says before it is run.

use std::sync::Arc;

use crate::analysis::algebra::Vector;
use crate::analysis::class::Class;
use crate::analysis::graph::Graph;
use crate::analysis::invariants::{Conservation, Semiflows};
use crate::analysis::skeleton::Skeleton;
use crate::analysis::traps::traps;
use crate::analysis::warnings::{Warning, warnings};
use crate::api::simulation::cores;
use crate::execution::division::Division;
use crate::execution::engine_choice::blocks_or_seq;
use crate::net::names::listing;
use crate::net::{Firing, Net};
use crate::plan::clock::TimeRange;
use crate::plan::conflict_sets::{ConflictSets, is_due_at_once};
use crate::plan::partition::{Cut, MIN_GRAIN, Partition};
use crate::plan::{Conflict, Plan};

/// Finds a net's [`Structure`].
///
/// ```
/// use parapetri::{Check, Reader};
///
/// let text = "place Up = 3, Down
///     transition Fail { delay exponential(mean = 9); in Up; out Down }
///     transition Repair { delay constant(1); in Down; out Up }";
/// let structure = Check::new(&Reader::new().parse(text)?).run();
/// assert_eq!(structure.well_formed, Some(true));
/// assert_eq!(structure.place_invariants.found[0].to_string(), "Up + Down = 3");
/// assert_eq!(structure.bounds, [Some(3), Some(3)]);
/// # Ok::<(), parapetri::NetError>(())
/// ```
#[derive(Debug, Clone)]
#[must_use]
pub struct Check {
    net: Net,
    threads: usize,
}

/// A weighted sum of places that no firing changes, or of firings that changes no place.
/// It prints as a sum. Its numbers are in decimal digits, since they can be of any size.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Invariant {
    /// Each node's name and weight. `Fork(Disk)` is the branch of `Fork` to `Disk`.
    pub terms: Vec<(String, String)>,
    /// For places, the sum in every marking. Under `hold`, tokens in a firing still count.
    pub tokens: Option<String>,
}

/// The invariants without negative weights that have no other among their nodes.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Invariants {
    /// In the order of their nodes.
    pub found: Vec<Invariant>,
    /// Whether the search came to its end, so that there are no others.
    pub complete: bool,
}

/// How the `blocks` engine would cut a net.
#[derive(Debug, Clone, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Split {
    /// The threads that it is cut for.
    pub threads: usize,
    /// The number of sets of nodes that cannot be cut.
    pub sets: usize,
    /// The nodes in the largest of those.
    pub largest_set: usize,
    /// What keeps that set together.
    pub held_by: Option<String>,
    /// The nodes in each block.
    pub blocks: Vec<usize>,
    /// The share of output arcs that cross between blocks.
    pub border: f64,
    /// The least lookahead along those, as a share of the shortest typical delay.
    pub lookahead: Option<f64>,
    /// Whether a long run is likely to gain from being cut.
    pub gains: bool,
    /// Why, or why not.
    pub reason: String,
}

/// What a [`Check`] found. It prints as a report. Timing plays no part in the classes and invariants.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Structure {
    /// The arcs of all kinds.
    pub arcs: usize,
    /// The nodes in each conflict set, the largest first. A set has the transitions that compete
    /// for tokens, and their input places.
    pub conflict_sets: Vec<usize>,
    /// Whether it is free choice, and each firing takes one token and gives one.
    pub state_machine: bool,
    /// Whether it is free choice, and each place has one arc in and one out.
    pub marked_graph: bool,
    /// Whether transitions that share an input place share all, all counts are 1, and there are
    /// no guards and no inhibitor arcs.
    pub free_choice: bool,
    /// Whether it is connected, and some marking makes it live and bounded. `None` where the rank
    /// theorem does not apply or reached its limit.
    pub well_formed: Option<bool>,
    /// The reason for that.
    pub reason: String,
    /// The S-invariants.
    pub place_invariants: Invariants,
    /// The T-invariants.
    pub transition_invariants: Invariants,
    /// For each place, the most tokens that the S-invariants allow.
    pub bounds: Vec<Option<u64>>,
    /// The places that a simulation need not check: server limits, and those that hold nothing back.
    pub needless_places: Vec<String>,
    /// How it would be partitioned.
    pub split: Split,
    /// What its author may not have meant.
    pub warnings: Vec<Warning>,
    /// Where an analysis reached its limit, or left something out.
    pub notes: Vec<String>,
    pub(crate) net: Net,
}

impl Check {
    /// A check that partitions for the machine's cores, and for two at least.
    pub fn new(net: &Net) -> Self {
        Self { net: net.clone(), threads: cores().max(2) }
    }

    /// The threads to partition for.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: threads.max(1), ..self }
    }

    /// Each costly part stops after about a second of work, or more for a large net, and says so.
    pub fn run(&self) -> Structure {
        let model = &self.net.model;
        let plan =
            Plan::new(Arc::clone(model), &model.measures, Conflict::Weighted, TimeRange::default());
        // The plan's graph has nodes for the schedules.
        let own_graph = plan.schedule_nodes().map(|_| Graph::of(model));
        let (skeleton, graph) = (Skeleton::of(model), own_graph.as_ref().unwrap_or(&plan.graph));
        let (Class { state_machine, marked_graph, free_choice, well_formed, reason }, conservation) =
            (Class::of(&skeleton), Conservation::of(&skeleton));
        let (cycles, (mut warnings, saw_all)) =
            (Semiflows::of_transitions(&skeleton), warnings(&skeleton, graph, &conservation));
        warnings.splice(..0, traps(model, graph));
        let notes = [
            (
                !conservation.invariants.is_complete,
                "the search for S-invariants reached its limit, so there may be more, and tighter bounds",
            ),
            (
                !cycles.is_complete,
                "the search for T-invariants reached its limit, so there may be more",
            ),
            (!saw_all, "the search for confusion reached its limit"),
            (
                !model.varying.items().is_empty(),
                "the invariants leave out the nodes at arcs whose count reads the marking",
            ),
        ];
        let mut conflict_sets = Vec::from_iter(
            skeleton.sizes.iter().filter(|x| x[1] > 0).map(|x| (x[0] + x[1]) as usize),
        );
        conflict_sets.sort_unstable_by(|a, b| b.cmp(a));
        let simple = plan.simplified();
        let is_needless = |&place: &u32| {
            simple
                .as_ref()
                .is_some_and(|x| x.graph.consumers[place].len() < plan.graph.consumers[place].len())
        };
        let tokens = conservation.tokens.iter().map(|tokens| Some(tokens.to_string()));
        Structure {
            arcs: model.arcs(),
            conflict_sets,
            state_machine,
            marked_graph,
            free_choice,
            well_formed,
            reason,
            place_invariants: named(&conservation.invariants, tokens, |place| {
                model.place_names.get(place).into()
            }),
            transition_invariants: named(&cycles, std::iter::repeat(None), |mode| {
                skeleton.name(skeleton.modes[mode as usize])
            }),
            bounds: model
                .place_numbers()
                .map(|place| conservation.bound(place)?.try_into().ok())
                .collect(),
            needless_places: model
                .place_numbers()
                .filter(is_needless)
                .map(|place| model.place_names.get(place).into())
                .collect(),
            split: split(simple.as_ref().unwrap_or(&plan), self.threads),
            warnings,
            notes: notes.iter().filter(|note| note.0).map(|note| note.1.into()).collect(),
            net: self.net.clone(),
        }
    }
}

fn named(
    semiflows: &Semiflows,
    tokens: impl Iterator<Item = Option<String>>,
    name: impl Fn(u32) -> String,
) -> Invariants {
    let terms = |weights: &Vector| {
        weights.0.iter().map(|(node, weight)| (name(*node), weight.to_string())).collect()
    };
    let found = semiflows
        .found
        .iter()
        .zip(tokens)
        .map(|(weights, tokens)| Invariant { terms: terms(weights), tokens });
    Invariants { found: found.collect(), complete: semiflows.is_complete }
}

fn split(plan: &Plan, threads: usize) -> Split {
    let (choice, nodes) = (blocks_or_seq(plan, threads, None), plan.model.nodes());
    let gains = choice.division.tasks().is_some();
    let partition = match &choice.division {
        Division::Processes(partition) => Arc::clone(partition),
        _ => {
            let grain = (nodes / MIN_GRAIN < threads).then(|| nodes.div_ceil(threads));
            Arc::new(Partition::coarse(
                plan,
                ConflictSets::new(plan),
                Cut { workers: threads, grain },
            ))
        }
    };
    let (sets, (border, lookahead)) = (&partition.sets, partition.border(plan));
    let (blocks, border, lookahead) = match &choice.division {
        Division::Halos(halos) => {
            (&halos.cores.blocks, halos.cores.blocks.crossing_share(plan), 0.0)
        }
        _ => (&partition.blocks, border, lookahead),
    };
    let (largest, &size) =
        (0..).zip(&sets.sizes).min_by_key(|x| std::cmp::Reverse(x.1)).expect("a net has a node");
    Split {
        threads,
        sets: sets.sizes.len(),
        largest_set: size as usize,
        held_by: held_by(plan, sets, largest),
        blocks: blocks.sizes(),
        border,
        lookahead: lookahead.is_finite().then_some(lookahead),
        gains,
        reason: choice.reason.unwrap_or_default(),
    }
}

/// Why a set has more than one transition.
fn held_by(plan: &Plan, sets: &ConflictSets, set: u32) -> Option<String> {
    let (model, graph) = (&plan.model, &plan.graph);
    if model.firing == Firing::Race && plan.ends_or_resamples {
        return Some("a `stop` or `resample` memory concerns the whole net".into());
    }
    let is_member = |place: &u32| sets.of_place[*place as usize] == set;
    let users = |&place: &u32| {
        graph.consumers[place].len() + graph.inhibited[place].len() + graph.readers[place].len()
    };
    let mut shared =
        Vec::from_iter(model.place_numbers().filter(|place| is_member(place) && users(place) > 1));
    shared.sort_by_key(|place| std::cmp::Reverse(users(place)));
    let members = Vec::from_iter(
        model.transition_numbers().filter(|&t| sets.of_transition[t as usize] == set),
    );
    let is_urgent = |&&t: &&u32| {
        if model.firing == Firing::Race {
            is_due_at_once(model, t)
        } else {
            plan.may_loop[t as usize]
        }
    };
    let urgent = listing(members.iter().filter(is_urgent).map(|&t| model.transition_names.get(t)));
    let is_watched = plan
        .probes
        .watches
        .iter()
        .any(|watch| watch.places.len() > 1 && is_member(&watch.places[0]));
    let causes = [
        (!shared.is_empty()).then(|| {
            format!(
                "its transitions share {}",
                listing(shared.iter().map(|&x| model.place_names.get(x)))
            )
        }),
        (!urgent.is_empty()).then(|| {
            format!("a transition stays with those that can fire at once after it: {urgent}")
        }),
        is_watched.then(|| "a measure follows several of its places at once".into()),
    ];
    (members.len() > 1).then(|| Vec::from_iter(causes.into_iter().flatten()).join("; "))
}
