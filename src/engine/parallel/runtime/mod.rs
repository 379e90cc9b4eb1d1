//! A runtime for conservative parallel simulation, with selective receive.
//!
//! Logical processes talk through [`Ports`] and run in [`Group`]s. Each group is one task of a
//! work-stealing pool. When every group is blocked the run is deadlocked, and it recovers from the
//! earliest stamp that any process waits for. On a cluster, each rank has some of the groups.
//!
//! The terms of this module:
//! - A *channel* leads from an *outlet* of one process to an *inlet* of another. It is *remote* if
//!   the two are in different groups.
//! - A *promise* is a null message: it moves a channel's *clock*, before which nothing more comes.
//! - A process's *horizon* is the earliest clock of the inlets that it listens to.
//! - A group's *floor* is a stamp up to which all its processes are safe, whatever their horizons.
//! - The *target* is the stamp up to which the run is asked to go.
//! - *Mail* is the messages and promises on their way from one group to another.

mod channel;
mod cluster_mail;
mod group;
mod message;
mod monitor;
mod pool;
mod ports;
mod router;
mod sync;
mod throttle;
mod topology;
mod wait_queue;

#[cfg(test)]
mod tests;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;
use parking_lot::Mutex;

pub(crate) use cluster_mail::ClusterMail;
use cluster_mail::RankStatus;
pub(crate) use group::Group;
use group::{Environment, Mailbox};
pub use message::ProtocolCounts;
pub(crate) use message::{Message, unexpected};
pub(crate) use monitor::{Log, Monitor, RecordedStep};
use pool::{Pool, Waker, Workload};
pub(crate) use ports::{Ports, Process};
pub(crate) use router::Abort;
use router::Envelope;
use throttle::Throttle;
pub(crate) use topology::{Topology, TopologyBuilder};

pub(crate) use crate::kernel::stamp::Stamp;

/// The groups of this rank, as the pool's workload.
///
/// The flags only ask for a stop; what the groups did is ordered by their locks.
struct ProcessNetwork<P: Process> {
    groups: Vec<CachePadded<Mutex<Group<P>>>>,
    mailboxes: Vec<CachePadded<Mailbox>>,
    /// The number of the first group among those of all ranks.
    first: usize,
    cluster_mail: Option<ClusterMail>,
    target: Mutex<Stamp>,
    /// The groups, each after those that it sends to, as far as cycles allow.
    downstream_first: Vec<usize>,
    /// Whether there are several groups for each thread.
    takes_turns: bool,
    /// Set by a group that cannot go on.
    aborted: AtomicBool,
    /// Set from outside.
    stop: Arc<AtomicBool>,
    /// How long the groups go on towards their target after `stop` was first seen.
    grace: Duration,
    stop_seen_at: OnceLock<Instant>,
    recoveries: AtomicU64,
    /// One for each group if they take turns on a rank of a cluster, else none.
    throttles: Vec<Throttle>,
}

impl<P: Process> ProcessNetwork<P> {
    fn must_stop(&self) -> bool {
        self.aborted.load(Ordering::Relaxed)
            || (self.stop.load(Ordering::Relaxed)
                && self.stop_seen_at.get_or_init(Instant::now).elapsed() >= self.grace)
    }

    fn deliver(&self, group: usize, mail: &mut Vec<Envelope>, waker: &Waker<'_, Self>) {
        let own = group.wrapping_sub(self.first);
        match &self.cluster_mail {
            Some(cluster_mail) if own >= self.groups.len() => cluster_mail.send(group, mail),
            _ => {
                self.mailboxes[own].leave(mail);
                waker.wake(own);
            }
        }
    }

    /// Delivers mail from another rank.
    fn deliver_from_rank(&self, group: usize, mail: &mut Vec<Envelope>, waker: &Waker<'_, Self>) {
        self.throttles.get(group - self.first).into_iter().for_each(Throttle::engage);
        self.deliver(group, mail, waker);
    }

    fn first_wanted(&self) -> Stamp {
        self.groups.iter().map(|group| group.lock().first_wanted()).min().unwrap_or(Stamp::NEVER)
    }
}

struct GroupEnvironment<'a, P: Process> {
    network: &'a ProcessNetwork<P>,
    group: usize,
    waker: &'a Waker<'a, ProcessNetwork<P>>,
}

