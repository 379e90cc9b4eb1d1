//! A work-stealing pool for a fixed set of tasks that wake each other.
//!
//! It knows nothing of simulation. It promises that a task never runs on two threads at once, that
//! a task runs again after every wake, and that [`Workload::on_quiescence`] is called exactly when no task
//! is running or due to run. The loom test checks this file as it stands.

use super::sync::{
    Arc, AtomicBool, AtomicU8, AtomicUsize, CachePadded, Injector, JoinHandle, Ordering, Spinner,
    Stealer, WakeSignal, Worker, fence, spawn,
};

const IDLE: u8 = 0;
/// The task is due to run: it is in a deque, or its worker will run it once more.
const WOKEN: u8 = 1;
const RUNNING: u8 = 2;

/// The tasks that a pool runs, by their numbers.
pub(crate) trait Workload: Send + Sync + Sized + 'static {
    fn run(&self, task: usize, waker: &Waker<'_, Self>);

    /// Which task is the `turn`-th to be woken when the pool starts. The last is the first to run.
    fn woken_at(&self, turn: usize) -> usize {
        turn
    }

    /// It sees all that the tasks have written. Returns whether the work goes on.
    fn on_quiescence(&self, waker: &Waker<'_, Self>) -> bool;
}

struct Shared<J> {
    workload: J,
    states: Vec<CachePadded<AtomicU8>>,
    stealers: Vec<Stealer<usize>>,
    /// If there is a worker for each task: by worker, the tasks that it ran last and that are due
    /// again. They stay with the core that has them in its cache, unless that keeps them waiting.
    homes: Vec<CachePadded<Injector<usize>>>,
    /// By task, the worker that ran it last. It is a hint, and orders nothing.
    last_workers: Vec<AtomicUsize>,
    /// Tasks that are not idle, plus one for a thread that is outside any task and may wake some.
    active: CachePadded<AtomicUsize>,
    sleepers: CachePadded<AtomicUsize>,
    steals: CachePadded<AtomicUsize>,
    signal: WakeSignal,
    finished: AtomicBool,
    closed: AtomicBool,
}

/// A worker's handle for waking tasks.
pub(crate) struct Waker<'a, J> {
    shared: &'a Shared<J>,
    deque: &'a Worker<usize>,
    number: usize,
}

pub(crate) struct Pool<J: Workload> {
    shared: Arc<Shared<J>>,
    /// The calling thread is worker 0.
    deque: Worker<usize>,
    helpers: Vec<JoinHandle<()>>,
}

impl<J: Workload> Pool<J> {
    pub fn new(workload: J, tasks: usize, threads: usize) -> Self {
        // The task woken last runs first: it goes on with what its waker has just made possible.
        let deque = Worker::new_lifo();
        let others: Vec<Worker<usize>> =
            (1..threads.min(tasks)).map(|_| Worker::new_lifo()).collect();
        let shared = Arc::new(Shared {
            workload,
            states: (0..tasks).map(|_| CachePadded::new(AtomicU8::new(IDLE))).collect(),
            stealers: [&deque].into_iter().chain(&others).map(Worker::stealer).collect(),
            homes: (0..if threads >= tasks { tasks } else { 0 })
                .map(|_| CachePadded::new(Injector::new()))
                .collect(),
            last_workers: (0..tasks).map(AtomicUsize::new).collect(),
            active: CachePadded::new(AtomicUsize::new(0)),
            sleepers: CachePadded::new(AtomicUsize::new(0)),
            steals: CachePadded::new(AtomicUsize::new(0)),
            signal: WakeSignal::default(),
            finished: AtomicBool::new(false),
            closed: AtomicBool::new(false),
        });
        // If the system refuses a thread, the others do its share.
        let helpers = others.into_iter().zip(1..).map_while(|(deque, number)| {
            let shared = Arc::clone(&shared);
            spawn(move || {
                let _guard = CloseGuard(&shared);
                let waker = Waker { shared: &shared, deque: &deque, number };
                waker.work(|| shared.closed.load(Ordering::Acquire));
            })
        });
        let helpers = helpers.collect();
        Self { shared, deque, helpers }
    }

    pub fn workload(&self) -> &J {
        &self.shared.workload
    }

    pub fn steals(&self) -> u64 {
        self.shared.steals.load(Ordering::Relaxed) as u64
    }

    /// Wakes every task, and works as worker 0 until the workload says that it is finished.
    pub fn run(&mut self) {
        let shared = &*self.shared;
        let waker = Waker { shared, deque: &self.deque, number: 0 };
        shared.finished.store(false, Ordering::Relaxed);
        shared.active.fetch_add(1, Ordering::Relaxed);
        (0..shared.states.len()).for_each(|turn| waker.wake(shared.workload.woken_at(turn)));
        waker.leave();
        // Acquire pairs with the release in `leave`, so the caller sees what the workload did.
        let finished = || shared.finished.load(Ordering::Acquire);
        waker.work(|| finished() || shared.closed.load(Ordering::Acquire));
        assert!(finished(), "a worker of the pool panicked");
    }
}

