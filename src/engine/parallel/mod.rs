//! The `tfp` engine: logical processes on a work-stealing pool. A `hold` net has one for each node,
//! and a `race` net one for each block.

mod blueprint;
mod process;
mod runtime;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::Run;
use crate::kernel::fault::Fault;
use crate::kernel::ledger::{Flow, Ledger, Tally};
use crate::kernel::watch::WatchReading;
use crate::net::Firing;
use crate::plan::Plan;
use crate::plan::clock::Tick;
use crate::plan::stream::Streams;
pub(crate) use blueprint::Settings;
use blueprint::{Blueprint, Minima, blueprint};
use process::NodeProcess;
pub use runtime::ProtocolCounts;
use runtime::{Halt, Reached, Runtime, Stamp};

/// The share of the user's risk that is taken after each loss.
const RISK_LADDER: [f64; 4] = [1.0, 1e-2, 1e-6, 0.0];

/// The accounts at the last time that all processes have reached.
#[derive(Debug, Default)]
struct Accounts {
    now: Tick,
    tallies: Vec<Tally>,
    /// In a `race` net, the timers.
    busy: Vec<Tally>,
    arcs: Vec<Flow>,
    watches: Vec<WatchReading>,
    firings: u64,
    death: Option<Tick>,
}

impl Accounts {
    fn new(plan: &Plan) -> Self {
        Self {
            tallies: vec![Tally::default(); plan.model.transitions.len()],
            busy: vec![
                Tally::default();
                if plan.model.firing == Firing::Race { plan.salts.len() } else { 0 }
            ],
            arcs: vec![Flow::default(); plan.arc_accounts()],
            watches: vec![WatchReading::default(); plan.probes.watches.len()],
            ..Self::default()
        }
    }
}

/// Processes run ahead of each other, so the run goes in *windows* of simulated time, at the end
/// of which all have caught up and the accounts are copied.
pub(crate) struct ProtocolRun {
    plan: Arc<Plan>,
    blueprint: Box<dyn Blueprint>,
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
        let blueprint = blueprint(Arc::clone(&plan), settings);
        let risk = Risk { default: settings.risk, losses: 0 };
        let risks = |transition| risk.of(&plan, transition);
        let minima = &mut Minima::new(&plan, &risks);
        let groups = (0..blueprint.groups()).map(|group| blueprint.group(group, streams, minima));
        tracing::debug!(tasks = blueprint.groups(), "made the processes");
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
        let risks = |transition| risk.of(plan, transition);
        let minima = &mut Minima::new(plan, &risks);
        runtime.replace_groups(|group| blueprint.group(group, *streams, minima));
    }

    fn copy_accounts(&mut self, now: Tick) {
        let Self { plan, accounts, .. } = self;
        let (mut firings, mut under_way, mut last_end) = (0, false, 0);
        self.runtime.for_each_process(|process, context| match process {
            NodeProcess::Transition(transition) => {
                let own = &mut transition.firings;
                own.book_until(Stamp::end_of(now));
                accounts.tallies[own.transition as usize] = own.tally;
                let numbers = plan
                    .model
                    .branches
                    .range(own.transition)
                    .chain(plan.model.varying_accounts(own.transition));
                numbers
                    .zip(own.branch_ends().chain(own.varying_flows()))
                    .for_each(|(number, flow)| accounts.arcs[number] = flow);
                firings += own.tally.ends.count;
                under_way |= own.tally.under_way() > 0;
                last_end = last_end.max(own.last_end);
            }
            NodeProcess::Observer(observer) => {
                accounts.watches[observer.watch as usize] = observer.follower.read(now);
            }
            NodeProcess::Block(block) => {
                let Some((blocks, race)) = &context.race else { return };
                for &t in &blocks.transitions[block.number] {
                    (accounts.tallies[t as usize], accounts.busy[t as usize]) =
                        (race.tally(t), race.busy(t));
                    race.arcs(t).for_each(|(number, flow)| accounts.arcs[number] = flow);
                    firings += race.tally(t).ends.count;
                }
                if block.number == race.first_block() {
                    race.watches(now)
                        .for_each(|(watch, reading)| accounts.watches[watch as usize] = reading);
                }
                under_way |= block.track.is_alive();
                last_end = last_end.max(block.track.last_firing);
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

    fn busy(&self, transition: u32) -> Tally {
        self.accounts
            .busy
            .get(transition as usize)
            .copied()
            .unwrap_or_else(|| self.tally(transition))
    }

    fn arc(&self, account: u32) -> Flow {
        self.accounts.arcs[account as usize]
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