impl<P: Process> Environment for GroupEnvironment<'_, P> {
    fn mailbox(&self) -> &Mailbox {
        &self.network.mailboxes[self.group]
    }

    fn dispatch(&self, group: usize, mail: &mut Vec<Envelope>) {
        self.network.deliver(group, mail, self.waker);
    }

    fn fetch_mail(&self) {
        if let Some(cluster_mail) = &self.network.cluster_mail {
            cluster_mail
                .fetch(|group, mail| self.network.deliver_from_rank(group, mail, self.waker));
        }
    }

    fn must_stop(&self) -> bool {
        self.network.must_stop()
    }
}

impl<P: Process> Workload for ProcessNetwork<P> {
    fn run(&self, task: usize, waker: &Waker<'_, Self>) {
        let throttle = self.throttles.get(task).filter(|throttle| throttle.is_engaged());
        if throttle.is_some_and(|throttle| !throttle.take_turn()) {
            return;
        }
        let mut group = self.groups[task].lock();
        let environment = GroupEnvironment { network: self, group: task, waker };
        if group.run(&environment, self.takes_turns, throttle.is_some()) {
            throttle.into_iter().for_each(Throttle::wait);
        }
        if group.router.abort.is_some() {
            self.aborted.store(true, Ordering::Relaxed);
        }
    }

    /// A group that runs after its senders gets as far as they did, and further by their lookahead.
    fn woken_at(&self, turn: usize) -> usize {
        self.downstream_first[turn]
    }

    /// No message is under way, so the earliest stamp that is waited for is safe everywhere.
    fn on_quiescence(&self, waker: &Waker<'_, Self>) -> bool {
        let waiting =
            Vec::from_iter((0..self.throttles.len()).filter(|&task| self.throttles[task].reset()));
        if !waiting.is_empty() {
            waiting.into_iter().for_each(|task| waker.wake(task));
            return true;
        }
        let own = RankStatus { earliest: self.first_wanted(), must_stop: self.must_stop() };
        let deliver = |group, mail: &mut _| self.deliver_from_rank(group, mail, waker);
        let all = self
            .cluster_mail
            .as_ref()
            .map_or(Some(own), |cluster_mail| cluster_mail.wait(own, deliver));
        let Some(RankStatus { earliest, must_stop }) = all else { return true };
        if must_stop || earliest > *self.target.lock() {
            return false;
        }
        tracing::debug!(target: "parapetri::recovery", ?earliest, "every task is blocked; recovering");
        self.recoveries.fetch_add(1, Ordering::Relaxed);
        // All floors are raised before any group is woken, or its mail could come before that.
        let recover = |task: &usize| self.groups[*task].lock().recover(earliest);
        let released: smallvec::SmallVec<[usize; 8]> =
            (0..self.groups.len()).filter(recover).collect();
        released.into_iter().for_each(|task| waker.wake(task));
        true
    }
}

/// The groups in depth-first postorder along their channels. `first` is the number of `groups[0]`.
fn postorder<P: Process>(groups: &[Group<P>], first: usize) -> Vec<usize> {
    let mut order = Vec::new();
    let mut seen = vec![false; groups.len()];
    let mut path = Vec::new();
    for root in 0..groups.len() {
        let mut next = Some(root);
        while next.is_some() || !path.is_empty() {
            if let Some(group) = next.filter(|&group| !std::mem::replace(&mut seen[group], true)) {
                let receivers =
                    groups[group].router.outboxes.iter().map(|x| x.group.wrapping_sub(first));
                path.push((group, receivers.filter(|&own| own < groups.len())));
            }
            next = path.last_mut().and_then(|(_, receivers)| receivers.next());
            if next.is_none() {
                order.extend(path.pop().map(|(group, _)| group));
            }
        }
    }
    order
}

/// Groups of processes, and the threads that run them.
pub(crate) struct Runtime<P: Process> {
    pool: Pool<ProcessNetwork<P>>,
}

/// How far a call of [`Runtime::run_until`] got.
#[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Reached {
    /// To the target. Nothing is waited for before this stamp.
    Target(Stamp),
    Aborted(Abort),
    Stopped,
}

impl Reached {
    /// A lost risk may have caused a fault, so it comes first.
    fn worse(self, other: Self) -> Self {
        std::cmp::min_by_key(self, other, |reached| match reached {
            Self::Aborted(Abort::LostRisk) => (0, Stamp::ZERO),
            Self::Aborted(Abort::Fault(fault)) => (1, fault.stamp()),
            Self::Stopped => (2, Stamp::ZERO),
            Self::Target(next) => (3, *next),
        })
    }
}

