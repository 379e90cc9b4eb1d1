//! One-way queues of messages, in timestamp order unless they lead to a block.

use super::message::Message;
use crate::kernel::stamp::Stamp;

const NONE: u32 = u32::MAX;
const LISTENED: u32 = 1 << 31;
const REMOTE: u32 = 1 << 30;

/// The receiving end of a channel. It fills one cache line, with its first message.
#[derive(Debug, Clone, Copy)]
#[repr(align(64))]
pub(super) struct Channel {
    /// No message that is still to be sent has an earlier stamp.
    pub clock: Stamp,
    /// The stamp of the first message that waits, or [`Stamp::NEVER`].
    pub head: Stamp,
    message: Message,
    /// The last of the other messages, which form a ring in the [`Backlog`].
    last: u32,
    receiver_and_flags: u32,
}

#[derive(Debug, Clone, Copy)]
struct Queued {
    stamp: Stamp,
    message: Message,
    next: u32,
    /// How many came before it since the channel's backlog was last empty.
    position: u32,
}

/// The messages behind the first, for all channels of a group.
#[derive(Debug, Clone)]
pub(super) struct Backlog {
    slots: Vec<Queued>,
    free: u32,
}

impl Default for Backlog {
    fn default() -> Self {
        Self { slots: Vec::new(), free: NONE }
    }
}

impl Channel {
    pub fn new(receiver: u32, is_remote: bool) -> Self {
        Self {
            clock: Stamp::ZERO,
            head: Stamp::NEVER,
            message: Message::Confirm { firings: 0 },
            last: NONE,
            receiver_and_flags: receiver | LISTENED | if is_remote { REMOTE } else { 0 },
        }
    }

    #[inline(always)]
    pub fn receiver(&self) -> u32 {
        self.receiver_and_flags & !(LISTENED | REMOTE)
    }

    /// Whether the sender is in another group.
    #[inline(always)]
    pub fn is_remote(&self) -> bool {
        self.receiver_and_flags & REMOTE != 0
    }

    #[inline(always)]
    pub fn is_listened(&self) -> bool {
        self.receiver_and_flags & LISTENED != 0
    }

    #[inline(always)]
    pub fn set_listened(&mut self, listened: bool) {
        self.receiver_and_flags =
            self.receiver_and_flags & !LISTENED | if listened { LISTENED } else { 0 };
    }

    #[inline(always)]
    pub fn has_message(&self) -> bool {
        self.head.time() != Stamp::NEVER.time()
    }

    /// The earliest stamp that the next message to be received can have.
    #[inline(always)]
    pub fn bound(&self) -> Stamp {
        self.head.min(self.clock)
    }

    /// Appends a message, and returns how many have gone into the backlog since it was last empty.
    #[inline(always)]
    pub fn push(&mut self, stamp: Stamp, message: Message, backlog: &mut Backlog) -> u32 {
        self.clock = message.next_possible(stamp, self.clock);
        if !self.has_message() {
            (self.head, self.message) = (stamp, message);
            return 0;
        }
        self.push_behind(stamp, message, backlog)
    }

    fn push_behind(&mut self, stamp: Stamp, message: Message, backlog: &mut Backlog) -> u32 {
        let Backlog { slots, free } = backlog;
        let slot = if *free == NONE { slots.len() as u32 } else { *free };
        let (next, position) = match slots.get_mut(self.last as usize) {
            Some(last) => (std::mem::replace(&mut last.next, slot), last.position.wrapping_add(1)),
            None => (slot, 1),
        };
        let queued = Queued { stamp, message, next, position };
        match slots.get_mut(slot as usize) {
            Some(reused) => *free = std::mem::replace(reused, queued).next,
            None => slots.push(queued),
        }
        self.last = slot;
        position
    }

    /// Removes the first message. There must be one.
    #[inline(always)]
    pub fn pop(&mut self, backlog: &mut Backlog) -> (Stamp, Message) {
        let first = (self.head, self.message);
        let Backlog { slots, free } = backlog;
        let Some(slot) = slots.get(self.last as usize).map(|last| last.next) else {
            self.head = Stamp::NEVER;
            return first;
        };
        let Queued { stamp, message, next, .. } = slots[slot as usize];
        (self.head, self.message) = (stamp, message);
        slots[self.last as usize].next = next;
        slots[slot as usize].next = std::mem::replace(free, slot);
        if slot == self.last {
            self.last = NONE;
        }
        first
    }
}
