//! A group of neighbouring processes: one task of the pool.
//!
//! Within a group a message is a write to memory that no other thread touches. When all of its
//! processes are blocked, the group recovers by itself as far as the channels from other groups
//! allow: it raises its *floor* to the earliest stamp that any process waits for.

use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use super::ports::{Ports, Process};
use super::post::{Envelope, Post, wake};
use crate::kernel::stamp::Stamp;

/// After this many rounds of promises without a message, the group leaves it to recovery: a cycle
/// with little lookahead would otherwise crawl forward on promises alone.
const IDLE_PROMISES: u32 = 4;

/// A group of up to this many channels fits the cache of a core ...
const CHANNELS_IN_CACHE: usize = 3000;
/// ... and is fetched whole once a turn has lasted this many steps.
const STEPS_BEFORE_FETCHING: usize = 12;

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
pub(super) trait Surroundings {
    fn mailbox(&self) -> &Mailbox;
    /// Moves `mail` to another group's mailbox, and sees to it that the group runs.
    fn dispatch(&self, group: usize, mail: &mut Vec<Envelope>);
    /// Takes the mail of other ranks to the mailboxes.
    fn fetch_mail(&self);
    fn is_halted(&self) -> bool;
}

pub(crate) struct Group<P: Process> {
    pub(super) processes: Vec<P>,
    pub(super) context: P::Context,
    pub(super) post: Post,
    /// The channels that come from other groups.
    imports: Vec<u32>,
    /// The processes near channels to other groups, the farthest first.
    frontier: Vec<u32>,
    incoming: Vec<Envelope>,
    /// The messages and the work up to the last round of promises, and the rounds since the last new one.
    traffic: (u64, u32),
    received: u64,
    /// The floor when half of the allowance of messages to other groups was spent.
    halfway: Option<Stamp>,
}

impl<P: Process> Group<P> {
    pub(super) fn new(
        processes: Vec<P>,
        context: P::Context,
        post: Post,
        frontier: Vec<u32>,
    ) -> Self {
        let imports =
            (0..).zip(&post.channels).filter(|(_, x)| x.is_from_outside()).map(|x| x.0).collect();
        let (incoming, traffic) = (Vec::new(), (0, 0));
        Self {
            processes,
            context,
            post,
            imports,
            frontier,
            incoming,
            traffic,
            received: 0,
            halfway: None,
        }
    }

    /// Reads all that the processes will touch. The loads do not depend on each other, so the memory
    /// serves them side by side rather than one at each step.
    fn fetch(&self) {
        let Post { channels, desks, outlets, agenda, .. } = &self.post;
        let mut mix = channels.iter().fold(0, |mix, channel| mix ^ channel.clock.time());
        mix = desks.iter().step_by(4).fold(mix, |mix, desk| mix ^ u64::from(desk.first_outlet));
        mix = outlets.iter().step_by(16).fold(mix, |mix, &outlet| mix ^ u64::from(outlet));
        agenda.fetch();
        std::hint::black_box(self.processes.iter().fold(mix, |mix, process| mix ^ process.touch()));
    }

    /// Runs until nothing more can be done without word from another group. It is `cold` if others
    /// may have had the core since its last turn. If `brief`, it stops after one stretch, and returns
    /// whether it has more to do.
    pub(super) fn run(&mut self, outside: &impl Surroundings, cold: bool, brief: bool) -> bool {
        // Long enough that the promises between two stretches cost little.
        let stretch = 256 + 8 * self.frontier.len();
        let mut to_fetch = cold
            && self.processes.len() > STEPS_BEFORE_FETCHING
            && self.post.channels.len() <= CHANNELS_IN_CACHE;
        while !outside.is_halted() {
            let blocked =
                self.run_stretch(if to_fetch { STEPS_BEFORE_FETCHING } else { stretch }, outside);
            if self.post.halt.is_some() {
                return false;
            }
            if std::mem::take(&mut to_fetch) && !blocked {
                self.fetch();
                continue;
            }
            self.make_promises();
            self.dispatch(outside);
            if blocked || brief {
                return !blocked;
            }
        }
        false
    }

