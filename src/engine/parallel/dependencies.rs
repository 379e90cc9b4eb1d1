//! The dependency graph of a run, recorded from the messages of its finest processes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::runtime::RecordedStep;
use super::{ProtocolRun, Settings};
use crate::engine::Run;
use crate::kernel::fault::Fault;
use crate::kernel::ledger::Ledger;
use crate::plan::Plan;
use crate::plan::clock::Tick;
use crate::plan::node_order::Node;
use crate::plan::partition::{Cut, Member, Partition};
use crate::plan::stream::Streams;

/// A trace has this many steps for each process, so that it shows more than the start of the run ...
const STEPS_PER_PROCESS: usize = 40;
/// ... but within these bounds.
const LEAST_STEPS: usize = 200_000;
const MOST_STEPS: usize = 4_000_000;

/// The start of a run as *steps*, each of which ends in a message. A step follows the last one of
/// its process, and those whose messages that process has taken since.
pub(crate) struct DependencyGraph {
    pub steps: Vec<RecordedStep>,
    /// The firings that it covers.
    pub firings: u64,
    /// For each process, one of its nodes; none for an observer.
    pub nodes: Vec<Option<Node>>,
    /// For each outlet, the process that it leads to.
    pub receivers: Vec<u32>,
}

impl DependencyGraph {
    /// Runs on one thread until there are enough steps, or up to `until`.
    pub fn record(
        plan: &Arc<Plan>,
        shortcuts: bool,
        streams: Streams,
        until: Tick,
        stop: &Arc<AtomicBool>,
    ) -> Result<Self, Fault> {
        let partition =
            Arc::new(Partition::finest(plan, Cut { workers: 1, grain: Some(usize::MAX) }));
        let (members, blocks) = (partition.tasks.items(), &partition.blocks);
        let enough = (STEPS_PER_PROCESS * members.len()).clamp(LEAST_STEPS, MOST_STEPS);
        let settings = Settings {
            threads: 1,
            risk: 0.0,
            shortcuts,
            message_work: Default::default(),
            steps: 2 * enough,
        };
        let mut run = ProtocolRun::new(
            Arc::clone(plan),
            Arc::clone(&partition),
            settings,
            streams,
            Arc::clone(stop),
            None,
        );
        // A net of few processes may send next to nothing, so the firings count too.
        while run.now() < until
            && run.death().is_none()
            && run.firings() < enough as u64
            && run.runtime.with_monitor(|monitor| monitor.steps.len()) < Some(enough)
            && !stop.load(Ordering::Relaxed)
        {
            let stride = (run.now() / 4).max(plan.clock.delay(plan.shortest) / 4).max(1);
            run.advance(until.min(run.now().max(run.next_event).saturating_add(stride)).into())?;
        }
        let node = |member: &Member| match *member {
            Member::Node(node) => Some(node),
            Member::Block(block) => {
                (blocks.transitions[block].first().map(|&t| Node::Transition(t)))
                    .or(blocks.places[block].first().map(|&place| Node::Place(place)))
            }
            Member::Observer(_) => None,
        };
        Ok(Self {
            steps: run
                .runtime
                .with_monitor(|monitor| std::mem::take(&mut monitor.steps))
                .unwrap_or_default(),
            firings: run.firings(),
            nodes: members.iter().map(node).collect(),
            receivers: run.factory.topology.routes(0).map(|(_, receiver)| receiver).collect(),
        })
    }
}