impl<J: Workload> Waker<'_, J> {
    pub fn wake(&self, task: usize) {
        let shared = self.shared;
        // Pairs with the swap in `execute`: the task's next run sees all that came before the wake.
        if shared.states[task].fetch_or(WOKEN, Ordering::AcqRel) != IDLE {
            return;
        }
        // The waker is itself counted, so the count cannot touch 0 before this.
        shared.active.fetch_add(1, Ordering::Relaxed);
        let home = shared.homes.get(shared.last_workers[task].load(Ordering::Relaxed));
        home.map_or_else(|| self.deque.push(task), |home| home.push(task));
        // Pairs with the fence in `wait_for_work`: either the sleeper sees the task, or this sees the sleeper.
        fence(Ordering::SeqCst);
        if shared.sleepers.load(Ordering::Relaxed) > 0 {
            shared.signal.notify(home.is_some());
        }
    }

    fn work(&self, done: impl Fn() -> bool) {
        let spinner = Spinner::default();
        while !done() {
            let at_home = || self.shared.homes.get(self.number)?.steal().success();
            let found = self.deque.pop().or_else(at_home).or_else(|| self.steal());
            if let Some(task) = found.or_else(|| self.wait_for_work(&spinner, &done)) {
                self.execute(task);
            }
        }
    }

    fn steal(&self) -> Option<usize> {
        let (before, after) = self.shared.stealers.split_at(self.number);
        let task = after[1..].iter().chain(before).find_map(|victim| victim.steal().success())?;
        self.shared.steals.fetch_add(1, Ordering::Relaxed);
        Some(task)
    }

    fn execute(&self, task: usize) {
        let state = &self.shared.states[task];
        loop {
            state.swap(RUNNING, Ordering::AcqRel);
            self.shared.workload.run(task, self);
            // Fails if the task was woken meanwhile. Release pairs with the next `wake`.
            if state.compare_exchange(RUNNING, IDLE, Ordering::AcqRel, Ordering::Acquire).is_ok() {
                return self.leave();
            }
        }
    }

    /// Takes one off the active count. Whoever takes the last asks the workload what comes next.
    fn leave(&self) {
        let shared = self.shared;
        // Each decrement releases its task's work, and the last acquires that of all.
        while shared.active.fetch_sub(1, Ordering::AcqRel) == 1 {
            shared.active.fetch_add(1, Ordering::Relaxed);
            if !shared.workload.on_quiescence(self) {
                shared.active.fetch_sub(1, Ordering::Relaxed);
                shared.finished.store(true, Ordering::Release);
                if self.number != 0 {
                    shared.signal.notify(true);
                }
                return;
            }
        }
    }

    /// Waits for work. It may return a task that another worker has left waiting.
    fn wait_for_work(&self, spinner: &Spinner, done: &impl Fn() -> bool) -> Option<usize> {
        let shared = self.shared;
        let is_offered = || done() || shared.stealers.iter().any(|deque| !deque.is_empty());
        let home = shared.homes.get(self.number);
        let found = spinner.spin_until(|| is_offered() || home.is_some_and(|x| !x.is_empty()));
        // Worker 0 stays, and takes over what the others leave waiting.
        if self.number > 0 {
            spinner.sleep_if_preempted();
        }
        if found {
            return None;
        }
        if let Some(task) = shared.homes.iter().find_map(|home| home.steal().success()) {
            shared.steals.fetch_add(1, Ordering::Relaxed);
            shared.last_workers[task].store(self.number, Ordering::Relaxed);
            return Some(task);
        }
        shared.sleepers.fetch_add(1, Ordering::Relaxed);
        // Pairs with the fence in `wake`.
        fence(Ordering::SeqCst);
        shared.signal.sleep_unless(|| is_offered() || shared.homes.iter().any(|x| !x.is_empty()));
        shared.sleepers.fetch_sub(1, Ordering::Relaxed);
        None
    }
}

/// Closes the pool when dropped, also by a panic, so that nobody waits for a worker that is gone.
struct CloseGuard<'a, J>(&'a Shared<J>);

impl<J> Drop for CloseGuard<'_, J> {
    fn drop(&mut self) {
        if !self.0.closed.swap(true, Ordering::AcqRel) {
            self.0.signal.notify(true);
        }
    }
}

impl<J: Workload> Drop for Pool<J> {
    fn drop(&mut self) {
        drop(CloseGuard(&self.shared));
        for helper in self.helpers.drain(..) {
            helper.thread().unpark();
            // A helper's panic has been reported by `run`.
            let _ = helper.join();
        }
    }
}
