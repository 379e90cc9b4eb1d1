//! What the pool is built from. The loom test supplies another set under the same names.

pub(super) use std::sync::Arc;
pub(super) use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize, Ordering, fence};
pub(super) use std::thread::JoinHandle;
use std::time::{Duration, Instant};

pub(super) use crossbeam::deque::{Injector, Stealer, Worker};
use crossbeam::utils::Backoff;
pub(super) use crossbeam::utils::CachePadded;

/// A neighbour's answer usually comes sooner than a parked thread wakes.
const SPIN: Duration = Duration::from_micros(100);

pub(super) fn spawn(work: impl FnOnce() + Send + 'static) -> Option<JoinHandle<()>> {
    std::thread::Builder::new().name("parapetri worker".into()).spawn(work).ok()
}

/// Polls for a short while, giving the core to any other thread that wants it.
pub(super) fn spin_until(condition: impl Fn() -> bool) -> bool {
    let (backoff, start) = (Backoff::new(), Instant::now());
    while !condition() {
        if backoff.is_completed() && start.elapsed() > SPIN {
            return false;
        }
        backoff.snooze();
    }
    true
}

/// Where idle workers sleep.
#[derive(Debug, Default)]
pub(super) struct Dormitory {
    door: parking_lot::Mutex<()>,
    bell: parking_lot::Condvar,
}

impl Dormitory {
    /// Sleeps until the next ring, unless `awake` holds. No ring can fall between the two.
    pub fn sleep_unless(&self, awake: impl FnOnce() -> bool) {
        let mut door = self.door.lock();
        if !awake() {
            self.bell.wait(&mut door);
        }
    }

    pub fn ring(&self, for_all: bool) {
        let _door = self.door.lock();
        if for_all {
            self.bell.notify_all();
        } else {
            self.bell.notify_one();
        }
    }
}
