//! The `tfp` and `blocks` engines: logical processes on a work-stealing pool. The two differ only
//! in their [`Partition`].

mod accounts;
mod dependencies;
mod factory;
mod process;
mod runtime;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use super::Run;
use super::cluster::Cluster;
use super::distributed::{DistributedRun, Owners};
use crate::kernel::fault::Fault;
use crate::kernel::ledger::{Flow, Ledger, Tally};
use crate::kernel::subnet::BlockLedger;
use crate::kernel::watch::WatchReading;
use crate::plan::Plan;
use crate::plan::clock::{LongTick, Tick, short};
use crate::plan::node_order::Node;
use crate::plan::partition::{Member, Partition};
use crate::plan::stream::Streams;
use accounts::{Accounts, Totals};
pub(crate) use dependencies::DependencyGraph;
use factory::ProcessFactory;
pub(crate) use factory::Settings;
use process::LogicalProcess;
pub use runtime::ProtocolCounts;
use runtime::{Abort, ClusterMail, Group, Reached, Runtime, Stamp};

/// The share of the user's risk that is taken after each loss.
const RISK_LADDER: [f64; 4] = [1.0, 1e-2, 1e-6, 0.0];
/// The firings of each transition in a window, and between two copies of the accounts of blocks.
const FIRINGS_PER_WINDOW: u64 = 64;
/// In a small net. A source may run a whole window ahead, and its messages then wait in memory.
const LEAST_FIRINGS: u64 = 1 << 15;
/// A window of blocks lasts about this long at least: at its end, their lead on each other is lost.
const LEAST_WINDOW: Duration = Duration::from_millis(700);
/// A run of blocks that is told to stop may take this long to reach the end of its window.
const GRACE: Duration = Duration::from_millis(200);

/// Processes run ahead of each other, so the run goes in *windows* of simulated time, at the end
/// of which all have caught up and the accounts are copied.
///
/// Where each task is one block, the accounts are read in place instead. They are copied only now
/// and then, for a run that is stopped in the middle of a window to go back to.
pub(crate) struct ProtocolRun {
    plan: Arc<Plan>,
    partition: Arc<Partition>,
    factory: ProcessFactory,
    runtime: Runtime<LogicalProcess>,
    streams: Streams,
    risk: Risk,
    /// Whether any transition had a risk at the start.
    may_take_risk: bool,
    /// While there is a risk, the last two saved states, the older first.
    saved: Vec<SavedState>,
    accounts: Accounts,
    /// While the accounts are read in place, the totals that go with them.
    in_place_totals: Option<Totals>,
    /// Whether each task is one block.
    only_blocks: bool,
    /// The length of the next window.
    window: Tick,
    /// No process has anything to do before this time.
    next_event: Tick,
    /// Whether the last window ended short of the time asked for.
    cut_short: bool,
}

/// The chance that a promise may be false. It is *lost* when a message breaks one.
#[derive(Debug, Clone, Copy)]
struct Risk {
    default: f64,
    losses: usize,
    /// Whether promises may stand that were made before the last loss.
    has_old_promises: bool,
}

/// This rank's groups at the end of a window, and the firings of the run by then.
struct SavedState {
    groups: Vec<Group<LogicalProcess>>,
    firings: u64,
}

impl Risk {
    fn of(self, plan: &Plan, transition: u32) -> f64 {
        plan.model.transition(transition).risk.unwrap_or(self.default) * RISK_LADDER[self.losses]
    }

    fn is_taken(self, plan: &Plan) -> bool {
        plan.model.transition_numbers().any(|t| self.of(plan, t) > 0.0)
    }
}

impl ProtocolRun {
    /// Soon after `stop` is set, the run does no more work. With a cluster it has this rank's part
    /// of the tasks, and the accounts of only those; all ranks must then make the same calls.
    pub fn new(
        plan: Arc<Plan>,
        partition: Arc<Partition>,
        settings: Settings,
        streams: Streams,
        stop: Arc<AtomicBool>,
        cluster: Option<&Cluster>,
    ) -> Self {
        let (tasks, processes) = (partition.tasks.len(), partition.tasks.items().len());
        let only_blocks = partition.blocks.len() == processes && tasks == processes;
        tracing::debug!(tasks, processes, "partitioned the net");
        let factory = ProcessFactory::new(&plan, &partition, settings);
        let risk = Risk { default: settings.risk, losses: 0, has_old_promises: false };
        let cluster_mail = cluster.map(|cluster| ClusterMail::new(cluster.clone(), tasks));
        let own = cluster_mail.as_ref().map_or(0..tasks, ClusterMail::own_tasks);
        let groups = factory.groups(own, streams, &|transition| risk.of(&plan, transition));
        tracing::debug!("made the processes");
        let grace = if only_blocks { GRACE } else { Duration::ZERO };
        Self {
            runtime: Runtime::new(groups, settings.threads, stop, grace, cluster_mail),
            accounts: Accounts::new(&plan),
            may_take_risk: risk.is_taken(&plan),
            saved: Vec::new(),
            in_place_totals: None,
            only_blocks,
            window: plan.clock.delay(plan.shortest),
            next_event: 0,
            cut_short: false,
            plan,
            partition,
            factory,
            streams,
            risk,
        }
    }

