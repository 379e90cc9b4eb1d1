//! Block processes, and the channels that carry Deposits between them.

use std::sync::Arc;

use hashbrown::HashSet;

use super::directory::Directory;
use super::minima::Minima;
use crate::engine::parallel::process::{Block, BlockKernel, Exchange, LogicalProcess, Outlet};
use crate::engine::parallel::runtime::TopologyBuilder;
use crate::kernel::fault::LoopGuard;
use crate::kernel::hold::Hold;
use crate::kernel::race::Race;
use crate::kernel::subnet::Source;
use crate::net::Firing;
use crate::net::rows::Rows;
use crate::plan::Plan;
use crate::plan::blocks::BlockRange;
use crate::plan::conflict_sets::is_due_at_once;
use crate::plan::partition::{Member, Partition};
use crate::plan::stream::Streams;

/// On an outlet with more exports, following each source costs more than a shared minimum loses.
const FEW_EXPORTS: usize = 16;

/// One way in which a block can send a Deposit. Those with the same destination share an outlet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Export {
    to: u32,
    /// The transition whose firing causes it. The Deposits of time 0 may have none.
    source: Option<u32>,
    /// See [`Source::direct`].
    direct: bool,
    /// Whether it is stamped at the end of its instant.
    late: bool,
}

pub(super) struct BlockFactory {
    /// By block, in the order of their destinations.
    exports: Rows<Export>,
    loop_guard: LoopGuard,
}

impl BlockFactory {
    pub fn connect(
        directory: &Directory,
        loop_guard: LoopGuard,
        builder: &mut TopologyBuilder,
    ) -> Self {
        let Directory { plan, partition, .. } = directory;
        let sets = &partition.sets;
        let members = (plan.model.firing == Firing::Race)
            .then(|| Rows::group(sets.sizes.len(), sets.of_transition.iter().copied().zip(0..)));
        let mut exports = Rows::default();
        for block in 0..partition.blocks.len() as u32 {
            let own = Self::exports_of(plan, partition, members.as_ref(), block);
            for outlet in own.chunk_by(|a, b| a.to == b.to) {
                builder.connect(
                    directory.of_block[block as usize],
                    directory.of_block[outlet[0].to as usize],
                );
            }
            exports.push(own);
        }
        Self { exports, loop_guard }
    }

    /// In a `race` net, `members` has the transitions of each conflict set, since any timed one of a
    /// set may cause the firing that exports.
    fn exports_of(
        plan: &Plan,
        partition: &Partition,
        members: Option<&Rows<u32>>,
        block: u32,
    ) -> Vec<Export> {
        let blocks = &partition.blocks;
        // An exporter is a transition, or in a `race` net a conflict set.
        let mut exporters = Vec::new();
        for &t in &blocks.transitions[block] {
            let exporter = members.map_or(t, |_| partition.sets.of_transition[t as usize]);
            exporters.extend(blocks.exports(plan, t).map(|arc| {
                let late = members.is_some() && plan.is_patient(arc.place);
                (blocks.of_place[arc.place as usize], exporter, late)
            }));
        }
        // Where a set has arcs of both kinds to one destination, the early one stays.
        exporters.sort_unstable();
        exporters.dedup_by_key(|&mut (to, exporter, _)| (to, exporter));
        let mut exports = Vec::new();
        for (to, exporter, late) in exporters {
            let set = members.map_or(std::slice::from_ref(&exporter), |members| &members[exporter]);
            let timed =
                set.iter().filter(|&&t| members.is_none() || !plan.model.timing(t).is_immediate());
            let sources = timed.copied().map(Some).chain([None]);
            exports.extend(sources.map(|source| Export {
                to,
                source,
                direct: set.len() == 1,
                late,
            }));
        }
        exports
    }

    /// In a `race` net, the kernel that a task's blocks share.
    pub fn race(
        &self,
        directory: &Directory,
        members: &[Member],
        streams: Streams,
    ) -> Option<Race> {
        let Directory { plan, partition, .. } = directory;
        let (&Member::Block(first), Firing::Race) = (members.first()?, plan.model.firing) else {
            return None;
        };
        let blocks = first..first + members.len() as u32;
        let share = BlockRange::new(Arc::clone(&partition.blocks), blocks);
        Some(Race::new(plan, &share, streams, self.loop_guard))
    }

    /// `frontier` has the processes of its task whose promises count for other tasks.
    pub fn block(
        &self,
        directory: &Directory,
        number: u32,
        frontier: &HashSet<u32>,
        streams: Streams,
        minima: &mut Minima<'_>,
    ) -> LogicalProcess {
        let (plan, blocks) = (&directory.plan, &directory.partition.blocks);
        let outlets = self.exports[number].chunk_by(|a, b| a.to == b.to).map(|exports| {
            let receiver = directory.of_block[exports[0].to as usize];
            let far = frontier.contains(&receiver)
                || directory.tasks[receiver as usize] as usize != directory.task_of(number);
            outlet(plan, exports, far, minima)
        });
        let exchange = Exchange::new(Arc::clone(blocks), number, outlets.collect());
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

/// The outlet for exports that have one destination.
fn outlet(plan: &Plan, exports: &[Export], far: bool, minima: &mut Minima<'_>) -> Outlet {
    let sources = exports.iter().filter_map(|export| {
        let transition = export.source?;
        let minimum = minima.of(transition).max((!is_due_at_once(&plan.model, transition)).into());
        let servers = plan.foreseeable_servers(transition);
        Some(Source { transition, minimum, servers, direct: export.direct })
    });
    let many = plan.model.firing == Firing::Hold && exports.len() > FEW_EXPORTS;
    let (slow, sources): (Vec<_>, _) = sources
        .partition(|source| many && source.minimum > plan.typical_delay(source.transition) / 4);
    let minimum = slow.iter().map(|source| source.minimum).min();
    Outlet::new(exports[0].to, sources, minimum, exports.iter().all(|export| export.late), far)
}
