//! A group of neighbouring processes: one task of the pool.
//!
//! Within a group a message is a write to memory that no other thread touches. When all of its
//! processes are blocked, the group recovers by itself as far as the channels from other groups
//! allow: it raises its *floor* to the earliest stamp that any process waits for.

use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::ports::{Ports, Process};
use super::router::{Envelope, Outbox, Router, wake};
use crate::kernel::stamp::Stamp;

/// After this many rounds of promises without a message, the group waits for deadlock recovery: a
/// cycle with little lookahead would otherwise advance in tiny steps on promises alone.
const IDLE_PROMISES: u32 = 4;

/// A group of up to this many channels fits the cache of a core ...
const CHANNELS_IN_CACHE: usize = 3000;
/// ... and is prefetched whole once its processes have run this often in one turn.
const RUNS_BEFORE_PREFETCH: usize = 12;

/// Where other groups leave mail for one.
#[derive(Debug, Default)]
pub(super) struct Mailbox {
    mail: Mutex<Vec<Envelope>>,
    /// A hint that saves taking the lock. The lock orders the mail, and the pool's wake-up makes
    /// sure that the group runs again after the flag is set.
    filled: AtomicBool,
}

impl Mailbox {
    pub fn leave(&self, mail: &mut Vec<Envelope>) {
        let mut held = self.mail.lock();
        held.append(mail);
        self.filled.store(true, Ordering::Relaxed);
    }

    pub fn swap(&self, empty: &mut Vec<Envelope>) {
        let mut held = self.mail.lock();
        std::mem::swap(&mut *held, empty);
        self.filled.store(false, Ordering::Relaxed);
    }

    fn is_filled(&self) -> bool {
        self.filled.load(Ordering::Relaxed)
    }
}

/// What lies outside a group while it runs.
pub(super) trait Environment {
    fn mailbox(&self) -> &Mailbox;
    /// Moves `mail` to another group's mailbox, and sees to it that the group runs.
    fn dispatch(&self, group: usize, mail: &mut Vec<Envelope>);
    /// Takes the mail of other ranks to the mailboxes.
    fn fetch_mail(&self);
    fn must_stop(&self) -> bool;
}

#[derive(Clone)]
pub(crate) struct Group<P: Process> {
    pub(super) processes: Vec<P>,
    pub(super) context: P::Context,
    pub(super) router: Router,
    /// The channels that come from other groups.
    remote_inlets: Vec<u32>,
    /// The *frontier*: the processes just upstream of other groups, the farthest first.
    frontier: Vec<u32>,
    incoming: Vec<Envelope>,
    /// The messages and firings up to the last round of promises.
    activity: u64,
    /// The rounds of promises since `activity` last grew.
    idle_rounds: u32,
    /// The messages from other groups.
    received: u64,
    /// The floor when half of the allowance of messages to other groups was spent.
    halfway: Option<Stamp>,
}

impl<P: Process> Group<P> {
    pub(super) fn new(
        processes: Vec<P>,
        context: P::Context,
        router: Router,
        frontier: Vec<u32>,
    ) -> Self {
        let remote_inlets =
            (0..).zip(&router.channels).filter(|(_, x)| x.is_remote()).map(|x| x.0).collect();

        Self {
            processes,
            context,
            router,
            remote_inlets,
            frontier,
            incoming: Vec::new(),
            activity: 0,
            idle_rounds: 0,
            received: 0,
            halfway: None,
        }
    }

    /// Shows each process with its twin in another group of the same task.
    pub fn pair_with(&mut self, other: Self, mut visit: impl FnMut(&mut P, P)) {
        self.processes.iter_mut().zip(other.processes).for_each(|(own, twin)| visit(own, twin));
    }

    /// Reads all that the processes will touch. The loads do not depend on each other, so the memory
    /// serves them side by side rather than one at each step.
    fn prefetch(&self) {
        let Router { channels, records, outlets, wait_queue, .. } = &self.router;
        let mut mix = channels.iter().fold(0, |mix, channel| mix ^ channel.clock.time());
        mix =
            records.iter().step_by(4).fold(mix, |mix, record| mix ^ u64::from(record.first_outlet));
        mix = outlets.iter().step_by(16).fold(mix, |mix, &outlet| mix ^ u64::from(outlet));
        wait_queue.prefetch();
        std::hint::black_box(self.processes.iter().fold(mix, |mix, process| mix ^ process.touch()));
    }

    /// Runs until nothing more can be done without mail from another group. It is `cold` if others
    /// may have had the core since its last turn. If `brief`, it stops after one burst, and returns
    /// whether it has more to do.
    pub(super) fn run(&mut self, environment: &impl Environment, cold: bool, brief: bool) -> bool {
        // Long enough that the promises between two bursts cost little.
        let burst = 256 + 8 * self.frontier.len();
        let mut to_prefetch = cold
            && self.processes.len() > RUNS_BEFORE_PREFETCH
            && self.router.channels.len() <= CHANNELS_IN_CACHE;
        while !environment.must_stop() {
            let blocked =
                self.run_burst(if to_prefetch { RUNS_BEFORE_PREFETCH } else { burst }, environment);
            if self.router.abort.is_some() {
                return false;
            }
            if std::mem::take(&mut to_prefetch) && !blocked {
                self.prefetch();
                continue;
            }
            self.make_promises();
            self.dispatch(environment);
            if blocked || brief {
                return !blocked;
            }
        }
        false
    }