    /// Runs up to `steps` processes, and returns whether all are blocked.
    fn run_stretch(&mut self, steps: usize, outside: &impl Surroundings) -> bool {
        outside.fetch_mail();
        self.collect(outside.mailbox());
        for _ in 0..steps {
            let process = loop {
                if let Some(process) = self.post.ready.pop_front() {
                    break process;
                }
                self.dispatch(outside);

                if !self.raise_floor() && !self.collect(outside.mailbox()) {
                    return true;
                }
            };

            let mut ports = Ports::new(&mut self.post, process);
            self.processes[process as usize].run(&mut ports, &mut self.context);
            let Ports { wanted, blocker, paused, .. } = ports;
            let desk = &mut self.post.desks[process as usize];
            // No process has a channel to itself, so nothing can have come meanwhile.
            (desk.ready, desk.blocker) = (false, blocker);
            self.post.agenda.set(process, wanted);
            if paused {
                wake(&mut self.post.desks, &mut self.post.ready, process);
            }
            if paused | self.post.halt.is_some() {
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
                self.post.receive(envelope);
            }
        }
        filled
    }

    #[inline(always)]
    fn dispatch(&mut self, outside: &impl Surroundings) {
        if !std::mem::take(&mut self.post.has_outgoing) {
            return;
        }
        for (group, mail) in self.post.outboxes.iter_mut().filter(|(_, mail)| !mail.is_empty()) {
            outside.dispatch(*group, mail);
        }
        if 2 * self.post.sent_abroad > self.allowance() {
            self.halfway.get_or_insert(self.post.floor);
        }
    }

    /// The messages that the group may send to others before it waits for them to catch up.
    fn allowance(&self) -> u64 {
        (1 << 15) + 256 * self.post.remotes.len() as u64
    }

    /// Releases the processes that wait for the earliest stamp, if no other group can undercut it.
    #[inline(always)]
    fn raise_floor(&mut self) -> bool {
        let stalled = self.post.sent_abroad > self.allowance();
        let Post { agenda, desks, ready, channels, floor, border, target, counts, .. } =
            &mut self.post;
        loop {
            let ceiling = if stalled { *floor } else { border.previous().min(*target).max(*floor) };
            if let Some(stamp) = agenda.release(ceiling, |process| wake(desks, ready, process)) {
                *floor = stamp.max(*floor);
                counts.recoveries += 1;
                return true;
            }
            let imports = self.imports.iter().map(|&channel| &channels[channel as usize]);
            let clocks =
                imports.filter(|channel| channel.is_listened()).map(|channel| channel.clock);
            let known = std::mem::replace(border, clocks.min().unwrap_or(Stamp::NEVER));
            if *border <= known {
                *floor = ceiling;
                return false;
            }
        }
    }

    /// Lets the processes on the way to other groups look ahead, each on the word of those before it.
    fn make_promises(&mut self) {
        let traffic = self.post.counts.messages() + self.received + self.post.work;
        self.traffic = (traffic, if traffic == self.traffic.0 { self.traffic.1 + 1 } else { 0 });
        if self.traffic.1 < IDLE_PROMISES {
            for &process in &self.frontier {
                let mut ports = Ports::new(&mut self.post, process);
                self.processes[process as usize].look_ahead(&mut ports, &mut self.context);
            }
        }
    }

    /// The earliest stamp that a process waits for. It is exact up to the target.
    pub(super) fn first_wanted(&mut self) -> Stamp {
        self.post.agenda.first(self.post.target)
    }

    /// Learns that no process of the run waits for a stamp before `earliest`, and returns whether
    /// that gives the group something to do.
    pub(super) fn recover(&mut self, earliest: Stamp) -> bool {
        let stalled = self.post.sent_abroad > self.allowance();
        let renewed = self.halfway.take_if(|halfway| *halfway <= earliest).is_some();
        if renewed {
            self.post.sent_abroad = 0;
        }
        self.post.floor = self.post.floor.max(earliest);
        self.traffic.1 = 0;
        (stalled && renewed) || self.first_wanted() <= earliest
    }
}
