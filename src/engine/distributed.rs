//! One run over the ranks of a cluster, of which each can read all accounts.
//!
//! All ranks ask the same questions in the same order, so the one that has an account tells the
//! others when it is asked for. After many questions at one time, all accounts are gathered at once.

use std::cell::{Cell, OnceCell};
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Run;
use super::cluster::Cluster;
use super::parallel::ProtocolCounts;
use crate::kernel::fault::Fault;
use crate::kernel::ledger::{Flow, Ledger, Tally};
use crate::kernel::watch::WatchReading;
use crate::net::Firing;
use crate::plan::Plan;
use crate::plan::clock::{LongTick, Tick};
use crate::plan::stream::Streams;

/// A question costs about as much as gathering the accounts of this many transitions.
const TRANSITIONS_PER_QUESTION: usize = 100;

/// The rank of each transition, and of each watch.
pub(super) struct Owners {
    pub transitions: Vec<u32>,
    pub watches: Vec<u32>,
}

/// The accounts of all ranks.
struct Accounts {
    tallies: Vec<Tally>,
    /// In a `race` net, the timers.
    busy: Vec<Tally>,
    arcs: Vec<Flow>,
    watches: Vec<WatchReading>,
}

pub(super) struct DistributedRun {
    plan: Arc<Plan>,
    own: Box<dyn Run>,
    owners: Owners,
    cluster: Cluster,
    /// The accounts that were asked for since the run last moved.
    questions: Cell<usize>,
    all: OnceCell<Accounts>,
}

impl DistributedRun {
    /// `own` is this rank's part of the run.
    pub fn new(plan: Arc<Plan>, own: Box<dyn Run>, owners: Owners, cluster: Cluster) -> Self {
        Self { plan, own, owners, cluster, questions: Cell::new(0), all: OnceCell::new() }
    }

    /// An item for each of `ranks`, from the rank that it names.
    fn collect<T: Serialize + DeserializeOwned>(
        &self,
        ranks: impl Iterator<Item = u32> + Clone,
        read: impl Fn(u32) -> T,
    ) -> Vec<T> {
        let own = (0..).zip(ranks.clone()).filter(|x| x.1 as usize == self.cluster.rank());
        let parts = self.cluster.gather(&Vec::from_iter(own.map(|x| read(x.0))));
        let mut parts = Vec::from_iter(parts.into_iter().map(Vec::into_iter));
        ranks.filter_map(|rank| parts[rank as usize].next()).collect()
    }

    fn gather_all(&self) -> Accounts {
        let (own, plan) = (&self.own, &self.plan);
        let transition_ranks = self.owners.transitions.iter().copied();
        let timers = if plan.model.firing == Firing::Race { transition_ranks.len() } else { 0 };
        let arcs =
            (0..plan.arc_accounts()).map(|x| self.owners.transitions[plan.model.owner(x) as usize]);
        Accounts {
            tallies: self.collect(transition_ranks.clone(), |t| own.tally(t)),
            busy: self.collect(transition_ranks.take(timers), |t| own.busy(t)),
            arcs: self.collect(arcs, |account| own.arc(account)),
            watches: self.collect(self.owners.watches.iter().copied(), |watch| own.watch(watch)),
        }
    }

    /// Reads one account, which `rank` has.
    fn ask<T: Serialize + DeserializeOwned>(
        &self,
        rank: u32,
        of_own: impl FnOnce(&dyn Run) -> T,
        of_all: impl FnOnce(&Accounts) -> T,
    ) -> T {
        self.questions.set(self.questions.get() + 1);
        match self.questions.get() > 2 + self.owners.transitions.len() / TRANSITIONS_PER_QUESTION {
            true => of_all(self.all.get_or_init(|| self.gather_all())),
            false => self.cluster.broadcast(rank as usize, || of_own(&*self.own)),
        }
    }
}

impl Run for DistributedRun {
    fn restart(&mut self, streams: Streams) {
        (self.questions, self.all) = Default::default();
        self.own.restart(streams);
    }

    fn advance(&mut self, until: LongTick) -> Result<(), Fault> {
        (self.questions, self.all) = Default::default();
        self.own.advance(until)
    }

    fn protocol(&self) -> Option<ProtocolCounts> {
        let all = self.cluster.gather(&self.own.protocol()?);
        let tasks = all.iter().map(|x| x.tasks).sum();
        // Each rank has counted these for the whole run.
        let ProtocolCounts { retries, windows, redone_windows, recomputed, .. } = all[0];
        let sum = all.into_iter().reduce(ProtocolCounts::and)?;
        Some(ProtocolCounts { tasks, retries, windows, redone_windows, recomputed, ..sum })
    }
}

impl Ledger for DistributedRun {
    fn now(&self) -> Tick {
        self.own.now()
    }

    fn tally(&self, t: u32) -> Tally {
        self.ask(
            self.owners.transitions[t as usize],
            |own| own.tally(t),
            |all| all.tallies[t as usize],
        )
    }

    fn busy(&self, t: u32) -> Tally {
        let of_all = |all: &Accounts| *all.busy.get(t as usize).unwrap_or(&all.tallies[t as usize]);
        self.ask(self.owners.transitions[t as usize], |own| own.busy(t), of_all)
    }

    fn arc(&self, account: u32) -> Flow {
        self.arc_of(self.plan.model.owner(account as usize), account)
    }

    fn arc_of(&self, t: u32, account: u32) -> Flow {
        let rank = self.owners.transitions[t as usize];
        self.ask(rank, |own| own.arc_of(t, account), |all| all.arcs[account as usize])
    }

    fn watch(&self, watch: u32) -> WatchReading {
        self.ask(
            self.owners.watches[watch as usize],
            |own| own.watch(watch),
            |all| all.watches[watch as usize],
        )
    }

    fn firings(&self) -> u64 {
        self.own.firings()
    }

    fn death(&self) -> Option<Tick> {
        self.own.death()
    }
}
