//! What the pool is built from. The loom test supplies another set under the same names.

use std::cell::Cell;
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

/// A pause this long between two polls means that another thread has had the core.
const DISPLACED: Duration = Duration::from_micros(700);
/// The shortest and the longest time for which a displaced worker stands aside.
const ABSENCE: (Duration, Duration) = (Duration::from_millis(1), Duration::from_millis(128));

/// How one worker waits.
///
/// Where the cores are short, tasks that answer each other get on only while all their workers
/// happen to run. So a worker that loses its core while it waits leaves its tasks to the others
/// for a while, and for longer each time that this happens again soon.
#[derive(Debug, Default)]
pub(super) struct Patience {
    /// Its last absence, and when that ended.
    absence: Cell<Option<(Duration, Instant)>>,
    displaced: Cell<bool>,
}

impl Patience {
    /// Polls for a short while, giving the core to any other thread that wants it.
    pub fn spin_until(&self, condition: impl Fn() -> bool) -> bool {
        let (backoff, start) = (Backoff::new(), Instant::now());
        while !condition() {
            let yields = backoff.is_completed();
            if yields && start.elapsed() > SPIN {
                break;
            }
            backoff.snooze();
        }
        self.displaced.set(start.elapsed() > DISPLACED);
        condition()
    }

    /// Sleeps if the last spin lost the core. Unparking the thread ends the sleep.
    pub fn stand_aside_if_displaced(&self) {
        if self.displaced.take() {
            let again = self.absence.get().filter(|(_, end)| end.elapsed() < 16 * ABSENCE.0);
            let length = again.map_or(ABSENCE.0, |(length, _)| (4 * length).min(ABSENCE.1));
            std::thread::park_timeout(length);
            self.absence.set(Some((length, Instant::now())));
        }
    }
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
