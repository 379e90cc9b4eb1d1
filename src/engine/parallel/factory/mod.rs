//! From a partition to logical processes and the channels between them.

mod blocks;
mod directory;
mod minima;
mod nodes;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::process::{Context, LogicalProcess, Observer};
use super::runtime::{Group, Log, Monitor, Topology, TopologyBuilder};
use crate::kernel::fault::LoopGuard;
use crate::kernel::watch::IncrementalWatch;
use crate::net::Firing;
use crate::plan::Plan;
use crate::plan::node_order::Node;
use crate::plan::partition::{Member, Partition};
use crate::plan::stream::Streams;
use blocks::BlockFactory;
use directory::Directory;
use minima::Minima;
use nodes::NodeFactory;

/// The options of a parallel run.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Settings {
    pub threads: usize,
    /// The chance that a promise is false, for transitions that give none of their own.
    pub risk: f64,
    /// Whether places without a choice forward their tokens.
    pub shortcuts: bool,
    /// Added to the sending of each message.
    pub message_work: Duration,
    /// How many steps to record for a dependency graph. The partition must then have one task.
    pub steps: usize,
}

/// Makes the processes of a run. It keeps all that does not depend on the seed or the risk.
pub(super) struct ProcessFactory {
    settings: Settings,
    pub directory: Directory,
    pub topology: Topology,
    nodes: NodeFactory,
    blocks: BlockFactory,
    loop_guard: LoopGuard,
}

impl ProcessFactory {
    pub fn new(plan: &Arc<Plan>, partition: &Arc<Partition>, settings: Settings) -> Self {
        let directory = Directory::new(plan, partition);
        let loop_guard = LoopGuard::new(plan);
        let mut builder = TopologyBuilder::new(directory.tasks.len());
        let nodes = NodeFactory::connect(&directory, settings.shortcuts, &mut builder);
        let blocks = BlockFactory::connect(&directory, loop_guard, &mut builder);
        let tasks = (0..partition.tasks.len() as u32).map(|task| partition.tasks.range(task));
        let topology =
            builder.build(tasks.map(|task| task.start as u32..task.end as u32).collect());
        Self { settings, directory, topology, nodes, blocks, loop_guard }
    }

    /// The groups of some tasks, at time 0. Those of a large net are made on several threads.
    pub fn groups(
        &self,
        wanted: Range<usize>,
        streams: Streams,
        risk: &(dyn Fn(u32) -> f64 + Sync),
    ) -> Vec<Group<LogicalProcess>> {
        const NODES_WORTH_A_THREAD: usize = 10_000;
        let plan = &self.directory.plan;
        let (tasks, nodes) = (wanted.len(), plan.model.nodes());
        let threads = self.settings.threads.min(tasks).min(nodes / NODES_WORTH_A_THREAD).max(1);
        let build = |share: usize| -> Vec<_> {
            let minima = &mut Minima::new(plan, risk);
            let own = share * tasks / threads..(share + 1) * tasks / threads;
            own.map(|task| self.group(wanted.start + task, streams, minima)).collect()
        };
        std::thread::scope(|scope| {
            let spawn =
                |share| std::thread::Builder::new().spawn_scoped(scope, move || build(share));
            let helpers: Vec<_> = (1..threads).map(spawn).collect();
            let mut groups = build(0);
            for (share, helper) in (1..).zip(helpers) {
                // If the system refuses a thread, this one does its share.
                groups.extend(helper.map_or_else(
                    |_| build(share),
                    |helper| helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
                ));
            }
            groups
        })
    }

    fn group(
        &self,
        task: usize,
        streams: Streams,
        minima: &mut Minima<'_>,
    ) -> Group<LogicalProcess> {
        let directory = &self.directory;
        let plan = &directory.plan;
        let members = &directory.partition.tasks[task as u32];
        let mut context = Context::new(Arc::clone(plan), streams, self.loop_guard);
        context.race = self.blocks.race(directory, members, streams);
        let frontier = self.topology.frontier(task).into_iter().collect();
        let processes = members.iter().map(|member| match *member {
            Member::Node(Node::Place(place)) => self.nodes.place(plan, place),
            Member::Node(Node::Transition(t)) => {
                self.nodes.transition(plan, t, streams, minima.of(t))
            }
            Member::Block(block) => self.blocks.block(directory, block, &frontier, streams, minima),
            Member::Observer(watch) => {
                let tracker =
                    IncrementalWatch::new(&plan.probes.watches[watch as usize], &plan.model.tokens);
                LogicalProcess::Observer(Box::new(Observer { watch, tracker }))
            }
        });
        let gap = plan.clock.delay(plan.shortest) / members.len().max(1) as u64;
        let log = tracing::enabled!(tracing::Level::TRACE).then(|| self.log(task));
        let monitor = Monitor::new(log, self.settings.message_work, self.settings.steps);
        self.topology.group(task, processes.collect(), context, gap, monitor)
    }

    fn log(&self, task: usize) -> Log {
        let routes = self
            .topology
            .routes(task)
            .map(|(a, b)| format!("{} -> {}", self.name(a), self.name(b)));
        let plan = &self.directory.plan;
        Log {
            routes: routes.collect(),
            clock: plan.clock,
            rounds: plan.model.firing == Firing::Hold,
        }
    }

    fn name(&self, process: u32) -> String {
        let Directory { plan, partition, .. } = &self.directory;
        let (model, blocks) = (&plan.model, &partition.blocks);
        let (place, transition) = (|x| model.place_names.get(x), |x| model.transition_names.get(x));
        match partition.tasks.items()[process as usize] {
            Member::Node(Node::Place(number)) => format!("({})", place(number)),
            Member::Node(Node::Transition(number)) => format!("|{}|", transition(number)),
            Member::Observer(_) => "observer".into(),
            Member::Block(block) => match (&blocks.transitions[block], &blocks.places[block]) {
                (&[only], _) => format!("[{}]", transition(only)),
                (&[first, ..], _) => format!("[{}, ...]", transition(first)),
                (_, places) => format!("({})", place(places[0])),
            },
        }
    }
}
