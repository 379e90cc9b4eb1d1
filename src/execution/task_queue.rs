//! Handing tasks out to the threads of this process, and to those of other ranks.
//!
//! Rank 0 has the source of the tasks. A worker on another rank asks for as many tasks as keep it busy for a
//! while, and hands their outcomes in when it asks again.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::api::{Control, Stopped};
use crate::engine::cluster::{Cluster, Tag, wait};

/// A thread that serves the workers of a cluster looks for mail this often.
const POLL_INTERVAL: Duration = Duration::from_millis(2);
/// A bundle of tasks aims to last this long, beside which waiting for a poll costs little.
const BUNDLE: Duration = Duration::from_millis(120);
const MOST_IN_BUNDLE: usize = 256;
/// Each worker has its own copy of the net.
pub(crate) const MOST_WORKERS: usize = 256;

pub(crate) trait TaskSource: Send {
    type Task: Serialize + DeserializeOwned + Clone;
    type Outcome: Serialize + DeserializeOwned;

    /// Whether too many outcomes wait for one that is late, so that no task can be taken now.
    fn is_backed_up(&self) -> bool {
        false
    }

    /// `None` once there will be no more.
    fn claim(&mut self) -> Option<Self::Task>;

    fn complete(&mut self, task: Self::Task, outcome: Self::Outcome);

    /// Whether the tasks under way are of no use any more.
    fn is_over(&self) -> bool;
}

/// What another rank tells rank 0.
#[derive(Serialize, Deserialize)]
enum Request<Task, Outcome> {
    /// A worker has done its last bundle, and wants so many more tasks.
    More {
        worker: u16,
        done: Vec<(Task, Outcome)>,
        wanted: usize,
    },
    AllWorkersEnded,
}

type RequestTo<S> = Request<<S as TaskSource>::Task, <S as TaskSource>::Outcome>;

pub(crate) struct TaskQueue<'a, S> {
    cluster: Option<&'a Cluster>,
    control: &'a Control,
    source: Mutex<S>,
    /// Signalled when an outcome has been handed in.
    room: Condvar,
    /// It only spares work, and orders nothing.
    over: AtomicBool,
}

/// One thread's access to the queue.
pub(crate) struct Worker<'a, S> {
    queue: &'a TaskQueue<'a, S>,
    number: u16,
}

impl<S: TaskSource> Worker<'_, S> {
    pub fn is_over(&self) -> bool {
        self.queue.over.load(Relaxed)
    }

    /// Does tasks until there are no more.
    pub fn work(&self, mut work: impl FnMut(S::Task) -> S::Outcome) {
        let queue = self.queue;
        let Some(cluster) = queue.cluster.filter(|cluster| cluster.rank() > 0) else {
            while let Some(task) = queue.claim() {
                let outcome = work(task.clone());
                queue.complete([(task, outcome)]);
            }
            return;
        };
        let (mut done, mut wanted) = (Vec::new(), 1);
        loop {
            cluster.send(0, Tag::Ask, &Request::More { worker: self.number, done, wanted });
            let (_, tasks): (_, Vec<S::Task>) = wait(|| cluster.poll(Tag::Deal(self.number)));
            if tasks.is_empty() {
                return;
            }
            let start = Instant::now();
            done = tasks.into_iter().map(|task| (task.clone(), work(task))).collect();
            let fitting = done.len() as f64 * BUNDLE.div_duration_f64(start.elapsed());
            wanted = (fitting as usize).clamp(1, (2 * done.len()).min(MOST_IN_BUNDLE));
        }
    }
}

impl<'a, S: TaskSource> TaskQueue<'a, S> {
    /// Runs `work` on up to so many threads of each rank, and returns the source. Only that of
    /// rank 0 has been used. If `control` stops there, it stops on all ranks.
    pub fn run(
        source: S,
        cluster: Option<&'a Cluster>,
        workers: usize,
        control: &'a Control,
        work: impl Fn(&Worker<'_, S>) + Sync,
    ) -> S {
        let (source, (room, over)) = (Mutex::new(source), Default::default());
        let queue = Self { cluster, control, source, room, over };
        std::thread::scope(|scope| {
            let (queue, work) = (&queue, &work);
            let spawn = |number| {
                let thread = std::thread::Builder::new().stack_size(8 << 20);
                thread.spawn_scoped(scope, move || work(&Worker { queue, number })).ok()
            };
            // If the system refuses a thread, the others do its share.
            let numbers = u16::from(cluster.is_none())..workers.min(MOST_WORKERS) as u16;
            let threads = Vec::from_iter(numbers.map_while(spawn));
            match cluster {
                None => work(&Worker { queue, number: 0 }),
                Some(cluster) if cluster.rank() == 0 => queue.serve(cluster),
                Some(cluster) => queue.listen(cluster, || threads.iter().all(|x| x.is_finished())),
            }
        });
        queue.source.into_inner()
    }

    fn claim(&self) -> Option<S::Task> {
        let mut source = self.source.lock();
        self.room.wait_while(&mut source, |source| !source.is_over() && source.is_backed_up());
        if source.is_over() { None } else { source.claim() }
    }

    fn complete(&self, done: impl IntoIterator<Item = (S::Task, S::Outcome)>) {
        let mut source = self.source.lock();
        done.into_iter().for_each(|(task, outcome)| source.complete(task, outcome));
        if source.is_over() {
            self.over.store(true, Relaxed);
        }
        self.room.notify_all();
    }

    /// On rank 0: answers the other ranks until all their workers have ended.
    fn serve(&self, cluster: &Cluster) {
        let (mut waiting, mut at_work, mut has_told) =
            (VecDeque::new(), cluster.ranks() - 1, false);
        while at_work > 0 {
            std::thread::sleep(POLL_INTERVAL);
            while let Some((rank, request)) = cluster.poll::<RequestTo<S>>(Tag::Ask) {
                let Request::More { worker, done, wanted } = request else {
                    at_work -= 1;
                    continue;
                };
                self.complete(done);
                waiting.push_back((rank, worker, wanted));
            }
            while let Some(&(rank, worker, wanted)) = waiting.front() {
                let mut source = self.source.lock();
                let wanted = if source.is_over() { 0 } else { wanted };
                if wanted > 0 && source.is_backed_up() {
                    break;
                }
                let tasks = Vec::from_iter((0..wanted).map_while(|_| source.claim()));
                drop(source);
                cluster.send(rank, Tag::Deal(worker), &tasks);
                waiting.pop_front();
            }
            let reason = self.control.reason();
            if !has_told && (at_work == 0 || reason.is_some() || self.over.load(Relaxed)) {
                (1..cluster.ranks()).for_each(|rank| cluster.send(rank, Tag::Over, &reason));
                has_told = true;
            }
        }
    }

    /// On another rank: waits for the workers to end, and for rank 0 to say that all is over.
    fn listen(&self, cluster: &Cluster, have_ended: impl Fn() -> bool) {
        let mut has_said = false;
        while !(has_said && self.over.load(Relaxed)) {
            std::thread::sleep(3 * POLL_INTERVAL);
            if let Some((_, reason)) = cluster.poll::<Option<Stopped>>(Tag::Over) {
                reason.into_iter().for_each(|reason| self.control.stop_as(reason));
                self.over.store(true, Relaxed);
            }
            if !has_said && have_ended() {
                cluster.send(0, Tag::Ask, &RequestTo::<S>::AllWorkersEnded);
                has_said = true;
            }
        }
    }
}
