//! From the plan of a `hold` net to processes: one for each place, transition and watch.

use std::ops::Range;
use std::sync::Arc;

use super::process::{
    Context, Customer, Firings, Forwarder, Link, NodeProcess, Observer, Place, Transition,
};
use super::runtime::{Circuit, Group, Names, Wiring};
use super::{Blueprint, Minima, Settings};
use crate::analysis::concurrency::most_under_way;
use crate::kernel::fault::LoopAlarm;
use crate::kernel::watch::Follower;
use crate::net::model::Model;
use crate::net::rows::Rows;
use crate::plan::clock::Tick;
use crate::plan::partition::{Node, neighbourly_order};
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

pub(super) struct NodeBlueprint {
    plan: Arc<Plan>,
    /// The node of each process. The observers come after these.
    nodes: Vec<Node>,
    circuit: Circuit,
    /// By place.
    customers: Rows<Precondition>,
    /// For each transition, the most firings that can be under way.
    servers: Vec<u32>,
    shortcuts: bool,
    alarm: LoopAlarm,
}

impl NodeBlueprint {
    pub fn new(plan: Arc<Plan>, settings: &Settings) -> Self {
        let model = &*plan.model;
        // Tokens that are forwarded come in an order of their own, which `trials` would show.
        let shortcuts = settings.shortcuts && plan.conflict != Conflict::Trials;
        let nodes = neighbourly_order(&plan);
        let (mut of_place, mut of_transition) =
            (vec![0; model.tokens.len()], vec![0; model.transitions.len()]);
        for (process, node) in (0..).zip(&nodes) {
            match *node {
                Node::Place(place) => of_place[place as usize] = process,
                Node::Transition(transition) => of_transition[transition as usize] = process,
            }
        }
        let (place, transition) =
            (|p: u32| of_place[p as usize], |t: u32| of_transition[t as usize]);

        // The order of these loops gives the ports the order that the processes expect.
        let watches = &plan.probes.watches;
        let mut wiring = Wiring::new(nodes.len() + watches.len());
        let all = model.transition_numbers().flat_map(|t| preconditions(model, t));
        for link in all.clone() {
            wiring.connect(place(link.place), transition(link.transition));
            if !(shortcuts && plan.is_private(link.place)) {
                wiring.connect(transition(link.transition), place(link.place));
            }
        }
        for t in model.transition_numbers() {
            model.reads(t).into_iter().for_each(|read| wiring.connect(place(read), transition(t)));
            let branches = model.branches[t].iter().map(|arc| arc.place);
            for output in model.outputs[t].iter().map(|arc| arc.place).chain(branches) {
                wiring.connect(transition(t), place(output));
            }
        }
        for (observer, watch) in (nodes.len() as u32..).zip(watches) {
            watch.places.iter().for_each(|&read| wiring.connect(place(read), observer));
        }
        Self {
            circuit: wiring.cut(groups(nodes.len(), watches.len(), settings)),
            customers: Rows::group(model.tokens.len(), all.map(|link| (link.place, link))),
            servers: model
                .transition_numbers()
                .map(|t| most_under_way(model, &plan.graph, t))
                .collect(),
            alarm: LoopAlarm::new(&plan),
            nodes,
            shortcuts,
            plan,
        }
    }
}

impl Blueprint for NodeBlueprint {
    fn groups(&self) -> usize {
        self.circuit.groups.len()
    }

    fn group(
        &self,
        number: usize,
        streams: Streams,
        minima: &mut Minima<'_>,
    ) -> Group<NodeProcess> {
        let plan = &self.plan;
        let members = self.circuit.groups[number].clone();
        let processes = members.clone().map(|process| match self.nodes.get(process as usize) {
            Some(&Node::Place(place)) => self.place(place),
            Some(&Node::Transition(t)) => self.transition(t, streams, minima.of(t)),
            None => {
                let watch = process - self.nodes.len() as u32;
                let follower =
                    Follower::new(&plan.probes.watches[watch as usize], &plan.model.tokens);
                NodeProcess::Observer(Box::new(Observer { watch, follower }))
            }
        });
        let context = Context::new(Arc::clone(plan), streams, self.alarm);
        let gap = plan.clock.delay(plan.shortest) / members.len() as u64;
        let names =
            Names { process: &|process| self.name(process), clock: plan.clock, rounds: true };
        let logged = tracing::enabled!(tracing::Level::TRACE);
        self.circuit.group(number, processes.collect(), context, gap, logged.then_some(&names))
    }
}

impl NodeBlueprint {
    fn forwards(&self, place: u32) -> bool {
        self.shortcuts && self.plan.is_private(place)
    }

    fn place(&self, place: u32) -> NodeProcess {
        let (plan, customers) = (&self.plan, &self.customers[place]);
        let tokens = plan.model.tokens[place as usize];
        if self.forwards(place) {
            return NodeProcess::Forwarder(Forwarder::new(place, tokens, !customers.is_empty()));
        }
        let customers =
            customers.iter().map(|x| Customer::new(x.transition, x.needs, x.inhibited_from));
        let readers = plan.graph.readers[place].len() + plan.watchers[place].len();
        NodeProcess::Place(Box::new(Place::new(place, tokens, customers.collect(), readers as u32)))
    }

    fn transition(&self, transition: u32, streams: Streams, minimum: Tick) -> NodeProcess {
        let before = preconditions(&self.plan.model, transition);
        let controls = before.clone().filter(|link| !self.forwards(link.place)).count() as u32;
        let links = before.map(|link| Link::new(link.needs, self.forwards(link.place))).collect();
        let servers = self.servers[transition as usize];
        let firings = Firings::new(&self.plan, streams, transition, servers, minimum, controls);
        NodeProcess::Transition(Box::new(Transition::new(&self.plan, links, firings)))
    }

    fn name(&self, process: u32) -> String {
        let model = &self.plan.model;
        match self.nodes.get(process as usize) {
            Some(&Node::Place(place)) => format!("({})", model.place_names.get(place)),
            Some(&Node::Transition(transition)) => {
                format!("|{}|", model.transition_names.get(transition))
            }
            None => "observer".into(),
        }
    }
}

/// Stretches of equal length over the nodes. Beside several of them the observers get one of
/// their own, so that no node's floor waits for what only an observer needs.
fn groups(nodes: usize, observers: usize, settings: &Settings) -> Vec<Range<u32>> {
    let count = settings.tasks(nodes);
    let mut edges: Vec<usize> = (0..count).map(|group| group * nodes / count).collect();
    edges.extend((count > 1 && observers > 0).then_some(nodes));
    edges.push(nodes + observers);
    edges.windows(2).map(|pair| pair[0] as u32..pair[1] as u32).collect()
}