    /// Runs up to `runs` processes, and returns whether all are blocked.
    fn run_burst(&mut self, runs: usize, environment: &impl Environment) -> bool {
        environment.fetch_mail();
        self.collect(environment.mailbox());
        for _ in 0..runs {
            let process = loop {
                if let Some(process) = self.router.ready.pop_front() {
                    break process;
                }
                self.dispatch(environment);

                if !self.raise_floor() && !self.collect(environment.mailbox()) {
                    return true;
                }
            };

            let mut ports = Ports::new(&mut self.router, process);
            self.processes[process as usize].run(&mut ports, &mut self.context);
            let Ports { wanted, blocker, paused, .. } = ports;
            let record = &mut self.router.records[process as usize];
            // No process has a channel to itself, so nothing can have come meanwhile.
            (record.ready, record.blocker) = (false, blocker);
            self.router.wait_queue.set(process, wanted);
            if paused {
                wake(&mut self.router.records, &mut self.router.ready, process);
            }
            if paused | self.router.abort.is_some() {
                break;
            }
        }
        false
    }

    /// Takes in the mail, and returns whether there was any.
    fn collect(&mut self, mailbox: &Mailbox) -> bool {
        let filled = mailbox.is_filled();
        if filled {
            mailbox.swap(&mut self.incoming);
            for envelope in self.incoming.drain(..) {
                self.received += u64::from(envelope.message.is_some());
                self.router.receive(envelope);
            }
        }
        filled
    }

    #[inline(always)]
    fn dispatch(&mut self, environment: &impl Environment) {
        if !std::mem::take(&mut self.router.has_outgoing) {
            return;
        }
        for Outbox { group, mail } in self.router.outboxes.iter_mut().filter(|x| !x.mail.is_empty())
        {
            environment.dispatch(*group, mail);
        }
        if 2 * self.router.sent_remote > self.allowance() {
            self.halfway.get_or_insert(self.router.floor);
        }
    }

    /// The messages that the group may send to others before it waits for them to catch up.
    fn allowance(&self) -> u64 {
        (1 << 15) + 256 * self.router.remotes.len() as u64
    }

    /// Releases the processes that wait for the earliest stamp, if no other group can send an earlier one.
    #[inline(always)]
    fn raise_floor(&mut self) -> bool {
        let stalled = self.router.sent_remote > self.allowance();
        let Router {
            wait_queue,
            records,
            ready,
            channels,
            floor,
            remote_horizon,
            target,
            counts,
            ..
        } = &mut self.router;
        loop {
            let ceiling =
                if stalled { *floor } else { remote_horizon.previous().min(*target).max(*floor) };
            if let Some(stamp) =
                wait_queue.release(ceiling, |process| wake(records, ready, process))
            {
                *floor = stamp.max(*floor);
                counts.recoveries += 1;
                return true;
            }
            let remote_inlets =
                self.remote_inlets.iter().map(|&channel| &channels[channel as usize]);
            let clocks =
                remote_inlets.filter(|channel| channel.is_listened()).map(|channel| channel.clock);
            let known = std::mem::replace(remote_horizon, clocks.min().unwrap_or(Stamp::NEVER));
            if *remote_horizon <= known {
                *floor = ceiling;
                return false;
            }
        }
    }

    /// Lets the frontier look ahead. Each process builds on the promises of those upstream of it.
    fn make_promises(&mut self) {
        let activity = self.router.counts.messages() + self.received + self.router.work;
        self.idle_rounds = if activity == self.activity { self.idle_rounds + 1 } else { 0 };
        self.activity = activity;
        if self.idle_rounds < IDLE_PROMISES {
            for &process in &self.frontier {
                let mut ports = Ports::new(&mut self.router, process);
                self.processes[process as usize].look_ahead(&mut ports, &mut self.context);
            }
        }
    }

    /// The earliest stamp that a process waits for. It is exact up to the target.
    pub(super) fn first_wanted(&mut self) -> Stamp {
        self.router.wait_queue.first(self.router.target)
    }

    /// Learns that no process of the run waits for a stamp before `earliest`, and returns whether
    /// that gives the group something to do.
    pub(super) fn recover(&mut self, earliest: Stamp) -> bool {
        let stalled = self.router.sent_remote > self.allowance();
        let renewed = self.halfway.take_if(|halfway| *halfway <= earliest).is_some();
        if renewed {
            self.router.sent_remote = 0;
        }
        self.router.floor = self.router.floor.max(earliest);
        self.idle_rounds = 0;
        (stalled && renewed) || self.first_wanted() <= earliest
    }
}
