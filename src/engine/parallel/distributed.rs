//! One run over the ranks of a cluster, of which each can read all accounts.
//!
//! All ranks ask the same questions in the same order, so the one that has an account tells the
//! others when it is asked for. After many questions at one time, all accounts are gathered at once.

use std::cell::{Cell, OnceCell};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::accounts::Accounts;
use super::{ProtocolCounts, ProtocolRun};
use crate::engine::Run;
use crate::engine::cluster::Cluster;
use crate::kernel::fault::Fault;
use crate::kernel::ledger::{Flow, Ledger, Tally};
use crate::kernel::watch::WatchReading;
use crate::plan::clock::{LongTick, Tick};
use crate::plan::node_order::Node;
use crate::plan::partition::Member;
use crate::plan::stream::Streams;

/// A question costs about as much as gathering the accounts of this many transitions.
const TRANSITIONS_PER_QUESTION: usize = 100;

pub(crate) struct DistributedRun {
    own: ProtocolRun,
    cluster: Cluster,
    /// The rank of each transition, and of each watch.
    transition_ranks: Vec<u32>,
    watch_ranks: Vec<u32>,
    /// The accounts that were asked for since the run last moved.
    questions: Cell<usize>,
    all: OnceCell<Accounts>,
}

impl DistributedRun {
    /// `own` must have been made with a cluster.
    pub fn new(own: ProtocolRun) -> Self {
        let (plan, partition) = (&own.plan, &own.partition);
        let cluster_mail = own.runtime.cluster_mail().expect("the run has a cluster");
        let mut transition_ranks = vec![0; plan.model.transitions.len()];
        let mut watch_ranks = vec![0; plan.probes.watches.len()];
        for task in 0..partition.tasks.len() {
            let (blocks, rank) = (&partition.blocks, cluster_mail.rank_of(task) as u32);
            for member in &partition.tasks[task as u32] {
                let (own_transitions, own_watches): (&[u32], &[u32]) = match member {
                    Member::Block(block) => (&blocks.transitions[*block], &blocks.watches[*block]),
                    Member::Node(Node::Transition(t)) => (std::slice::from_ref(t), &[]),
                    Member::Observer(watch) => (&[], std::slice::from_ref(watch)),
                    Member::Node(Node::Place(_)) => continue,
                };
                own_transitions.iter().for_each(|&t| transition_ranks[t as usize] = rank);
                own_watches.iter().for_each(|&watch| watch_ranks[watch as usize] = rank);
            }
        }
        let cluster = cluster_mail.cluster.clone();
        Self {
            own,
            cluster,
            transition_ranks,
            watch_ranks,
            questions: Cell::new(0),
            all: OnceCell::new(),
        }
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
        let own = &self.own;
        let plan = &own.plan;
        let transition_ranks = self.transition_ranks.iter().copied();
        let timers = own.accounts.busy.len();
        let arcs =
            (0..plan.arc_accounts()).map(|x| self.transition_ranks[plan.model.owner(x) as usize]);
        Accounts {
            totals: own.totals(),
            tallies: self.collect(transition_ranks.clone(), |t| own.tally(t)),
            busy: self.collect(transition_ranks.take(timers), |t| own.busy(t)),
            arcs: self.collect(arcs, |account| own.arc(account)),
            watches: self.collect(self.watch_ranks.iter().copied(), |watch| own.watch(watch)),
        }
    }

    /// Reads one account, which `rank` has.
    fn ask<T: Serialize + DeserializeOwned>(
        &self,
        rank: u32,
        of_own: impl FnOnce(&ProtocolRun) -> T,
        of_all: impl FnOnce(&Accounts) -> T,
    ) -> T {
        self.questions.set(self.questions.get() + 1);
        match self.questions.get() > 2 + self.transition_ranks.len() / TRANSITIONS_PER_QUESTION {
            true => of_all(self.all.get_or_init(|| self.gather_all())),
            false => self.cluster.broadcast(rank as usize, || of_own(&self.own)),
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
        let (tasks, retries) = (all.iter().map(|x| x.tasks).sum(), all[0].retries);
        all.into_iter().reduce(ProtocolCounts::and).map(|x| ProtocolCounts { tasks, retries, ..x })
    }
}

impl Ledger for DistributedRun {
    fn now(&self) -> Tick {
        self.own.now()
    }

    fn tally(&self, t: u32) -> Tally {
        self.ask(
            self.transition_ranks[t as usize],
            |own| own.tally(t),
            |all| all.tallies[t as usize],
        )
    }

    fn busy(&self, t: u32) -> Tally {
        let of_all = |all: &Accounts| *all.busy.get(t as usize).unwrap_or(&all.tallies[t as usize]);
        self.ask(self.transition_ranks[t as usize], |own| own.busy(t), of_all)
    }

    fn arc(&self, account: u32) -> Flow {
        let rank = self.transition_ranks[self.own.plan.model.owner(account as usize) as usize];
        self.ask(rank, |own| own.arc(account), |all| all.arcs[account as usize])
    }

    fn watch(&self, watch: u32) -> WatchReading {
        self.ask(
            self.watch_ranks[watch as usize],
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