    /// Lets each rank read all accounts, if it has a cluster.
    pub fn shared_among_ranks(self) -> Box<dyn Run> {
        let Some(cluster_mail) = self.runtime.cluster_mail() else { return Box::new(self) };
        let (plan, partition) = (Arc::clone(&self.plan), &self.partition);
        let mut owners = Owners {
            transitions: vec![0; plan.model.transitions.len()],
            watches: vec![0; plan.probes.watches.len()],
        };
        for task in 0..partition.tasks.len() {
            let (blocks, rank) = (&partition.blocks, cluster_mail.rank_of(task) as u32);
            for member in &partition.tasks[task as u32] {
                let (transitions, watches): (&[u32], &[u32]) = match member {
                    Member::Block(block) => (&blocks.transitions[*block], &blocks.watches[*block]),
                    Member::Node(Node::Transition(t)) => (std::slice::from_ref(t), &[]),
                    Member::Observer(watch) => (&[], std::slice::from_ref(watch)),
                    Member::Node(Node::Place(_)) => continue,
                };
                transitions.iter().for_each(|&t| owners.transitions[t as usize] = rank);
                watches.iter().for_each(|&watch| owners.watches[watch as usize] = rank);
            }
        }
        let cluster = cluster_mail.cluster.clone();
        Box::new(DistributedRun::new(plan, Box::new(self), owners, cluster))
    }

    /// Puts all processes back to a saved state, or else to time 0, with the risk that is left.
    fn rewind(&mut self, to: Option<SavedState>) {
        let Self { plan, partition, factory, runtime, streams, risk, saved, .. } = self;
        saved.clear();
        risk.has_old_promises = to.is_some();
        let own = runtime.cluster_mail().map_or(0..partition.tasks.len(), ClusterMail::own_tasks);
        let fresh = factory.groups(own, *streams, &|t| risk.of(plan, t));
        let Some(SavedState { mut groups, .. }) = to else { return runtime.replace_groups(fresh) };
        for (group, fresh) in groups.iter_mut().zip(fresh) {
            group.pair_with(fresh, LogicalProcess::take_minima);
        }
        runtime.replace_groups(groups);
    }

    /// Saves the run at the end of a window, if it takes a risk and has done enough since the last time.
    fn save_if_due(&mut self) {
        let (firings, before) = (self.firings(), self.saved.last().map_or(0, |x| x.firings));
        if self.may_take_risk
            && firings - before >= self.firings_per_window() / 2
            && self.risk.is_taken(&self.plan)
        {
            self.saved.drain(..self.saved.len().saturating_sub(1));
            self.saved.push(SavedState { groups: self.runtime.saved_groups(), firings });
        }
    }

    fn firings_per_window(&self) -> u64 {
        (FIRINGS_PER_WINDOW * self.accounts.tallies.len() as u64).max(LEAST_FIRINGS)
    }

    /// Returns whether all processes have got to the end of `time`, rather than being stopped.
    fn run_until(&mut self, time: Tick) -> Result<bool, Fault> {
        loop {
            let abort = match self.runtime.run_until(Stamp::end_of(time)) {
                Reached::Target(next) => break self.next_event = next.time(),
                Reached::Stopped => return Ok(false),
                Reached::Aborted(abort) => abort,
            };
            let at_risk = self.risk.is_taken(&self.plan) || self.risk.has_old_promises;
            let none_left = RISK_LADDER.len() - 1;
            let saved = match abort {
                Abort::Fault(fault) if !at_risk => return Err(fault),
                // A false promise that has not been noticed yet may have caused it.
                Abort::Fault(_) => {
                    self.risk.losses = none_left;
                    None
                }
                Abort::LostRisk => {
                    assert!(at_risk, "a process broke a promise that it made without risk");
                    self.risk.losses = none_left.min(self.risk.losses + 1);
                    // The newer state may already hold the false promise. If the older one does
                    // too, it is broken again before the next save, and the run starts over.
                    self.saved.drain(..).next()
                }
            };
            let (share, firings) =
                (RISK_LADDER[self.risk.losses], saved.as_ref().map_or(0, |x| x.firings));
            tracing::debug!(share, firings, "lost a risk; going back, and on with less");
            self.rewind(saved);
        }
        Ok(true)
    }

