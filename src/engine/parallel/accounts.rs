//! A copy of the accounts of all processes, at a time that all have reached.

use super::process::{Context, LogicalProcess};
use super::runtime::Stamp;
use crate::kernel::ledger::{Flow, Tally};
use crate::kernel::watch::WatchReading;
use crate::net::Firing;
use crate::plan::Plan;
use crate::plan::blocks::Blocks;
use crate::plan::clock::Tick;

/// The figures of the whole run.
#[derive(Debug, Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Totals {
    pub now: Tick,
    pub firings: u64,
    /// Whether something can still happen.
    pub alive: bool,
    pub last_event: Tick,
}

impl Totals {
    /// Brings a process's accounts up to `now`, and counts them in.
    pub fn add(&mut self, process: &mut LogicalProcess, context: &Context) {
        let (firings, (alive, last_event)) = match process {
            LogicalProcess::Transition(transition) => {
                let own = &mut transition.firings;
                own.record_ends_until(Stamp::end_of(self.now));
                (own.tally.ends.count, (own.tally.under_way() > 0, own.last_end))
            }
            LogicalProcess::Block(block) => (block.exchange.firings, block.life(context)),
            _ => return,
        };
        *self = self.and(Self { now: self.now, firings, alive, last_event });
    }

    pub fn and(self, other: Self) -> Self {
        Self {
            now: other.now,
            firings: self.firings + other.firings,
            alive: self.alive || other.alive,
            last_event: self.last_event.max(other.last_event),
        }
    }
}

#[derive(Debug)]
pub(super) struct Accounts {
    pub totals: Totals,
    pub tallies: Vec<Tally>,
    /// In a `race` net, the timers.
    pub busy: Vec<Tally>,
    pub arcs: Vec<Flow>,
    pub watches: Vec<WatchReading>,
}

impl Accounts {
    pub fn new(plan: &Plan) -> Self {
        let transitions = plan.model.transitions.len();
        let timers = if plan.model.firing == Firing::Race { transitions } else { 0 };
        Self {
            totals: Totals { alive: true, ..Totals::default() },
            tallies: vec![Tally::default(); transitions],
            busy: vec![Tally::default(); timers],
            arcs: vec![Flow::default(); plan.arc_accounts()],
            watches: vec![WatchReading::default(); plan.probes.watches.len()],
        }
    }

    /// Copies the accounts of a process, which are up to the time of the totals.
    pub fn copy(
        &mut self,
        plan: &Plan,
        blocks: &Blocks,
        process: &LogicalProcess,
        context: &Context,
    ) {
        let now = self.totals.now;
        match process {
            LogicalProcess::Transition(transition) => {
                let own = &transition.firings;
                self.tallies[own.transition as usize] = own.tally;
                let flows = own.branch_ends().chain(own.varying_flows());
                plan.model
                    .accounts(own.transition)
                    .zip(flows)
                    .for_each(|(x, flow)| self.arcs[x] = flow);
            }
            LogicalProcess::Observer(observer) => {
                self.watches[observer.watch as usize] = observer.tracker.read(now);
            }
            LogicalProcess::Block(block) => {
                let ledger = block.ledger(context);
                for &t in &blocks.transitions[block.number] {
                    self.tallies[t as usize] = ledger.tally_of(t);
                    if let Some(busy) = self.busy.get_mut(t as usize) {
                        *busy = ledger.busy_of(t);
                    }
                    plan.model.accounts(t).for_each(|x| self.arcs[x] = ledger.arc_of(t, x));
                }
                for &watch in &blocks.watches[block.number] {
                    self.watches[watch as usize] = ledger.watch_of(watch, now);
                }
            }
            LogicalProcess::Place(_) | LogicalProcess::Forwarder(_) => {}
        }
    }
}
