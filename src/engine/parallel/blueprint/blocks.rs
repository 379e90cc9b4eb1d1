//! Block processes, and the channels that carry Deposits to and from them.

use std::sync::Arc;

use hashbrown::HashSet;

use super::process::{Block, BlockKernel, Destination, Exchange, LogicalProcess, Outlet};
use super::{Blueprint, Directory, Minima, TopologyBuilder};
use crate::kernel::hold::Hold;
use crate::kernel::race::Race;
use crate::kernel::subnet::Source;
use crate::net::Firing;
use crate::net::rows::Rows;
use crate::plan::Plan;
use crate::plan::blocks::{BlockRange, NO_BLOCK};
use crate::plan::conflict_sets::is_due_at_once;
use crate::plan::partition::{Member, Partition};
use crate::plan::stream::Streams;

/// With more, following each source costs more than it adds to a good minimum.
const FEW_LINKS: usize = 16;

/// A reason for an outlet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Link {
    to: Destination,
    /// A [`Source`] of its Deposits, and whether it is a direct one. Those of time 0 may have none.
    source: Option<(u32, bool)>,
    /// Whether they are stamped at the end of their instant.
    late: bool,
}

pub(super) struct BlockLinks {
    /// By block, in ascending order.
    links: Rows<Link>,
    /// By block, the inlets that come from one arc of a transition process, each with its place.
    arcs: Rows<(u32, u32)>,
}

impl BlockLinks {
    /// Lays the channels for all Deposits, also those between nodes.
    pub fn wire(
        plan: &Plan,
        partition: &Partition,
        directory: &Directory,
        builder: &mut TopologyBuilder,
    ) -> Self {
        let (model, blocks, mut arcs) = (&plan.model, &partition.blocks, Vec::new());
        for t in
            model.transition_numbers().filter(|&t| blocks.of_transition[t as usize] == NO_BLOCK)
        {
            let sender = directory.of_transition[t as usize];
            let branches = model.branches[t].iter().map(|arc| arc.place);
            for place in model.outputs[t].iter().map(|arc| arc.place).chain(branches) {
                let (to, task) =
                    (Destination::of(blocks, place), |x: u32| directory.tasks[x as usize]);
                match (to, directory.of(to)) {
                    (Destination::Place(_), receiver) => drop(builder.connect(sender, receiver)),
                    (_, receiver) if task(receiver) == task(sender) => {
                        builder.connect_fan_in(sender, receiver, place)
                    }
                    (Destination::Block(block), receiver) => {
                        arcs.push((block, (builder.connect(sender, receiver), place)))
                    }
                }
            }
        }
        let sets = &partition.sets;
        let members = (model.firing == Firing::Race)
            .then(|| Rows::group(sets.sizes.len(), sets.of_transition.iter().copied().zip(0..)));
        let mut links = Rows::default();
        for block in 0..blocks.len() as u32 {
            let own = Self::of_block(plan, partition, members.as_ref(), block);
            for outlet in own.chunk_by(|a, b| a.to == b.to) {
                builder.connect(directory.of_block[block as usize], directory.of(outlet[0].to));
            }
            links.push(own);
        }
        Self { links, arcs: Rows::group(blocks.len(), arcs.iter().copied()) }
    }

    /// In a `race` net any timed transition of a conflict set may cause the firing that exports.
    /// `members` has the transitions of each set then.
    fn of_block(
        plan: &Plan,
        partition: &Partition,
        members: Option<&Rows<u32>>,
        block: u32,
    ) -> Vec<Link> {
        let (blocks, mut exporters, mut links) = (&partition.blocks, Vec::new(), Vec::new());
        for &t in &blocks.transitions[block] {
            let exporter = members.map_or(t, |_| partition.sets.of_transition[t as usize]);
            exporters.extend(blocks.exports(plan, t).map(|arc| {
                let late = members.is_some() && plan.is_patient(arc.place);
                (Destination::of(blocks, arc.place), exporter, late)
            }));
        }
        // Where a set has arcs of both kinds to one destination, the early one stays.
        exporters.sort_unstable();
        exporters.dedup_by_key(|&mut (to, exporter, _)| (to, exporter));
        for (to, exporter, late) in exporters {
            let set = members.map_or(std::slice::from_ref(&exporter), |members| &members[exporter]);
            let timed =
                set.iter().filter(|&&t| members.is_none() || !plan.model.timing(t).is_immediate());
            let sources = timed.map(|&t| Some((t, set.len() == 1)));
            links.extend(sources.chain([None]).map(|source| Link { to, source, late }));
        }
        links
    }
}

impl Directory {
    fn of(&self, destination: Destination) -> u32 {
        match destination {
            Destination::Block(block) => self.of_block[block as usize],
            Destination::Place(place) => self.of_place[place as usize],
        }
    }
}

impl Blueprint {
    /// In a `race` net, the nodes of a task's blocks.
    pub(super) fn race(&self, members: &[Member], streams: Streams) -> Option<Race> {
        let (&Member::Block(first), Firing::Race) = (members.first()?, self.plan.model.firing)
        else {
            return None;
        };
        let blocks = first..first + members.len() as u32;
        let share = BlockRange::new(Arc::clone(&self.partition.blocks), blocks);
        Some(Race::new(&self.plan, &share, streams, self.loop_guard))
    }

    /// `frontier` has the processes of its task whose promises count for other tasks.
    pub(super) fn block(
        &self,
        number: u32,
        frontier: &HashSet<u32>,
        streams: Streams,
        minima: &mut Minima<'_>,
    ) -> LogicalProcess {
        let (plan, blocks) = (&self.plan, &self.partition.blocks);
        let outlets = self.blocks.links[number].chunk_by(|a, b| a.to == b.to).map(|links| {
            let sources =
                links.iter().filter_map(|link| link.source).map(|(transition, direct)| {
                    let minimum = minima
                        .of(transition)
                        .max((!is_due_at_once(&plan.model, transition)).into());
                    let servers = plan.foreseeable_servers(transition);
                    Source { transition, minimum, servers, direct }
                });
            let many = plan.model.firing == Firing::Hold && links.len() > FEW_LINKS;
            let (slow, sources): (Vec<_>, _) = sources.partition(|source| {
                many && source.minimum > plan.usual_delay(source.transition) / 4
            });
            let minimum = slow.iter().map(|source| source.minimum).min();
            let receiver = self.directory.of(links[0].to);
            let far = frontier.contains(&receiver)
                || self.directory.tasks[receiver as usize] as usize != self.task_of(number);
            Outlet::new(links[0].to, sources, minimum, links.iter().all(|link| link.late), far)
        });
        let arcs = self.blocks.arcs[number].into();
        let exchange = Exchange::new(Arc::clone(blocks), number, outlets.collect(), arcs);
        let kernel = match plan.model.firing {
            Firing::Hold => {
                let share = BlockRange::new(Arc::clone(blocks), number..number + 1);
                BlockKernel::Hold(Box::new(Hold::new(plan, &share, streams, self.loop_guard)))
            }
            Firing::Race => BlockKernel::Race,
        };
        LogicalProcess::Block(Box::new(Block { number, kernel, exchange }))
    }
}
