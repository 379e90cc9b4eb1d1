//! From the plan of a `race` net to processes: one for each block.

use std::sync::Arc;

use super::process::{Block, Context, NodeProcess};
use super::runtime::{Circuit, Group, Names, Wiring};
use super::{Blueprint, Minima, Settings};
use crate::kernel::fault::LoopAlarm;
use crate::kernel::race::{Race, Track};
use crate::net::rows::Rows;
use crate::plan::Plan;
use crate::plan::blocks::Blocks;
use crate::plan::clock::NEVER;
use crate::plan::stream::Streams;

pub(super) struct BlockBlueprint {
    plan: Arc<Plan>,
    blocks: Arc<Blocks>,
    /// For each block, the others that it deposits in.
    receivers: Rows<u32>,
    circuit: Circuit,
    alarm: LoopAlarm,
}

impl BlockBlueprint {
    pub fn new(plan: Arc<Plan>, settings: &Settings) -> Self {
        let (model, blocks) = (&plan.model, Blocks::finest(&plan));
        let (mut wiring, mut receivers) = (Wiring::new(blocks.len()), Rows::default());
        let nodes = model.tokens.len() + model.transitions.len();
        let (tasks, mut starts) = (settings.tasks(nodes), Vec::new());
        for block in 0..blocks.len() as u32 {
            let arcs = blocks.transitions[block].iter().flat_map(|&t| {
                model.outputs[t]
                    .iter()
                    .map(|arc| arc.place)
                    .chain(model.branches[t].iter().map(|arc| arc.place))
            });
            let mut others: Vec<u32> =
                arcs.map(|place| blocks.of_place[place as usize]).filter(|&x| x != block).collect();
            others.sort_unstable();
            others.dedup();
            others.iter().for_each(|&other| wiring.connect(block, other));
            receivers.push(others);
            let before = blocks.places.range(block).start + blocks.transitions.range(block).start;
            if before * tasks >= starts.len() * nodes {
                starts.push(block);
            }
        }
        starts.push(blocks.len() as u32);
        let circuit = wiring.cut(starts.windows(2).map(|pair| pair[0]..pair[1]).collect());
        Self { alarm: LoopAlarm::new(&plan), blocks: Arc::new(blocks), receivers, circuit, plan }
    }

    fn name(&self, block: u32) -> String {
        let model = &self.plan.model;
        match (&self.blocks.transitions[block], &self.blocks.places[block]) {
            (&[only], _) => format!("[{}]", model.transition_names.get(only)),
            (&[first, ..], _) => format!("[{}, ...]", model.transition_names.get(first)),
            (_, places) => format!("({})", model.place_names.get(places[0])),
        }
    }
}

impl Blueprint for BlockBlueprint {
    fn groups(&self) -> usize {
        self.circuit.groups.len()
    }

    fn group(
        &self,
        number: usize,
        streams: Streams,
        minima: &mut Minima<'_>,
    ) -> Group<NodeProcess> {
        let (plan, members) = (&self.plan, self.circuit.groups[number].clone());
        let usual = plan.clock.delay(plan.shortest);
        let processes = members.clone().map(|block| {
            let transitions = &self.blocks.transitions[block];
            let timed = transitions.iter().filter(|&&t| !plan.model.timing(t).is_immediate());
            // A timer that is resumed, sped up or given its time can be shorter than any draw.
            let minimum = timed.map(|&t| match plan.model.transition(t) {
                x if x.race.is_some()
                    || (x.servers > 1 && plan.model.timing(t).is_exponential()) =>
                {
                    0
                }
                _ => minima.of(t),
            });
            let (track, only) = (
                Track::new(usual / transitions.len().max(1) as u64),
                <[u32; 1]>::try_from(transitions).ok(),
            );
            let receivers = self.receivers[block].into();
            let block = Block::new(
                block,
                track,
                receivers,
                only.map(|[only]| only),
                minimum.min().unwrap_or(NEVER),
            );
            NodeProcess::Block(Box::new(block))
        });
        let mut context = Context::new(Arc::clone(plan), streams, self.alarm);
        let race = Race::new(
            Arc::clone(plan),
            Arc::clone(&self.blocks),
            members.clone(),
            streams,
            self.alarm,
        );
        context.race = Some((Arc::clone(&self.blocks), race));
        let names = Names { process: &|block| self.name(block), clock: plan.clock, rounds: false };
        let logged = tracing::enabled!(tracing::Level::TRACE);
        self.circuit.group(
            number,
            processes.collect(),
            context,
            usual / members.len() as u64,
            logged.then_some(&names),
        )
    }
}
