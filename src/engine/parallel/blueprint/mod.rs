//! From a partition to logical processes and the channels between them.

mod blocks;
mod nodes;

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use hashbrown::HashMap;

use super::process::{self, Context, LogicalProcess, Observer};
use super::runtime::{Group, Log, Monitor, Topology, TopologyBuilder};
use crate::kernel::fault::LoopGuard;
use crate::kernel::watch::IncrementalWatch;
use crate::net::Firing;
use crate::plan::Plan;
use crate::plan::blocks::NO_BLOCK;
use crate::plan::clock::Tick;
use crate::plan::node_order::Node;
use crate::plan::partition::{Member, Partition};
use crate::plan::stream::Streams;
use blocks::BlockLinks;
use nodes::NodeLinks;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Settings {
    pub threads: usize,
    pub risk: f64,
    pub shortcuts: bool,
    /// Added to the sending of each message.
    pub message_work: Duration,
    /// How many steps to record. The partition must then have one task.
    pub steps: usize,
}

/// The number of each process: its position among the members of all tasks.
struct Directory {
    of_place: Vec<u32>,
    of_transition: Vec<u32>,
    of_block: Vec<u32>,
    /// The task of each process.
    tasks: Vec<u32>,
}

impl Directory {
    fn new(plan: &Plan, partition: &Partition) -> Self {
        let nodes = |count: usize| vec![0; if partition.spread() > 0 { count } else { 0 }];
        let mut directory = Self {
            of_place: nodes(plan.model.tokens.len()),
            of_transition: nodes(plan.model.transitions.len()),
            of_block: vec![0; partition.blocks.len()],
            tasks: Vec::new(),
        };
        for task in 0..partition.tasks.len() as u32 {
            for member in &partition.tasks[task] {
                let process = directory.tasks.len() as u32;
                directory.tasks.push(task);
                match *member {
                    Member::Node(Node::Place(place)) => {
                        directory.of_place[place as usize] = process
                    }
                    Member::Node(Node::Transition(t)) => {
                        directory.of_transition[t as usize] = process
                    }
                    Member::Block(block) => directory.of_block[block as usize] = process,
                    Member::Observer(_) => {}
                }
            }
        }
        directory
    }
}

/// Everything about the processes of a run that does not depend on the seed or the risk.
pub(super) struct Blueprint {
    pub plan: Arc<Plan>,
    pub partition: Arc<Partition>,
    settings: Settings,
    directory: Directory,
    pub topology: Topology,
    nodes: NodeLinks,
    blocks: BlockLinks,
    loop_guard: LoopGuard,
}

impl Blueprint {
    pub fn new(plan: Arc<Plan>, partition: Arc<Partition>, settings: Settings) -> Self {
        let directory = Directory::new(&plan, &partition);
        let mut builder = TopologyBuilder::new(directory.tasks.len());
        // The order of these calls gives the ports the order that the processes expect.
        let nodes =
            NodeLinks::wire(&plan, &partition, &directory, settings.shortcuts, &mut builder);
        let blocks = BlockLinks::wire(&plan, &partition, &directory, &mut builder);
        let tasks = (0..partition.tasks.len() as u32).map(|task| partition.tasks.range(task));
        let topology =
            builder.build(tasks.map(|task| task.start as u32..task.end as u32).collect());
        Self {
            loop_guard: LoopGuard::new(&plan),
            plan,
            partition,
            settings,
            directory,
            topology,
            nodes,
            blocks,
        }
    }

    /// The task of a block, unless that is [`NO_BLOCK`].
    pub fn task_of(&self, block: u32) -> usize {
        debug_assert_ne!(block, NO_BLOCK);
        self.directory.tasks[self.directory.of_block[block as usize] as usize] as usize
    }

    /// Some groups at time 0. Large ones are laid out side by side.
    pub fn groups(
        &self,
        wanted: Range<usize>,
        streams: Streams,
        risk: &(dyn Fn(u32) -> f64 + Sync),
    ) -> Vec<Group<LogicalProcess>> {
        const NODES_WORTH_A_THREAD: usize = 10_000;
        let (tasks, nodes) = (wanted.len(), self.plan.model.nodes());
        let threads = self.settings.threads.min(tasks).min(nodes / NODES_WORTH_A_THREAD).max(1);
        let build = |share: usize| -> Vec<_> {
            let minima = &mut Minima { plan: &self.plan, risk, known: HashMap::new() };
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
        let (plan, members) = (&self.plan, &self.partition.tasks[task as u32]);
        let mut context = Context::new(Arc::clone(plan), streams, self.loop_guard);
        context.race = self.race(members, streams);
        let frontier = self.topology.frontier(task).into_iter().collect();
        let processes = members.iter().map(|member| match *member {
            Member::Node(Node::Place(place)) => self.place(place),
            Member::Node(Node::Transition(t)) => self.transition(t, streams, minima.of(t)),
            Member::Block(block) => self.block(block, &frontier, streams, minima),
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
        let rounds = self.plan.model.firing == Firing::Hold;
        Log { routes: routes.collect(), clock: self.plan.clock, rounds }
    }

    fn name(&self, process: u32) -> String {
        let (model, blocks) = (&self.plan.model, &self.partition.blocks);
        let (place, transition) = (|x| model.place_names.get(x), |x| model.transition_names.get(x));
        match self.partition.tasks.items()[process as usize] {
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

/// The probabilistic minimum of each transition. Quantiles are slow, so each is worked out once.
struct Minima<'a> {
    plan: &'a Plan,
    risk: &'a dyn Fn(u32) -> f64,
    known: HashMap<(u32, u64), Tick>,
}

impl Minima<'_> {
    fn of(&mut self, transition: u32) -> Tick {
        let (plan, risk) = (self.plan, (self.risk)(transition));
        let key = (plan.model.transition(transition).timing, risk.to_bits());
        let minimum = || plan.sampler(transition).map_or(0, |x| x.minimum(risk));
        if plan.keeps_minimum(transition) {
            *self.known.entry(key).or_insert_with(minimum)
        } else {
            0
        }
    }
}
