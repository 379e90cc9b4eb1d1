//! The channels of one group, and the delivery of messages and promises along them.

use std::collections::VecDeque;

use super::channel::{Backlog, Channel};
use super::message::{Message, ProtocolCounts};
use super::monitor::Monitor;
use super::wait_queue::WaitQueue;
use crate::kernel::fault::Fault;
use crate::kernel::stamp::Stamp;
use crate::plan::clock::Tick;

/// Each time this many messages pile up on a channel that it ignores, a process is woken to take them.
const LONG_BACKLOG: u32 = 64;
/// Marks an outlet that leads to another group.
pub(super) const REMOTE: u32 = 1 << 31;

pub(super) const NO_BLOCKER: u8 = u8::MAX;

/// Why a run stops short.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Abort {
    /// A message was earlier than its sender had promised.
    LostRisk,
    Fault(Fault),
}

/// What the runtime keeps for one process.
#[derive(Debug, Clone, Copy)]
pub(super) struct ProcessRecord {
    /// Its inlets are the group's channels `first_inlet..end_inlet`.
    pub first_inlet: u32,
    pub end_inlet: u32,
    pub first_outlet: u32,
    /// How many more actions it may take ahead of the group's floor.
    pub credit: u8,
    /// The inlet that held its horizon back when it last ran, or [`NO_BLOCKER`].
    pub blocker: u8,
    /// Whether it is queued to run.
    pub ready: bool,
    /// See [`LONG_BACKLOG`].
    pub has_long_backlog: bool,
}

/// The sending end of a channel into another group.
#[derive(Debug, Clone, Copy)]
pub(super) struct RemoteOutlet {
    pub clock: Stamp,
    pub outbox: u32,
    pub channel: u32,
}

/// A message for a channel of another group, or without one, a promise.
#[derive(Debug, Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(super) struct Envelope {
    pub stamp: Stamp,
    pub channel: u32,
    pub message: Option<Message>,
}

/// The mail for one neighbouring group.
#[derive(Debug, Clone)]
pub(super) struct Outbox {
    pub group: usize,
    pub mail: Vec<Envelope>,
}

/// A group's channels, and which of its processes are ready or waiting.
#[derive(Debug, Clone)]
pub(super) struct Router {
    pub records: Vec<ProcessRecord>,
    pub channels: Vec<Channel>,
    pub backlog: Backlog,
    /// For each outlet: a channel of this group, or an index into `remotes` plus [`REMOTE`].
    pub outlets: Vec<u32>,
    pub remotes: Vec<RemoteOutlet>,
    pub outboxes: Vec<Outbox>,
    pub has_outgoing: bool,
    /// The messages to other groups since the allowance for those was last renewed.
    pub sent_remote: u64,
    pub ready: VecDeque<u32>,
    pub wait_queue: WaitQueue,
    /// Every message up to and including this stamp has arrived on every channel that is listened to.
    pub floor: Stamp,
    /// No listened channel from another group has an earlier clock.
    pub remote_horizon: Stamp,
    /// Nothing after this stamp is acted on.
    pub target: Stamp,
    pub counts: ProtocolCounts,
    pub abort: Option<Abort>,
    /// The firings of its blocks.
    pub work: u64,
    pub monitor: Option<Box<Monitor>>,
}

/// Queues a process to run, unless it is queued already.
#[inline(always)]
pub(super) fn wake(records: &mut [ProcessRecord], ready: &mut VecDeque<u32>, process: u32) {
    if !std::mem::replace(&mut records[process as usize].ready, true) {
        ready.push_back(process);
    }
}

impl Router {
    /// One without channels, in which all processes are ready. See [`WaitQueue::new`] for `gap`.
    pub fn new(processes: usize, gap: Tick, monitor: Option<Monitor>) -> Self {
        Self {
            records: Vec::with_capacity(processes),
            channels: Vec::new(),
            backlog: Backlog::default(),
            outlets: Vec::new(),
            remotes: Vec::new(),
            outboxes: Vec::new(),
            has_outgoing: false,
            sent_remote: 0,
            ready: (0..processes as u32).collect(),
            wait_queue: WaitQueue::new(processes, gap),
            floor: Stamp::ZERO,
            remote_horizon: Stamp::ZERO,
            target: Stamp::ZERO,
            counts: ProtocolCounts::default(),
            abort: None,
            work: 0,
            monitor: monitor.map(Box::new),
        }
    }

