//! A runtime for conservative parallel simulation, with selective receive.
//!
//! Processes talk through [`Ports`], run in [`Group`]s, and the groups are the tasks of a
//! work-stealing pool. When every group is blocked the run is deadlocked, and it recovers from the
//! earliest stamp that any process waits for. With a [`Relay`], the groups are one rank's part of all.

mod agenda;
mod channel;
mod gate;
mod group;
mod message;
mod pool;
mod ports;
mod post;
mod relay;
mod sync;
mod tap;
mod wiring;

#[cfg(test)]
mod tests;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use crossbeam::utils::CachePadded;
use parking_lot::Mutex;

use gate::Gate;
pub(crate) use group::Group;
use group::{Mailbox, Surroundings};
pub(crate) use message::Message;
pub use message::ProtocolCounts;
use pool::{Job, Pool, Waker};
pub(crate) use ports::{Ports, Process};
use post::Envelope;
pub(crate) use post::Halt;
pub(crate) use relay::Relay;
use relay::Standing;
pub(crate) use tap::{Log, Step, Tap};
pub(crate) use wiring::{Circuit, Wiring};

pub(crate) use crate::kernel::stamp::Stamp;

/// The flags only ask for a stop; what the groups did is ordered by their locks.
struct Network<P: Process> {
    groups: Vec<CachePadded<Mutex<Group<P>>>>,
    mailboxes: Vec<CachePadded<Mailbox>>,
    /// The number of the first group among those of all ranks.
    first: usize,
    relay: Option<Relay>,
    target: Mutex<Stamp>,
    /// The groups, each after those that it sends to, as far as cycles allow.
    downstream_first: Vec<usize>,
    /// Whether there are several groups for each thread.
    takes_turns: bool,
    /// Set by a group that cannot go on.
    halted: AtomicBool,
    /// Set from outside.
    stop: Arc<AtomicBool>,
    /// How long the groups go on towards their target after that, and when it was first seen.
    grace: (Duration, OnceLock<Instant>),
    recoveries: AtomicU64,
    /// For each group, if they take turns on a rank of a cluster.
    gates: Vec<Gate>,
}

impl<P: Process> Network<P> {
    fn is_halted(&self) -> bool {
        let (grace, since) = &self.grace;
        self.halted.load(Ordering::Relaxed)
            || (self.stop.load(Ordering::Relaxed)
                && since.get_or_init(Instant::now).elapsed() >= *grace)
    }

    fn deliver(&self, group: usize, mail: &mut Vec<Envelope>, waker: &Waker<'_, Self>) {
        let own = group.wrapping_sub(self.first);
        match &self.relay {
            Some(relay) if own >= self.groups.len() => relay.send(group, mail),
            _ => {
                self.mailboxes[own].leave(mail);
                waker.wake(own);
            }
        }
    }

    /// Delivers mail from another rank.
    fn take_in(&self, group: usize, mail: &mut Vec<Envelope>, waker: &Waker<'_, Self>) {
        self.gates.get(group - self.first).into_iter().for_each(Gate::put_on_border);
        self.deliver(group, mail, waker);
    }

    fn first_wanted(&self) -> Stamp {
        self.groups.iter().map(|group| group.lock().first_wanted()).min().unwrap_or(Stamp::NEVER)
    }
}

struct Outside<'a, P: Process> {
    network: &'a Network<P>,
    group: usize,
    waker: &'a Waker<'a, Network<P>>,
}

impl<P: Process> Surroundings for Outside<'_, P> {
    fn mailbox(&self) -> &Mailbox {
        &self.network.mailboxes[self.group]
    }

    fn dispatch(&self, group: usize, mail: &mut Vec<Envelope>) {
        self.network.deliver(group, mail, self.waker);
    }

    fn fetch_mail(&self) {
        if let Some(relay) = &self.network.relay {
            relay.fetch(|group, mail| self.network.take_in(group, mail, self.waker));
        }
    }

    fn is_halted(&self) -> bool {
        self.network.is_halted()
    }
}

impl<P: Process> Job for Network<P> {
    fn run(&self, task: usize, waker: &Waker<'_, Self>) {
        let gate = self.gates.get(task).filter(|gate| gate.is_on_border());
        if gate.is_some_and(|gate| !gate.enter()) {
            return;
        }
        let (mut group, outside) =
            (self.groups[task].lock(), Outside { network: self, group: task, waker });
        if group.run(&outside, self.takes_turns, gate.is_some()) {
            gate.into_iter().for_each(Gate::wait);
        }
        if group.post.halt.is_some() {
            self.halted.store(true, Ordering::Relaxed);
        }
    }

    /// A group that runs after its senders gets as far as they did, and further by their lookahead.
    fn woken_at(&self, turn: usize) -> usize {
        self.downstream_first[turn]
    }

    /// No message is under way, so the earliest stamp that is waited for is safe everywhere.
    fn on_quiet(&self, waker: &Waker<'_, Self>) -> bool {
        let waiting = Vec::from_iter((0..self.gates.len()).filter(|&task| self.gates[task].open()));
        if !waiting.is_empty() {
            waiting.into_iter().for_each(|task| waker.wake(task));
            return true;
        }
        let own = Standing { earliest: self.first_wanted(), halted: self.is_halted() };
        let deliver = |group, mail: &mut _| self.take_in(group, mail, waker);
        let all = self.relay.as_ref().map_or(Some(own), |relay| relay.wait(own, deliver));
        let Some(Standing { earliest, halted }) = all else { return true };
        if halted || earliest > *self.target.lock() {
            return false;
        }
        tracing::debug!(target: "parapetri::recovery", ?earliest, "every task is blocked; recovering");
        self.recoveries.fetch_add(1, Ordering::Relaxed);
        // None may run before all have been told, or mail could overtake the news.
        let recover = |task: &usize| self.groups[*task].lock().recover(earliest);
        let released: smallvec::SmallVec<[usize; 8]> =
            (0..self.groups.len()).filter(recover).collect();
        released.into_iter().for_each(|task| waker.wake(task));
        true
    }
}

