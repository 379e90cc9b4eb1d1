//! Checks the pool's wake-up and termination under every interleaving that loom can reach.
//!
//! The pool's own source is compiled here against loom's threads and atomics. A lost wake-up shows
//! as a deadlock, and a missing ordering as a race on a cell.

#[path = "../../src/engine/parallel/runtime/pool.rs"]
mod pool;
mod sync;

use loom::cell::UnsafeCell;
use loom::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use pool::{Pool, Waker, Workload};

/// Memory without synchronisation of its own. Loom fails any access that the pool has not ordered.
#[derive(Default)]
struct Plain(UnsafeCell<()>);

impl Plain {
    fn touch(&self) {
        self.0.with_mut(|_| ());
    }
}

// SAFETY: the cell holds no data, and loom checks every access.
#[allow(unsafe_code)]
unsafe impl Sync for Plain {}

/// Two tasks hand a ball back and forth, and a third may stand by. When all is quiet it is thrown in again, `serves` times.
#[derive(Default)]
struct Rally {
    state: [Plain; 3],
    /// Relaxed, so a task sees its ball only if the wake-up carries the ordering.
    balls: [AtomicUsize; 3],
    hits: AtomicUsize,
    serves: AtomicUsize,
}

impl Rally {
    fn throw(&self, task: usize, hits: usize, waker: &Waker<'_, Self>) {
        self.balls[task].fetch_add(hits, Relaxed);
        waker.wake(task);
    }
}

impl Workload for Rally {
    fn run(&self, task: usize, waker: &Waker<'_, Self>) {
        self.state[task].touch();
        let left = self.balls[task].load(Relaxed);
        if left > 0 {
            self.balls[task].fetch_sub(left, Relaxed);
            self.hits.fetch_add(1, Relaxed);
        }
        if left > 1 {
            self.throw(1 - task, left - 1, waker);
        }
    }

    fn on_quiescence(&self, waker: &Waker<'_, Self>) -> bool {
        self.state.iter().for_each(Plain::touch);
        assert!(
            self.balls.iter().all(|ball| ball.load(Relaxed) == 0),
            "quiet with a ball in the air"
        );
        let serves = self.serves.load(Relaxed);
        if serves > 0 {
            self.serves.store(serves - 1, Relaxed);
            self.throw(1, 1, waker);
        }
        serves > 0
    }
}

fn check(preemptions: usize, scenario: fn()) {
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(preemptions);
    model.max_branches = 10_000;
    model.check(scenario);
}

fn play(pool: &mut Pool<Rally>, hits: usize, serves: usize) {
    let rally = pool.workload();
    rally.balls[0].store(hits, Relaxed);
    rally.serves.store(serves, Relaxed);
    rally.hits.store(0, Relaxed);
    pool.run();
    pool.workload().state.iter().for_each(Plain::touch);
    assert_eq!(pool.workload().hits.load(Relaxed), hits + serves);
}

#[test]
#[ignore = "long"]
fn no_wake_up_is_lost_and_quiet_means_quiet() {
    check(3, || play(&mut Pool::new(Rally::default(), 2, 2), 3, 0));
}

/// With more tasks than workers they go through the deques, and have no homes.
#[test]
fn neither_is_one_lost_among_more_tasks_than_workers() {
    check(2, || play(&mut Pool::new(Rally::default(), 3, 2), 3, 1));
}

#[test]
#[ignore = "long"]
fn work_goes_on_after_a_recovery() {
    check(3, || play(&mut Pool::new(Rally::default(), 2, 2), 1, 1));
}

#[test]
fn a_pool_runs_again_and_closes_with_workers_asleep() {
    check(2, || {
        let mut pool = Pool::new(Rally::default(), 2, 2);
        play(&mut pool, 2, 0);
        play(&mut pool, 1, 0);
    });
}

/// Task 0 cannot end until task 1 has run, so the other worker must be woken for it.
#[derive(Default)]
struct Meeting {
    arrived: loom::sync::Mutex<bool>,
    bell: loom::sync::Condvar,
}

impl Workload for Meeting {
    fn run(&self, task: usize, _: &Waker<'_, Self>) {
        let mut arrived = self.arrived.lock().unwrap();
        *arrived |= task == 1;
        self.bell.notify_all();
        while task == 0 && !*arrived {
            arrived = self.bell.wait(arrived).unwrap();
        }
    }

    fn on_quiescence(&self, _: &Waker<'_, Self>) -> bool {
        false
    }
}

#[test]
#[ignore = "long"]
fn a_sleeping_worker_is_woken_for_a_waiting_task() {
    check(4, || Pool::new(Meeting::default(), 2, 2).run());
    check(3, || {
        let mut pool = Pool::new(Meeting::default(), 3, 2);
        pool.run();
        assert!(pool.steals() > 0);
    });
}
