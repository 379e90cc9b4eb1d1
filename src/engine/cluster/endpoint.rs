//! A rank's sending and receiving, and its watchdog for the rank before it.
//!
//! Each rank sends a heartbeat to the next, in a ring. One that hears nothing for too long ends the
//! job, so no rank waits for ever for one that has died or frozen, whatever the launcher does.

use std::collections::VecDeque;
use std::io::Write;
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use parking_lot::Mutex;

use super::tag::Tag;
use super::transport::Transport;

/// The mail is fetched at least this often, so that a long message does not hold its sender up.
const POLL: Duration = Duration::from_millis(20);
const POLLS_PER_HEARTBEAT: u32 = 10;

/// MPI counts bytes in 31 bits, so a message goes in fragments. All but the last have this tag, which
/// is the highest that MPI guarantees. The fragments from one rank come in order.
const FRAGMENT_BYTES: usize = 1 << 20;
const MORE_TO_COME: u16 = 32_767;

#[derive(Default)]
struct Inbox {
    /// By tag, each with its sender.
    whole: HashMap<u16, VecDeque<(usize, Vec<u8>)>>,
    /// By sender, the fragments so far of a message that is not whole yet.
    begun: HashMap<usize, Vec<u8>>,
}

struct Io {
    transport: Transport,
    inbox: Inbox,
}

/// The atomics are counts and flags that guard no other data.
pub(super) struct Endpoint {
    pub rank: usize,
    pub ranks: usize,
    timeout: Duration,
    io: Mutex<Io>,
    /// The polls since the last heartbeat. A job that is suspended as a whole counts none.
    silence: AtomicU32,
    /// The calls of `Cluster::gather` that this rank has begun.
    pub gathers: AtomicU64,
    /// Those of the rank before once that has left, else `u64::MAX`.
    left_after: AtomicU64,
    pub is_leaving: AtomicBool,
}

/// Says why, and ends all ranks.
pub(super) fn end_job(cause: &str) -> ! {
    let _ = writeln!(std::io::stderr(), "error: {cause}; the job ends without a result");
    Transport::abort()
}

impl Endpoint {
    pub fn new(transport: Transport, timeout: Duration) -> Self {
        Self {
            rank: transport.rank(),
            ranks: transport.ranks(),
            timeout,
            io: Mutex::new(Io { transport, inbox: Inbox::default() }),
            silence: AtomicU32::new(0),
            gathers: AtomicU64::new(0),
            left_after: AtomicU64::new(u64::MAX),
            is_leaving: AtomicBool::new(false),
        }
    }

    fn fetch(&self, transport: &Transport, inbox: &mut Inbox) {
        while let Some((from, tag, mut bytes)) = transport.receive() {
            if let Some(mut begun) = inbox.begun.remove(&from) {
                begun.append(&mut bytes);
                bytes = begun;
            }
            if tag == MORE_TO_COME {
                // No heartbeat can pass a long message, so each fragment counts as one.
                if from == (self.rank + self.ranks - 1) % self.ranks {
                    self.silence.store(0, Relaxed);
                }
                inbox.begun.insert(from, bytes);
                continue;
            }
            if tag != Tag::Heartbeat.number() {
                inbox.whole.entry(tag).or_default().push_back((from, bytes));
                continue;
            }
            self.silence.store(0, Relaxed);
            // A rank's last heartbeat has its count of gathers.
            if let Ok(count) = bytes.try_into() {
                self.left_after.store(u64::from_le_bytes(count), Relaxed);
            }
        }
    }

    pub fn send(&self, to: usize, tag: Tag, bytes: &[u8]) {
        let Io { transport, inbox } = &mut *self.io.lock();
        let fragments = bytes.len().div_ceil(FRAGMENT_BYTES).max(1);
        for fragment in 0..fragments {
            let rest = &bytes[fragment * FRAGMENT_BYTES..];
            let mut since = None;
            let tag = if fragment + 1 < fragments { MORE_TO_COME } else { tag.number() };
            transport.send(to, tag, &rest[..rest.len().min(FRAGMENT_BYTES)], || {
                self.fetch(transport, inbox);
                if since.get_or_insert_with(Instant::now).elapsed() > 2 * self.timeout {
                    end_job(&format!("rank {to} accepts no messages"));
                }
                std::thread::yield_now();
            });
        }
    }

    /// The first message with this tag, from one rank or from any.
    pub fn take(&self, tag: Tag, from: Option<usize>) -> Option<(usize, Vec<u8>)> {
        let Io { transport, inbox } = &mut *self.io.lock();
        self.fetch(transport, inbox);
        let queue = inbox.whole.get_mut(&tag.number())?;
        queue.remove(queue.iter().position(|x| from.is_none_or(|from| from == x.0))?)
    }

    /// Sends heartbeats and listens for them, until both this rank and the one before have left.
    pub fn run_watchdog(&self) {
        if self.ranks == 1 {
            while !self.is_leaving.load(Relaxed) {
                std::thread::park_timeout(POLL);
            }
            return;
        }
        let (next, before) =
            ((self.rank + 1) % self.ranks, (self.rank + self.ranks - 1) % self.ranks);
        let mut has_left = false;
        for poll in (0..POLLS_PER_HEARTBEAT).cycle() {
            // The lock is not waited for: its holder may be waiting for a rank that is gone.
            let is_free = self.io.try_lock_for(POLL).map(|mut io| {
                let Io { transport, inbox } = &mut *io;
                self.fetch(transport, inbox);
            });
            let (begun, left_after) = (self.gathers.load(Relaxed), self.left_after.load(Relaxed));
            if begun > left_after {
                end_job(&format!("rank {before} has left before the work was done"));
            }
            if left_after == u64::MAX && POLL * self.silence.fetch_add(1, Relaxed) > self.timeout {
                end_job(&format!("rank {before} has not answered for {:?}", self.timeout));
            }
            if !has_left && is_free.is_some() {
                has_left = self.is_leaving.load(Relaxed);
                if has_left {
                    self.send(next, Tag::Heartbeat, &self.gathers.load(Relaxed).to_le_bytes());
                } else if poll == 0 {
                    self.send(next, Tag::Heartbeat, &[]);
                }
            }
            if has_left && left_after < u64::MAX {
                return;
            }
            std::thread::park_timeout(POLL);
        }
    }
}