fn postorder<P: Process>(groups: &[Group<P>], first: usize) -> Vec<usize> {
    let (mut order, mut seen) = (Vec::new(), vec![false; groups.len()]);
    let mut path = Vec::new();
    for root in 0..groups.len() {
        let mut next = Some(root);
        while next.is_some() || !path.is_empty() {
            if let Some(group) = next.filter(|&group| !std::mem::replace(&mut seen[group], true)) {
                let receivers = groups[group].post.outboxes.iter().map(|x| x.0.wrapping_sub(first));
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
    pool: Pool<Network<P>>,
}

/// How far a call of [`Runtime::run_until`] got.
#[derive(Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Reached {
    /// To the target. Nothing is waited for before this stamp.
    Target(Stamp),
    Halted(Halt),
    Stopped,
}

impl Reached {
    /// A fault may be the fruit of a lost risk, so that comes first.
    fn worse(self, other: Self) -> Self {
        std::cmp::min_by_key(self, other, |reached| match reached {
            Self::Halted(Halt::LostRisk) => (0, Stamp::ZERO),
            Self::Halted(Halt::Fault(fault)) => (1, fault.stamp()),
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
        relay: Option<Relay>,
    ) -> Self {
        let (tasks, first) = (groups.len(), relay.as_ref().map_or(0, |x| x.own_tasks().start));
        let takes_turns = tasks > 2 * threads;
        let network = Network {
            gates: (0..if takes_turns && relay.is_some() { tasks } else { 0 })
                .map(|_| Gate::default())
                .collect(),
            downstream_first: postorder(&groups, first),
            first,
            relay,
            target: Mutex::new(Stamp::ZERO),
            takes_turns,
            groups: groups.into_iter().map(|group| CachePadded::new(Mutex::new(group))).collect(),
            mailboxes: (0..tasks).map(|_| CachePadded::default()).collect(),
            halted: AtomicBool::new(false),
            stop,
            grace: (grace, OnceLock::new()),
            recoveries: AtomicU64::new(0),
        };
        Self { pool: Pool::new(network, tasks, threads) }
    }

    /// Puts a fresh group in the place of each, and keeps the threads and the counts.
    pub fn replace_groups(&mut self, fresh: Vec<Group<P>>) {
        let network = self.pool.job();
        for ((group, mailbox), mut fresh) in
            network.groups.iter().zip(&network.mailboxes).zip(fresh)
        {
            let mut group = group.lock();
            fresh.post.counts = group.post.counts;
            *group = fresh;
            mailbox.swap(&mut Vec::new());
        }
        network.halted.store(false, Ordering::Relaxed);
    }

    /// Lets the processes act on everything up to and including `target`.
    pub fn run_until(&mut self, target: Stamp) -> Reached {
        self.pool.job().groups.iter().for_each(|group| group.lock().post.target = target);
        *self.pool.job().target.lock() = target;
        self.pool.run();
        let network = self.pool.job();
        let halts = network.groups.iter().filter_map(|group| group.lock().post.halt.clone());
        let otherwise = match network.is_halted() {
            true => Reached::Stopped,
            false => Reached::Target(network.first_wanted()),
        };
        let own = halts.map(Reached::Halted).fold(otherwise, Reached::worse);
        let others = self.relay().map(|relay| relay.cluster.gather(&own));
        others.and_then(|all| all.into_iter().reduce(Reached::worse)).unwrap_or(own)
    }

    pub fn relay(&self) -> Option<&Relay> {
        self.pool.job().relay.as_ref()
    }

    pub fn for_each_process(&mut self, mut visit: impl FnMut(&mut P, &P::Context)) {
        for mut group in self.pool.job().groups.iter().map(|group| group.lock()) {
            let Group { processes, context, .. } = &mut *group;
            processes.iter_mut().for_each(|process| visit(process, context));
        }
    }

    /// Looks at the first process of a group.
    pub fn with_first<T>(&self, group: usize, look: impl FnOnce(&P, &P::Context) -> T) -> T {
        let group = self.pool.job().groups[group - self.pool.job().first].lock();
        look(&group.processes[0], &group.context)
    }

    /// Looks at the tap of the first group.
    pub fn with_tap<T>(&mut self, look: impl FnOnce(&mut Tap) -> T) -> Option<T> {
        self.pool.job().groups[0].lock().post.tap.as_deref_mut().map(look)
    }

    pub fn counts(&self) -> ProtocolCounts {
        let network = self.pool.job();
        let mut counts = ProtocolCounts {
            recoveries: network.recoveries.load(Ordering::Relaxed),
            tasks: network.groups.len() as u64,
            steals: self.pool.steals(),
            ..ProtocolCounts::default()
        };
        for group in network.groups.iter().map(|group| group.lock()) {
            counts +=
                ProtocolCounts { processes: group.processes.len() as u64, ..group.post.counts };
        }
        counts
    }
}
