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
const PREEMPTED: Duration = Duration::from_micros(700);
/// How long a worker sleeps after it has been preempted.
const SHORTEST_SLEEP: Duration = Duration::from_millis(1);
const LONGEST_SLEEP: Duration = Duration::from_millis(128);

#[derive(Debug, Clone, Copy)]
struct Sleep {
    length: Duration,
    ended: Instant,
}

/// How one worker waits.
///
/// With too few cores, tasks that answer each other make progress only while all their workers
/// happen to run. So a worker that loses its core while it waits leaves its tasks to the others
/// for a while, and for longer each time that this happens again soon.
#[derive(Debug, Default)]
pub(super) struct Spinner {
    last_sleep: Cell<Option<Sleep>>,
    preempted: Cell<bool>,
}

impl Spinner {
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
        self.preempted.set(start.elapsed() > PREEMPTED);
        condition()
    }

    /// Sleeps if the last spin lost the core. Unparking the thread ends the sleep.
    pub fn sleep_if_preempted(&self) {
        if self.preempted.take() {
            let recent = self.last_sleep.get().filter(|x| x.ended.elapsed() < 16 * SHORTEST_SLEEP);
            let length = recent.map_or(SHORTEST_SLEEP, |x| (4 * x.length).min(LONGEST_SLEEP));
            std::thread::park_timeout(length);
            self.last_sleep.set(Some(Sleep { length, ended: Instant::now() }));
        }
    }
}

/// What idle workers sleep on.
#[derive(Debug, Default)]
pub(super) struct WakeSignal {
    mutex: parking_lot::Mutex<()>,
    condvar: parking_lot::Condvar,
}

impl WakeSignal {
    /// Sleeps until the next `notify`, unless `awake` holds. None can fall between the test and the sleep.
    pub fn sleep_unless(&self, awake: impl FnOnce() -> bool) {
        let mut guard = self.mutex.lock();
        if !awake() {
            self.condvar.wait(&mut guard);
        }
    }

    pub fn notify(&self, for_all: bool) {
        let _guard = self.mutex.lock();
        if for_all {
            self.condvar.notify_all();
        } else {
            self.condvar.notify_one();
        }
    }
}
