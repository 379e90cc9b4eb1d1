//! Place and transition processes, and the channels of their handshake.

use super::process::{
    Firings, Forwarder, InputPlace, LogicalProcess, OutputTransition, Place, Transition,
};
use super::{Blueprint, Directory, TopologyBuilder};
use crate::analysis::concurrency::most_under_way;
use crate::net::model::Model;
use crate::net::rows::Rows;
use crate::plan::blocks::NO_BLOCK;
use crate::plan::clock::Tick;
use crate::plan::partition::{Member, Partition};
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

pub(super) struct NodeLinks {
    /// By place.
    customers: Rows<Precondition>,
    /// For each transition, the most firings that can be under way.
    servers: Vec<u32>,
    shortcuts: bool,
}

impl NodeLinks {
    /// Lays all channels of the nodes but those for Deposits.
    pub fn wire(
        plan: &Plan,
        partition: &Partition,
        directory: &Directory,
        shortcuts: bool,
        builder: &mut TopologyBuilder,
    ) -> Self {
        let model = &*plan.model;
        // Tokens that are forwarded come in an order of their own, which `trials` would show.
        let shortcuts = shortcuts && plan.conflict != Conflict::Trials;
        let place = |place: u32| directory.of_place[place as usize];
        let transition = |transition: u32| directory.of_transition[transition as usize];
        let numbers = 0..directory.of_transition.len() as u32;
        let is_spread = |&t: &u32| partition.blocks.of_transition[t as usize] == NO_BLOCK;
        let spread = numbers.clone().filter(is_spread);

        let all = spread.clone().flat_map(|t| preconditions(model, t));
        for link in all.clone() {
            builder.connect(place(link.place), transition(link.transition));
            if !(shortcuts && plan.is_private(link.place)) {
                builder.connect(transition(link.transition), place(link.place));
            }
        }
        for t in spread {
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
        let servers = |t| if is_spread(&t) { most_under_way(model, &plan.graph, t) } else { 0 };
        Self {
            customers: Rows::group(directory.of_place.len(), all.map(|link| (link.place, link))),
            servers: numbers.map(servers).collect(),
            shortcuts,
        }
    }
}

impl Blueprint {
    fn forwards(&self, place: u32) -> bool {
        self.nodes.shortcuts && self.plan.is_private(place)
    }

    pub(super) fn place(&self, place: u32) -> LogicalProcess {
        let (plan, customers) = (&self.plan, &self.nodes.customers[place]);
        let tokens = plan.model.tokens[place as usize];
        if self.forwards(place) {
            return LogicalProcess::Forwarder(Forwarder::new(place, tokens, !customers.is_empty()));
        }
        let customers = customers
            .iter()
            .map(|x| OutputTransition::new(x.transition, x.needs, x.inhibited_from));
        let readers = plan.graph.readers[place].len() + plan.watchers[place].len();
        LogicalProcess::Place(Box::new(Place::new(
            place,
            tokens,
            customers.collect(),
            readers as u32,
        )))
    }

    pub(super) fn transition(
        &self,
        transition: u32,
        streams: Streams,
        minimum: Tick,
    ) -> LogicalProcess {
        let before = preconditions(&self.plan.model, transition);
        let controls = before.clone().filter(|link| !self.forwards(link.place)).count() as u32;
        let links =
            before.map(|link| InputPlace::new(link.needs, self.forwards(link.place))).collect();
        let servers = self.nodes.servers[transition as usize];
        let firings = Firings::new(&self.plan, streams, transition, servers, minimum, controls);
        LogicalProcess::Transition(Box::new(Transition::new(&self.plan, links, firings)))
    }
}
