//! The `tfp` engine: a logical process for each node, on a work-stealing pool.

mod blueprint;
mod process;
mod runtime;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::Run;
use crate::kernel::fault::Fault;
use crate::kernel::ledger::{Flow, Ledger, Tally};
use crate::kernel::watch::WatchReading;
use crate::plan::Plan;
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;
use blueprint::Blueprint;
use process::NodeProcess;
pub use runtime::ProtocolCounts;
use runtime::{Halt, Reached, Runtime, Stamp};

/// The share of the user's risk that is taken after each loss.
const RISK_LADDER: [f64; 4] = [1.0, 1e-2, 1e-6, 0.0];

#[derive(Debug, Clone)]
pub(crate) struct Settings {
    pub threads: usize,
    /// Nodes per task, if the user has chosen.
    pub grain: Option<usize>,
    pub risk: f64,
    pub shortcuts: bool,
}

/// The accounts at the last time that all processes have reached.
#[derive(Debug, Default)]
struct Accounts {
    now: Tick,
    tallies: Vec<Tally>,
    branches: Vec<Flow>,
    watches: Vec<WatchReading>,
    firings: u64,
    death: Option<Tick>,
}

impl Accounts {
    fn new(plan: &Plan) -> Self {
        Self {
            tallies: vec![Tally::default(); plan.model.transitions.len()],
            branches: vec![Flow::default(); plan.choices.len()],
            watches: vec![WatchReading::default(); plan.probes.watches.len()],
            ..Self::default()
        }
    }
}

/// Processes run ahead of each other, so the run goes in *windows* of simulated time, at the end
/// of which all have caught up and the accounts are copied.
pub(crate) struct ProtocolRun {
    plan: Arc<Plan>,
    blueprint: Blueprint,
    runtime: Runtime<NodeProcess>,
    streams: Streams,
    risk: Risk,
    accounts: Accounts,
    window: Tick,
    /// No process has anything to do before this time.
    next_event: Tick,
}

#[derive(Debug, Clone, Copy)]
struct Risk {
    default: f64,
    losses: usize,
}

impl Risk {
    fn of(self, plan: &Plan, transition: u32) -> f64 {
        plan.model.transition(transition).risk.unwrap_or(self.default) * RISK_LADDER[self.losses]
    }
}

impl ProtocolRun {
    /// Once `stop` is set, the run does no more work.
    pub fn new(
        plan: Arc<Plan>,
        settings: &Settings,
        streams: Streams,
        stop: Arc<AtomicBool>,
    ) -> Self {
        let blueprint = Blueprint::new(Arc::clone(&plan), settings);
        let risk = Risk { default: settings.risk, losses: 0 };
        let groups = (0..blueprint.groups())
            .map(|group| blueprint.group(group, streams, &|t| risk.of(&plan, t)));
        tracing::debug!(tasks = blueprint.groups(), "made a process for each node");
        Self {
            runtime: Runtime::new(groups.collect(), settings.threads, stop),
            accounts: Accounts::new(&plan),
            window: plan.clock.delay(plan.shortest),
            next_event: 0,
            plan,
            blueprint,
            streams,
            risk,
        }
    }

    fn rewind(&mut self) {
        let Self { plan, blueprint, runtime, streams, risk, .. } = self;
        runtime.replace_groups(|group| blueprint.group(group, *streams, &|t| risk.of(plan, t)));
    }

    fn copy_accounts(&mut self, now: Tick) {
        let Self { plan, accounts, .. } = self;
        let (mut firings, mut under_way, mut last_end) = (0, false, 0);
        self.runtime.for_each_process(|process| match process {
            NodeProcess::Transition(transition) => {
                let own = &mut transition.firings;
                own.book_until(Stamp::end_of(now));
                accounts.tallies[own.transition as usize] = own.tally;
                let branches = &mut accounts.branches[plan.model.branches.range(own.transition)];
                branches.iter_mut().zip(own.branch_ends()).for_each(|(copy, ends)| *copy = ends);
                firings += own.tally.ends.count;
                under_way |= own.tally.under_way() > 0;
                last_end = last_end.max(own.last_end);
            }
            NodeProcess::Observer(observer) => {
                accounts.watches[observer.watch as usize] = observer.follower.read(now);
            }
            NodeProcess::Place(_) | NodeProcess::Forwarder(_) => {}
        });
        (accounts.now, accounts.firings, accounts.death) =
            (now, firings, (!under_way).then_some(last_end));
    }

    /// Aims at windows long enough that catching up and copying cost little.
    fn fit_window(&mut self, length: Tick, firings: u64) {
        let aim = (64 * self.accounts.tallies.len() as u64).max(1 << 16);
        let factor = (aim as f64 / firings as f64).min(4.0);
        if length >= self.window || factor < 1.0 {
            self.window = ((length.min(self.window) as f64 * factor) as Tick).max(1);
        }
    }
}

impl Run for ProtocolRun {
    fn restart(&mut self, streams: Streams) {
        (self.streams, self.accounts, self.next_event) = (streams, Accounts::new(&self.plan), 0);
        self.rewind();
    }

    fn advance(&mut self, until: Tick) -> Result<(), Fault> {
        let (start, before) = (self.now().max(self.next_event), self.accounts.firings);
        let end = until.min(start.saturating_add(self.window));
        loop {
            match self.runtime.run_until(Stamp::end_of(end)) {
                Reached::Target(next) => break self.next_event = next.time(),
                Reached::Stopped => return Ok(()),
                Reached::Halted(halt) => {
                    let at_risk = self
                        .plan
                        .model
                        .transition_numbers()
                        .any(|t| self.risk.of(&self.plan, t) > 0.0);
                    match halt {
                        Halt::Fault(fault) if !at_risk => return Err(fault),
                        // It may be the fruit of a false promise that has not been broken yet.
                        Halt::Fault(_) => self.risk.losses = RISK_LADDER.len() - 1,
                        Halt::LostRisk => {
                            assert!(at_risk, "a process broke a promise that it made without risk");
                            self.risk.losses += 1;
                        }
                    }
                    tracing::debug!(
                        share = RISK_LADDER[self.risk.losses],
                        "lost a risk; starting again with less"
                    );
                    self.rewind();
                }
            }
        }
        self.copy_accounts(end);
        self.fit_window(end.saturating_sub(start), self.accounts.firings - before);
        Ok(())
    }

    fn protocol(&self) -> Option<ProtocolCounts> {
        Some(ProtocolCounts { retries: self.risk.losses as u64, ..self.runtime.counts() })
    }
}

impl Ledger for ProtocolRun {
    fn now(&self) -> Tick {
        self.accounts.now
    }

    fn tally(&self, transition: u32) -> Tally {
        self.accounts.tallies[transition as usize]
    }

    fn branch(&self, branch: u32) -> Flow {
        self.accounts.branches[branch as usize]
    }

    fn watch(&self, watch: u32) -> WatchReading {
        self.accounts.watches[watch as usize]
    }

    fn firings(&self) -> u64 {
        self.accounts.firings
    }

    fn death(&self) -> Option<Tick> {
        self.accounts.death
    }
}