    /// Brings the totals up to `now`, and copies the accounts if that is due. After many windows
    /// towards one time, a copy costs little and is quicker to read.
    fn close_window(&mut self, now: Tick, is_last_of_many: bool) {
        let mut totals = Totals { now, ..Totals::default() };
        self.runtime.for_each_process(|process, context| totals.add(process, context));
        if let Some(cluster_mail) = self.runtime.cluster_mail() {
            totals = cluster_mail
                .cluster
                .gather(&totals)
                .into_iter()
                .fold(Totals::default(), Totals::and);
        }
        let since = totals.firings - self.accounts.totals.firings;
        let is_due =
            is_last_of_many || 2 * since >= FIRINGS_PER_WINDOW * self.accounts.tallies.len() as u64;
        self.in_place_totals = (self.only_blocks && !is_due).then_some(totals);
        if self.in_place_totals.is_none() {
            let Self { plan, partition, accounts, runtime, .. } = self;
            accounts.totals = totals;
            runtime.for_each_process(|process, context| {
                accounts.copy(plan, &partition.blocks, process, context)
            });
        }
    }

    /// Aims at windows long enough that catching up and copying cost little.
    fn fit_window(&mut self, length: Tick, firings: u64, took: Duration) {
        let aim = self.firings_per_window();
        let by_clock = if self.only_blocks { LEAST_WINDOW.div_duration_f64(took) } else { 0.0 };
        let factor = (aim as f64 / firings as f64).max(by_clock).min(4.0);
        if length >= self.window || factor < 1.0 {
            self.window = ((length.min(self.window) as f64 * factor) as Tick).max(1);
        }
    }

    fn totals(&self) -> Totals {
        self.in_place_totals.unwrap_or(self.accounts.totals)
    }

    /// Reads the accounts of a block in place, unless the copy is up to date.
    fn in_place<T>(
        &self,
        block: impl FnOnce() -> u32,
        read: impl FnOnce(&dyn BlockLedger) -> T,
    ) -> Option<T> {
        let task = self.in_place_totals.map(|_| self.factory.directory.task_of(block()))?;
        self.runtime.with_first(task, |process, context| match process {
            LogicalProcess::Block(block) => Some(read(block.ledger(context))),
            _ => None,
        })
    }

    fn block_of(&self, transition: u32) -> u32 {
        self.partition.blocks.of_transition[transition as usize]
    }
}

impl Run for ProtocolRun {
    fn restart(&mut self, streams: Streams) {
        self.streams = streams;
        self.accounts = Accounts::new(&self.plan);
        self.in_place_totals = None;
        self.next_event = 0;
        self.cut_short = false;
        self.rewind(None);
    }

    fn advance(&mut self, until: LongTick) -> Result<(), Fault> {
        let until = short(until);
        let start = self.now().max(self.next_event);
        let end = until.min(start.saturating_add(self.window));
        let firings_before = self.firings();
        let began = Instant::now();
        if !self.run_until(end)? {
            self.in_place_totals = None;
            return Ok(());
        }
        let was_cut_short = std::mem::replace(&mut self.cut_short, end < until);
        self.close_window(end, was_cut_short && end == until);
        self.save_if_due();
        let took = || began.elapsed();
        let took = self
            .runtime
            .cluster_mail()
            .map_or_else(took, |cluster_mail| cluster_mail.cluster.broadcast(0, took));
        self.fit_window(end.saturating_sub(start), self.firings() - firings_before, took);
        Ok(())
    }

    fn busy_time(&mut self) -> Duration {
        let mut busy = Duration::ZERO;
        self.runtime.for_each_process(|process, _| {
            if let LogicalProcess::Block(block) = process {
                busy += block.exchange.busy;
            }
        });
        busy
    }

    fn protocol(&self) -> Option<ProtocolCounts> {
        let blocks = self.partition.blocks.len() as u64;
        Some(ProtocolCounts { retries: self.risk.losses as u64, blocks, ..self.runtime.counts() })
    }
}

impl Ledger for ProtocolRun {
    fn now(&self) -> Tick {
        self.totals().now
    }

    fn tally(&self, transition: u32) -> Tally {
        self.in_place(|| self.block_of(transition), |ledger| ledger.tally_of(transition))
            .unwrap_or_else(|| self.accounts.tallies[transition as usize])
    }

    fn busy(&self, transition: u32) -> Tally {
        self.in_place(|| self.block_of(transition), |ledger| ledger.busy_of(transition))
            .or_else(|| self.accounts.busy.get(transition as usize).copied())
            .unwrap_or_else(|| self.tally(transition))
    }

    fn arc(&self, account: u32) -> Flow {
        let account = account as usize;
        let owner = self.in_place_totals.map(|_| self.plan.model.owner(account));
        owner
            .and_then(|owner| self.in_place(|| self.block_of(owner), |x| x.arc_of(owner, account)))
            .unwrap_or_else(|| self.accounts.arcs[account])
    }

    fn watch(&self, watch: u32) -> WatchReading {
        let Self { plan, partition, .. } = self;
        let block = || partition.blocks.of_watch(&plan.probes.watches[watch as usize]);
        self.in_place(block, |ledger| ledger.watch_of(watch, self.now()))
            .unwrap_or_else(|| self.accounts.watches[watch as usize])
    }

    fn firings(&self) -> u64 {
        self.totals().firings
    }

    fn death(&self) -> Option<Tick> {
        Some(self.totals()).filter(|totals| !totals.alive).map(|totals| totals.last_event)
    }
}
