//! Loom's versions of what the pool is built from.

use std::marker::PhantomData;

pub use crossbeam::utils::CachePadded;
pub use loom::sync::Arc;
pub use loom::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize, Ordering, fence};
use loom::sync::{Condvar, Mutex};
pub use loom::thread::JoinHandle;

pub fn spawn(work: impl FnOnce() + Send + 'static) -> Option<JoinHandle<()>> {
    Some(loom::thread::spawn(work))
}

/// Never spinning is the hardest case for the wake-up. Sleeping after preemption is only a delay.
#[derive(Default)]
pub struct Spinner(());

impl Spinner {
    pub fn spin_until(&self, _: impl Fn() -> bool) -> bool {
        false
    }

    pub fn sleep_if_preempted(&self) {}
}

#[derive(Default)]
pub struct WakeSignal(Mutex<()>, Condvar);

impl WakeSignal {
    pub fn sleep_unless(&self, awake: impl FnOnce() -> bool) {
        let mutex = self.0.lock().unwrap();
        if !awake() {
            drop(self.1.wait(mutex).unwrap());
        }
    }

    pub fn notify(&self, for_all: bool) {
        let _guard = self.0.lock().unwrap();
        if for_all { self.1.notify_all() } else { self.1.notify_one() }
    }
}

/// A set of tasks as bits, with no stronger ordering than a real deque gives. A lock here would
/// hide a missing fence.
pub struct Worker<T>(Arc<AtomicUsize>, PhantomData<T>);
pub type Stealer<T> = Worker<T>;

pub struct Steal(Option<usize>);

impl Steal {
    pub fn success(self) -> Option<usize> {
        self.0
    }
}

impl Worker<usize> {
    pub fn new() -> Self {
        Self::new_lifo()
    }

    pub fn new_lifo() -> Self {
        Self(Arc::new(AtomicUsize::new(0)), PhantomData)
    }

    pub fn stealer(&self) -> Stealer<usize> {
        Self(Arc::clone(&self.0), PhantomData)
    }

    pub fn push(&self, task: usize) {
        self.0.fetch_or(1 << task, Ordering::Release);
    }

    pub fn pop(&self) -> Option<usize> {
        let without_first = |tasks: usize| tasks.checked_sub(1).map(|less| tasks & less);
        let tasks = self.0.fetch_update(Ordering::Acquire, Ordering::Relaxed, without_first);
        tasks.ok().map(|tasks| tasks.trailing_zeros() as usize)
    }

    pub fn steal(&self) -> Steal {
        Steal(self.pop())
    }

    pub fn is_empty(&self) -> bool {
        self.0.load(Ordering::Relaxed) == 0
    }
}

pub type Injector<T> = Worker<T>;
