//! A rank's mail, and its watch on the rank before it.
//!
//! Each rank sends a pulse to the next, in a ring. One that hears nothing for too long ends the
//! job, so no rank waits for ever for one that has died or frozen, whatever the launcher does.

use std::collections::VecDeque;
use std::io::Write;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::Tag;
use super::wire::Wire;

/// The mail is fetched at least this often, so that a long message does not hold its sender up.
const TICK: Duration = Duration::from_millis(20);
const TICKS_PER_PULSE: u32 = 10;

/// MPI counts bytes in 31 bits, so a message goes in parts. All but the last have this tag, which
/// is the highest that MPI guarantees. The parts from one rank come in order.
const PART: usize = 1 << 20;
const MORE_TO_COME: u16 = 32_767;

#[derive(Default)]
struct Inbox {
    /// By tag, each with its sender.
    whole: HashMap<u16, VecDeque<(usize, Vec<u8>)>>,
    /// By sender.
    begun: HashMap<usize, Vec<u8>>,
}

/// The atomics are counts and flags that guard no other data.
pub(super) struct Link {
    pub rank: usize,
    pub ranks: usize,
    timeout: Duration,
    post: Mutex<(Wire, Inbox)>,
    /// The ticks since the last pulse. A job that is suspended as a whole counts none.
    silence: AtomicU32,
    /// The gatherings that this rank has begun, and those of the rank before if that has left.
    pub gatherings: AtomicU64,
    left_after: AtomicU64,
    pub is_leaving: AtomicBool,
}

/// Says why, and ends all ranks.
pub(super) fn end_job(cause: &str) -> ! {
    let _ = writeln!(std::io::stderr(), "error: {cause}; the job ends without a result");
    Wire::abort()
}

impl Link {
    pub fn new(wire: Wire, rank: usize, ranks: usize, timeout: Duration) -> Self {
        Self {
            rank,
            ranks,
            timeout,
            post: Mutex::new((wire, Inbox::default())),
            silence: AtomicU32::new(0),
            gatherings: AtomicU64::new(0),
            left_after: AtomicU64::new(u64::MAX),
            is_leaving: AtomicBool::new(false),
        }
    }

    fn fetch(&self, wire: &Wire, inbox: &mut Inbox) {
        while let Some((from, tag, mut bytes)) = wire.receive() {
            if let Some(mut begun) = inbox.begun.remove(&from) {
                begun.append(&mut bytes);
                bytes = begun;
            }
            if tag == MORE_TO_COME {
                // No pulse can pass a long message, so each part counts as one.
                if from == (self.rank + self.ranks - 1) % self.ranks {
                    self.silence.store(0, Relaxed);
                }
                inbox.begun.insert(from, bytes);
                continue;
            }
            if tag != Tag::Pulse.number() {
                inbox.whole.entry(tag).or_default().push_back((from, bytes));
                continue;
            }
            self.silence.store(0, Relaxed);
            // The last pulse has the count.
            if let Ok(count) = bytes.try_into() {
                self.left_after.store(u64::from_le_bytes(count), Relaxed);
            }
        }
    }

    pub fn send(&self, to: usize, tag: Tag, bytes: &[u8]) {
        let ((wire, inbox), parts) = (&mut *self.post.lock(), bytes.len().div_ceil(PART).max(1));
        for part in 0..parts {
            let (rest, mut since) = (&bytes[part * PART..], None);
            let tag = if part + 1 < parts { MORE_TO_COME } else { tag.number() };
            wire.send(to, tag, &rest[..rest.len().min(PART)], || {
                self.fetch(wire, inbox);
                if since.get_or_insert_with(Instant::now).elapsed() > 2 * self.timeout {
                    end_job(&format!("rank {to} takes no mail"));
                }
                std::thread::yield_now();
            });
        }
    }

    /// The first message with this tag, from one rank or from any.
    pub fn take(&self, tag: Tag, from: Option<usize>) -> Option<(usize, Vec<u8>)> {
        let (wire, inbox) = &mut *self.post.lock();
        self.fetch(wire, inbox);
        let queue = inbox.whole.get_mut(&tag.number())?;
        queue.remove(queue.iter().position(|x| from.is_none_or(|from| from == x.0))?)
    }

    /// Sends pulses and listens for them, until both this rank and the one before have left.
    pub fn keep_watch(&self) {
        if self.ranks == 1 {
            while !self.is_leaving.load(Relaxed) {
                std::thread::park_timeout(TICK);
            }
            return;
        }
        let (next, before) =
            ((self.rank + 1) % self.ranks, (self.rank + self.ranks - 1) % self.ranks);
        let mut has_left = false;
        for tick in (0..TICKS_PER_PULSE).cycle() {
            // A thread that holds the lock for good is waiting for a rank that is gone.
            let is_free = self.post.try_lock_for(TICK).map(|mut post| {
                let (wire, inbox) = &mut *post;
                self.fetch(wire, inbox);
            });
            let (begun, left_after) =
                (self.gatherings.load(Relaxed), self.left_after.load(Relaxed));
            if begun > left_after {
                end_job(&format!("rank {before} has left before the work was done"));
            }
            if left_after == u64::MAX && TICK * self.silence.fetch_add(1, Relaxed) > self.timeout {
                end_job(&format!("rank {before} has not answered for {:?}", self.timeout));
            }
            if !has_left && is_free.is_some() {
                has_left = self.is_leaving.load(Relaxed);
                if has_left {
                    self.send(next, Tag::Pulse, &self.gatherings.load(Relaxed).to_le_bytes());
                } else if tick == 0 {
                    self.send(next, Tag::Pulse, &[]);
                }
            }
            if has_left && left_after < u64::MAX {
                return;
            }
            std::thread::park_timeout(TICK);
        }
    }
}
