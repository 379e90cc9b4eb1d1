//! Place and transition processes, and the channels of their handshake.

use super::directory::Directory;
use crate::analysis::concurrency::most_under_way;
use crate::engine::parallel::process::{
    Firings, Forwarder, InputPlace, LogicalProcess, OutputTransition, Place, Transition,
};
use crate::engine::parallel::runtime::TopologyBuilder;
use crate::net::model::Model;
use crate::net::rows::Rows;
use crate::plan::clock::Tick;
use crate::plan::partition::Member;
use crate::plan::stream::Streams;
use crate::plan::{Conflict, Plan};

/// A place before a transition, with the counts of the input and the inhibitor arc (0 for none).
#[derive(Debug, Clone, Copy, Default)]
struct Precondition {
    place: u32,
    transition: u32,
    needs: u32,
    inhibited_from: u32,
}

/// Those with an input arc come first, in the order of the arcs.
fn preconditions(model: &Model, transition: u32) -> impl Iterator<Item = Precondition> + Clone {
    let (inputs, inhibitors) = (&model.inputs[transition], &model.inhibitors[transition]);
    let both = inputs.iter().map(move |arc| {
        let inhibitor = inhibitors.binary_search_by_key(&arc.place, |arc| arc.place);
        let inhibited_from = inhibitor.map_or(0, |found| inhibitors[found].count);
        Precondition { place: arc.place, transition, needs: arc.count, inhibited_from }
    });
    let alone = inhibitors
        .iter()
        .filter(|arc| inputs.binary_search_by_key(&arc.place, |arc| arc.place).is_err());
    both.chain(alone.map(move |arc| Precondition {
        place: arc.place,
        transition,
        needs: 0,
        inhibited_from: arc.count,
    }))
}

pub(super) struct NodeFactory {
    /// By place.
    outputs: Rows<Precondition>,
    /// For each transition, the most firings that can be under way.
    servers: Vec<u32>,
    shortcuts: bool,
}

impl NodeFactory {
    /// Connects the channels of the nodes, if they are processes by themselves.
    pub fn connect(directory: &Directory, shortcuts: bool, builder: &mut TopologyBuilder) -> Self {
        let Directory { plan, partition, .. } = directory;
        let model = &*plan.model;
        // Tokens that are forwarded come in an order of their own, which `trials` would show.
        let shortcuts = shortcuts && plan.conflict != Conflict::Trials;
        let place = |place: u32| directory.of_place[place as usize];
        let transition = |transition: u32| directory.of_transition[transition as usize];
        let numbers = 0..directory.of_transition.len() as u32;

        let all = numbers.clone().flat_map(|t| preconditions(model, t));
        for condition in all.clone() {
            builder.connect(place(condition.place), transition(condition.transition));
            if !(shortcuts && plan.is_private(condition.place)) {
                builder.connect(transition(condition.transition), place(condition.place));
            }
        }
        for t in numbers.clone() {
            for read in model.reads(t) {
                builder.connect(place(read), transition(t));
            }
        }
        for (process, member) in (0..).zip(partition.tasks.items()) {
            let &Member::Observer(watch) = member else { continue };
            for &read in &plan.probes.watches[watch as usize].places {
                builder.connect(place(read), process);
            }
        }
        for t in numbers.clone() {
            let branches = model.branches[t].iter().map(|arc| arc.place);
            for output in model.outputs[t].iter().map(|arc| arc.place).chain(branches) {
                builder.connect(transition(t), place(output));
            }
        }
        let servers = |t| most_under_way(model, &plan.graph, t);
        Self {
            outputs: Rows::group(
                directory.of_place.len(),
                all.map(|condition| (condition.place, condition)),
            ),
            servers: numbers.map(servers).collect(),
            shortcuts,
        }
    }

    fn forwards(&self, plan: &Plan, place: u32) -> bool {
        self.shortcuts && plan.is_private(place)
    }

    pub fn place(&self, plan: &Plan, place: u32) -> LogicalProcess {
        let outputs = &self.outputs[place];
        let tokens = plan.model.tokens[place as usize];
        if self.forwards(plan, place) {
            return LogicalProcess::Forwarder(Forwarder::new(place, tokens, !outputs.is_empty()));
        }
        let outputs =
            outputs.iter().map(|x| OutputTransition::new(x.transition, x.needs, x.inhibited_from));
        let readers = plan.graph.readers[place].len() + plan.watchers[place].len();
        LogicalProcess::Place(Box::new(Place::new(
            place,
            tokens,
            outputs.collect(),
            readers as u32,
        )))
    }

    pub fn transition(
        &self,
        plan: &Plan,
        transition: u32,
        streams: Streams,
        minimum: Tick,
    ) -> LogicalProcess {
        let before = preconditions(&plan.model, transition);
        let controls =
            before.clone().filter(|condition| !self.forwards(plan, condition.place)).count() as u32;
        let inputs = before
            .map(|condition| InputPlace::new(condition.needs, self.forwards(plan, condition.place)))
            .collect();
        let servers = self.servers[transition as usize];
        let firings = Firings::new(plan, streams, transition, servers, minimum, controls);
        LogicalProcess::Transition(Box::new(Transition::new(plan, inputs, firings)))
    }
}