    #[inline(always)]
    pub fn send(&mut self, sender: u32, outlet: usize, stamp: Stamp, message: Message) {
        self.counts.count(&message);
        if let Some(monitor) = &mut self.monitor {
            monitor.sent(sender, outlet, self.outlets[outlet], stamp, message);
        }
        match self.outlets[outlet] {
            channel @ ..REMOTE => self.deliver(channel, stamp, message),
            other => self.send_remote(other - REMOTE, stamp, Some(message)),
        }
    }

    /// Removes the first message of a channel. There must be one.
    #[inline(always)]
    pub fn pop(&mut self, channel: usize) -> (Stamp, Message) {
        if let Some(monitor) = &mut self.monitor {
            monitor.received(self.channels[channel].receiver(), channel);
        }
        self.channels[channel].pop(&mut self.backlog)
    }

    #[inline(always)]
    pub fn promise(&mut self, outlet: usize, stamp: Stamp) {
        match self.outlets[outlet] {
            channel @ ..REMOTE => {
                let clock = &mut self.channels[channel as usize].clock;
                *clock = stamp.max(*clock);
            }
            other => self.send_remote(other - REMOTE, stamp, None),
        }
    }

    #[inline(never)]
    fn send_remote(&mut self, remote: u32, stamp: Stamp, message: Option<Message>) {
        let RemoteOutlet { clock, outbox, channel } = &mut self.remotes[remote as usize];
        match message {
            Some(_) if stamp < *clock => return self.abort(Abort::LostRisk),
            Some(_) => self.sent_remote += 1,
            None if stamp <= *clock => return,
            None => {}
        }
        *clock = message.map_or(stamp, |message| message.next_possible(stamp, *clock));
        self.outboxes[*outbox as usize].mail.push(Envelope { stamp, channel: *channel, message });
        self.has_outgoing = true;
    }

    #[inline(always)]
    fn deliver(&mut self, channel: u32, stamp: Stamp, message: Message) {
        let channel = &mut self.channels[channel as usize];
        if stamp < channel.clock {
            return self.abort(Abort::LostRisk);
        }
        let backlog = channel.push(stamp, message, &mut self.backlog);
        let receiver = channel.receiver();
        if !channel.is_listened() {
            if backlog % LONG_BACKLOG == LONG_BACKLOG - 1 {
                self.records[receiver as usize].has_long_backlog = true;
                wake(&mut self.records, &mut self.ready, receiver);
            }
            return;
        }
        let record = &mut self.records[receiver as usize];
        if record.ready {
            return;
        }
        // A message beyond its horizon would only make the receiver wait, so it is not run for that.
        if record.blocker != NO_BLOCKER && stamp > self.floor {
            let blocker = &self.channels[record.first_inlet as usize + usize::from(record.blocker)];
            if blocker.is_listened() && stamp > blocker.clock {
                return self.wait_queue.bring_forward(receiver, stamp);
            }
        }
        record.ready = true;
        self.ready.push_back(receiver);
    }

    /// Takes in a message or a promise from another group.
    pub fn receive(&mut self, Envelope { stamp, channel, message }: Envelope) {
        if let Some(message) = message {
            return self.deliver(channel, stamp, message);
        }
        let channel = &mut self.channels[channel as usize];
        let wanted = self.wait_queue.wanted(channel.receiver());
        if channel.is_listened() && (channel.clock..stamp).contains(&wanted) {
            wake(&mut self.records, &mut self.ready, channel.receiver());
        }
        channel.clock = stamp;
    }

    #[cold]
    pub fn abort(&mut self, cause: Abort) {
        self.abort.get_or_insert(cause);
    }
}
