//! The channels of one group, and the delivery of messages and promises along them.

use std::collections::VecDeque;

use super::agenda::Agenda;
use super::channel::{Backlog, Channel};
use super::message::{Message, ProtocolCounts};
use super::tap::Tap;
use crate::kernel::fault::Fault;
use crate::kernel::stamp::Stamp;

/// A process is woken to tidy up each time this many messages pile up on a channel that it ignores.
const CROWD: u32 = 64;
/// Marks an outlet that leads to another group.
pub(super) const REMOTE: u32 = 1 << 31;
/// Marks an outlet that leads to a [`Funnel`].
pub(super) const FUNNEL: u32 = 3 << 30;

pub(super) const NO_BLOCKER: u8 = u8::MAX;

/// Why a run stops short.
#[derive(Debug, Clone, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Halt {
    /// A message was earlier than its sender had promised.
    LostRisk,
    Fault(Fault),
}

/// What the runtime keeps for one process.
#[derive(Debug, Clone, Copy)]
pub(super) struct Desk {
    /// Where its inlets start and end among the group's channels.
    pub inlets: [u32; 2],
    pub first_outlet: u32,
    /// How many more actions it may take ahead of the group's floor.
    pub credit: u8,
    /// The inlet that held its horizon back when it last ran, or [`NO_BLOCKER`].
    pub blocker: u8,
    pub ready: bool,
    pub crowded: bool,
}

/// The sending end of a channel into another group.
#[derive(Debug, Clone, Copy)]
pub(super) struct Remote {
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

/// One of many outlets that lead to the same inlet of a block, each for a place of its own.
#[derive(Debug, Clone, Copy)]
pub(super) struct Funnel {
    pub channel: u32,
    pub place: u32,
}

#[derive(Debug)]
pub(super) struct Post {
    pub desks: Vec<Desk>,
    pub channels: Vec<Channel>,
    pub backlog: Backlog,
    /// For each outlet: a channel of this group, or a place in `remotes` or `funnels` with its mark.
    pub outlets: Vec<u32>,
    pub remotes: Vec<Remote>,
    pub funnels: Vec<Funnel>,
    /// For each neighbouring group, its number and the mail for it.
    pub outboxes: Vec<(usize, Vec<Envelope>)>,
    pub has_outgoing: bool,
    pub sent_abroad: u64,
    pub ready: VecDeque<u32>,
    pub agenda: Agenda,
    /// Every message up to and including this stamp has arrived on every channel that is listened to.
    pub floor: Stamp,
    /// No listened channel from another group has an earlier clock.
    pub border: Stamp,
    /// Nothing after this stamp is acted on.
    pub target: Stamp,
    pub counts: ProtocolCounts,
    pub halt: Option<Halt>,
    /// The firings of its blocks.
    pub work: u64,
    pub tap: Option<Box<Tap>>,
}

/// Queues a process to run, unless it is queued already.
#[inline(always)]
pub(super) fn wake(desks: &mut [Desk], ready: &mut VecDeque<u32>, process: u32) {
    if !std::mem::replace(&mut desks[process as usize].ready, true) {
        ready.push_back(process);
    }
}

impl Post {
    #[inline(always)]
    pub fn send(&mut self, sender: u32, outlet: usize, stamp: Stamp, message: Message) {
        self.counts.count(&message);
        if let Some(tap) = &mut self.tap {
            tap.sent(sender, (outlet, self.outlets[outlet]), stamp, message);
        }
        match self.outlets[outlet] {
            channel @ ..REMOTE => self.deliver(channel, stamp, message),
            other => self.send_apart(other, stamp, Some(message)),
        }
    }

    /// Removes the first message of a channel. There must be one.
    #[inline(always)]
    pub fn pop(&mut self, channel: usize) -> (Stamp, Message) {
        if let Some(tap) = &mut self.tap {
            tap.received(self.channels[channel].receiver(), channel);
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
            other => self.send_apart(other, stamp, None),
        }
    }

    /// No one sender can speak for a funnel, so promises end there and its block goes by the floor.
    #[inline(never)]
    fn send_apart(&mut self, outlet: u32, stamp: Stamp, message: Option<Message>) {
        match (outlet.checked_sub(FUNNEL), message) {
            (None, _) => self.send_abroad(outlet - REMOTE, stamp, message),
            (Some(funnel), Some(Message::Deposit { tokens })) => {
                let Funnel { channel, place } = self.funnels[funnel as usize];
                self.deliver(channel, stamp, Message::Transfer { place, firing: 0, tokens });
            }
            (Some(_), message) => debug_assert!(message.is_none(), "only Deposits go to a block"),
        }
    }

    fn send_abroad(&mut self, remote: u32, stamp: Stamp, message: Option<Message>) {
        let Remote { clock, outbox, channel } = &mut self.remotes[remote as usize];
        match message {
            Some(_) if stamp < *clock => return self.stop(Halt::LostRisk),
            Some(_) => self.sent_abroad += 1,
            None if stamp <= *clock => return,
            None => {}
        }
        *clock = message.map_or(stamp, |message| message.next_possible(stamp, *clock));
        self.outboxes[*outbox as usize].1.push(Envelope { stamp, channel: *channel, message });
        self.has_outgoing = true;
    }

    #[inline(always)]
    fn deliver(&mut self, channel: u32, stamp: Stamp, message: Message) {
        let channel = &mut self.channels[channel as usize];
        if stamp < channel.clock {
            return self.stop(Halt::LostRisk);
        }
        let backlog = channel.push(stamp, message, &mut self.backlog);
        let receiver = channel.receiver();
        if !channel.is_listened() {
            if backlog % CROWD == CROWD - 1 {
                self.desks[receiver as usize].crowded = true;
                wake(&mut self.desks, &mut self.ready, receiver);
            }
            return;
        }
        let desk = &mut self.desks[receiver as usize];
        if desk.ready {
            return;
        }
        // Beyond the receiver's horizon it could only ask to wait for the message, so that is done for it.
        if desk.blocker != NO_BLOCKER && stamp > self.floor {
            let blocker = &self.channels[desk.inlets[0] as usize + usize::from(desk.blocker)];
            if blocker.is_listened() && stamp > blocker.clock {
                return self.agenda.bring_forward(receiver, stamp);
            }
        }
        desk.ready = true;
        self.ready.push_back(receiver);
    }

    /// Takes in a message or a promise from another group.
    pub fn receive(&mut self, Envelope { stamp, channel, message }: Envelope) {
        if let Some(message) = message {
            return self.deliver(channel, stamp, message);
        }
        let channel = &mut self.channels[channel as usize];
        let wanted = self.agenda.wanted(channel.receiver());
        if channel.is_listened() && (channel.clock..stamp).contains(&wanted) {
            wake(&mut self.desks, &mut self.ready, channel.receiver());
        }
        channel.clock = stamp;
    }

    #[cold]
    pub fn stop(&mut self, halt: Halt) {
        self.halt.get_or_insert(halt);
    }
}
