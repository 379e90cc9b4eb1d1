//! Cutting a `race` net into blocks that settle every firing by themselves (Roy, section 3.1).
//!
//! A transition stays with every place that it takes from or reads, so only Deposits cross. One
//! that can fire in the instant in which it is enabled also stays with all that feeds those places,
//! so a Deposit can start and drop timers but never causes a firing at once.

use super::Plan;
use super::partition::{Node, neighbourly_order};
use crate::net::Memory;
use crate::net::model::Model;
use crate::net::rows::Rows;

#[derive(Debug)]
pub(crate) struct Blocks {
    /// The nodes of each block. Neighbouring blocks have numbers near each other.
    pub places: Rows<u32>,
    pub transitions: Rows<u32>,
    pub of_place: Vec<u32>,
    pub of_transition: Vec<u32>,
    /// Where each node stands among those of all blocks.
    pub place_position: Vec<u32>,
    pub transition_position: Vec<u32>,
    /// The distinct priorities, from the highest.
    pub priorities: Vec<i32>,
}

/// Whether a change of the marking can make a transition fire, or change its turn, in that same instant.
pub(crate) fn is_due_at_once(model: &Model, t: u32) -> bool {
    let (transition, race) = (model.transition(t), model.transition(t).race());
    model.timing(t).can_be_zero()
        || race.first == Some(0.0)
        || matches!(race.memory, Memory::Age | Memory::Redraw)
        || transition.weight.constant().is_none()
}

/// Whether a firing can concern the whole net.
pub(crate) fn ends_or_resamples(model: &Model) -> bool {
    let mut terms = model.transitions.iter().map(|transition| transition.race());
    model.stop.is_some() || terms.any(|x| x.stops_after.is_some() || x.memory == Memory::Resample)
}

/// Disjoint sets of numbers.
struct Sets(Vec<u32>);

impl Sets {
    fn find(&mut self, mut member: u32) -> u32 {
        while self.0[member as usize] != member {
            self.0[member as usize] = self.0[self.0[member as usize] as usize];
            member = self.0[member as usize];
        }
        member
    }

    fn join(&mut self, members: impl IntoIterator<Item = u32>) {
        members.into_iter().reduce(|a, b| {
            let (a, b) = (self.find(a), self.find(b));
            self.0[a.max(b) as usize] = a.min(b);
            a.min(b)
        });
    }
}

impl Blocks {
    /// One block, in which every node keeps its number.
    pub fn whole(plan: &Plan) -> Self {
        Self::new(
            &plan.model,
            1,
            vec![0; plan.model.tokens.len()],
            vec![0; plan.model.transitions.len()],
        )
    }

    /// As many blocks as there can be.
    pub fn finest(plan: &Plan) -> Self {
        let (model, graph) = (&plan.model, &plan.graph);
        if ends_or_resamples(model) {
            return Self::whole(plan);
        }
        let places = model.tokens.len() as u32;
        let mut sets = Sets((0..places + model.transitions.len() as u32).collect());
        let mut urgent = vec![false; places as usize];
        for t in model.transition_numbers() {
            sets.join(model.depends_on(t).chain([places + t]));
            if is_due_at_once(model, t) {
                model.depends_on(t).for_each(|place| urgent[place as usize] = true);
            }
        }
        for place in model.place_numbers() {
            // A place that nothing looks at costs no message if it stays with one that fills it.
            let unheard = plan.is_private(place) && graph.consumers[place].is_empty();
            let feeders = if urgent[place as usize] { usize::MAX } else { usize::from(unheard) };
            sets.join(
                graph.producers[place]
                    .iter()
                    .take(feeders)
                    .map(|arc| places + arc.transition)
                    .chain([place]),
            );
        }
        plan.probes.watches.iter().for_each(|watch| sets.join(watch.places.iter().copied()));
        // The immediate firings at time 0 have no timed firing whose stamp would order them.
        let tokens = |place: u32| model.tokens[place as usize];
        let at_start = model.transition_numbers().filter(|&t| {
            model.timing(t).is_immediate()
                && model.inputs[t].iter().all(|arc| tokens(arc.place) >= arc.count.into())
                && model.inhibitors[t].iter().all(|arc| tokens(arc.place) < arc.count.into())
        });
        sets.join(at_start.map(|t| places + t));

        let (mut numbers, mut count) = (vec![u32::MAX; sets.0.len()], 0);
        for node in neighbourly_order(plan) {
            let (Node::Place(member) | Node::Transition(member)) = node;
            let number = &mut numbers
                [sets.find(member + if node == Node::Place(member) { 0 } else { places }) as usize];
            if *number == u32::MAX {
                (*number, count) = (count, count + 1);
            }
        }
        let mut of_place: Vec<u32> =
            (0..numbers.len() as u32).map(|member| numbers[sets.find(member) as usize]).collect();
        let of_transition = of_place.split_off(places as usize);
        Self::new(model, count as usize, of_place, of_transition)
    }

    fn new(model: &Model, count: usize, of_place: Vec<u32>, of_transition: Vec<u32>) -> Self {
        let members = |blocks: &[u32]| {
            let rows = Rows::group(count, blocks.iter().copied().zip(0..));
            let mut positions = vec![0; blocks.len()];
            rows.items()
                .iter()
                .zip(0..)
                .for_each(|(&node, position): (&u32, u32)| positions[node as usize] = position);
            (rows, positions)
        };
        let ((places, place_position), (transitions, transition_position)) =
            (members(&of_place), members(&of_transition));
        let mut priorities: Vec<i32> =
            model.transitions.iter().map(|transition| transition.priority).chain([0]).collect();
        priorities.sort_unstable_by(|a, b| b.cmp(a));
        priorities.dedup();
        Self {
            places,
            transitions,
            of_place,
            of_transition,
            place_position,
            transition_position,
            priorities,
        }
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }
}