impl<P: Process> Runtime<P> {
    /// From `grace` after `stop` is set, the runtime does no more work.
    pub fn new(
        groups: Vec<Group<P>>,
        threads: usize,
        stop: Arc<AtomicBool>,
        grace: Duration,
        cluster_mail: Option<ClusterMail>,
    ) -> Self {
        let tasks = groups.len();
        let first = cluster_mail.as_ref().map_or(0, |x| x.own_tasks().start);
        let takes_turns = tasks > 2 * threads;
        let network = ProcessNetwork {
            throttles: (0..if takes_turns && cluster_mail.is_some() { tasks } else { 0 })
                .map(|_| Throttle::default())
                .collect(),
            downstream_first: postorder(&groups, first),
            first,
            cluster_mail,
            target: Mutex::new(Stamp::ZERO),
            takes_turns,
            groups: groups.into_iter().map(|group| CachePadded::new(Mutex::new(group))).collect(),
            mailboxes: (0..tasks).map(|_| CachePadded::default()).collect(),
            aborted: AtomicBool::new(false),
            stop,
            grace,
            stop_seen_at: OnceLock::new(),
            recoveries: AtomicU64::new(0),
        };
        Self { pool: Pool::new(network, tasks, threads) }
    }

    /// Puts a fresh group in the place of each, and keeps the threads and the counts.
    pub fn replace_groups(&mut self, fresh: Vec<Group<P>>) {
        let network = self.pool.workload();
        for ((group, mailbox), mut fresh) in
            network.groups.iter().zip(&network.mailboxes).zip(fresh)
        {
            let mut group = group.lock();
            fresh.router.counts = group.router.counts;
            *group = fresh;
            mailbox.swap(&mut Vec::new());
        }
        network.aborted.store(false, Ordering::Relaxed);
    }

    /// Copies of the groups. Once they have reached their target, no mail is under way.
    pub fn saved_groups(&self) -> Vec<Group<P>>
    where
        Group<P>: Clone,
    {
        self.pool.workload().groups.iter().map(|group| group.lock().clone()).collect()
    }

    /// Lets the processes act on everything up to and including `target`.
    pub fn run_until(&mut self, target: Stamp) -> Reached {
        self.pool.workload().groups.iter().for_each(|group| group.lock().router.target = target);
        *self.pool.workload().target.lock() = target;
        self.pool.run();
        let network = self.pool.workload();
        let aborts = network.groups.iter().filter_map(|group| group.lock().router.abort.clone());
        let otherwise = match network.must_stop() {
            true => Reached::Stopped,
            false => Reached::Target(network.first_wanted()),
        };
        let own = aborts.map(Reached::Aborted).fold(otherwise, Reached::worse);
        let others = self.cluster_mail().map(|cluster_mail| cluster_mail.cluster.gather(&own));
        others.and_then(|all| all.into_iter().reduce(Reached::worse)).unwrap_or(own)
    }

    pub fn cluster_mail(&self) -> Option<&ClusterMail> {
        self.pool.workload().cluster_mail.as_ref()
    }

    pub fn for_each_process(&mut self, mut visit: impl FnMut(&mut P, &P::Context)) {
        for mut group in self.pool.workload().groups.iter().map(|group| group.lock()) {
            let Group { processes, context, .. } = &mut *group;
            processes.iter_mut().for_each(|process| visit(process, context));
        }
    }

    /// Looks at the first process of a group.
    pub fn with_first<T>(&self, group: usize, look: impl FnOnce(&P, &P::Context) -> T) -> T {
        let group = self.pool.workload().groups[group - self.pool.workload().first].lock();
        look(&group.processes[0], &group.context)
    }

    /// Looks at the monitor of the first group.
    pub fn with_monitor<T>(&mut self, look: impl FnOnce(&mut Monitor) -> T) -> Option<T> {
        self.pool.workload().groups[0].lock().router.monitor.as_deref_mut().map(look)
    }

    pub fn counts(&self) -> ProtocolCounts {
        let network = self.pool.workload();
        let mut counts = ProtocolCounts {
            recoveries: network.recoveries.load(Ordering::Relaxed),
            tasks: network.groups.len() as u64,
            steals: self.pool.steals(),
            ..ProtocolCounts::default()
        };
        for group in network.groups.iter().map(|group| group.lock()) {
            counts +=
                ProtocolCounts { processes: group.processes.len() as u64, ..group.router.counts };
        }
        counts
    }
}
