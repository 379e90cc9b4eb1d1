//! Dealing tasks out to the threads of this process, and to those of other ranks.
//!
//! Rank 0 has the dealer. A worker on another rank asks for as many tasks as keep it busy for a
//! while, and hands their outcomes in when it asks again.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::control::Control;
use super::results::Stopped;
use crate::engine::cluster::{Cluster, Tag, wait};

/// A thread that serves the workers of a cluster looks for mail this often.
const ROUND: Duration = Duration::from_millis(2);
/// A bundle of tasks aims to last this long, beside which a round costs little.
const BUNDLE: Duration = Duration::from_millis(120);
const MOST_IN_BUNDLE: usize = 256;
/// Each worker has its own copy of the net.
pub(super) const MOST_WORKERS: usize = 256;

pub(super) trait Dealer: Send {
    type Task: Serialize + DeserializeOwned + Clone;
    type Outcome: Serialize + DeserializeOwned;

    /// Whether too many outcomes wait for one that is late, so that no task can be taken now.
    fn is_crowded(&self) -> bool {
        false
    }

    /// `None` once there will be no more.
    fn claim(&mut self) -> Option<Self::Task>;

    fn hand_in(&mut self, task: Self::Task, outcome: Self::Outcome);

    /// Whether the tasks under way are of no use any more.
    fn is_over(&self) -> bool;
}

/// A worker's number, the outcomes of its last bundle, and the size of its next; or the news that
/// all workers of a rank have ended.
type Ask<D> = Option<(u16, Vec<(<D as Dealer>::Task, <D as Dealer>::Outcome)>, usize)>;

pub(super) struct Farm<'a, D> {
    cluster: Option<&'a Cluster>,
    control: &'a Control,
    dealer: Mutex<D>,
    /// Signalled when an outcome has been handed in.
    room: Condvar,
    /// It only spares work, and orders nothing.
    over: AtomicBool,
}

/// A thread's dealings with the farm.
pub(super) struct Worker<'a, D> {
    farm: &'a Farm<'a, D>,
    number: u16,
}

impl<D: Dealer> Worker<'_, D> {
    pub fn is_over(&self) -> bool {
        self.farm.over.load(Relaxed)
    }

    /// Does tasks until there are no more.
    pub fn work(&self, mut work: impl FnMut(D::Task) -> D::Outcome) {
        let farm = self.farm;
        let Some(cluster) = farm.cluster.filter(|cluster| cluster.rank() > 0) else {
            while let Some(task) = farm.claim() {
                let outcome = work(task.clone());
                farm.hand_in([(task, outcome)]);
            }
            return;
        };
        let (mut done, mut wanted) = (Vec::new(), 1);
        loop {
            let ask: Ask<D> = Some((self.number, done, wanted));
            cluster.send(0, Tag::Ask, &ask);
            let (_, tasks): (_, Vec<D::Task>) = wait(|| cluster.poll(Tag::Deal(self.number)));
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

impl<'a, D: Dealer> Farm<'a, D> {
    /// Runs `work` on up to so many threads of each rank, and returns the dealer. Only that of
    /// rank 0 has dealt. If `control` stops there, it stops on all ranks.
    pub fn run(
        dealer: D,
        (cluster, workers): (Option<&'a Cluster>, usize),
        control: &'a Control,
        work: impl Fn(&Worker<'_, D>) + Sync,
    ) -> D {
        let (dealer, (room, over)) = (Mutex::new(dealer), Default::default());
        let farm = Self { cluster, control, dealer, room, over };
        std::thread::scope(|scope| {
            let (farm, work) = (&farm, &work);
            let spawn = |number| {
                let thread = std::thread::Builder::new().stack_size(8 << 20);
                thread.spawn_scoped(scope, move || work(&Worker { farm, number })).ok()
            };
            // If the system refuses a thread, the others do its share.
            let numbers = u16::from(cluster.is_none())..workers.min(MOST_WORKERS) as u16;
            let threads = Vec::from_iter(numbers.map_while(spawn));
            match cluster {
                None => work(&Worker { farm, number: 0 }),
                Some(cluster) if cluster.rank() == 0 => farm.serve(cluster),
                Some(cluster) => farm.listen(cluster, || threads.iter().all(|x| x.is_finished())),
            }
        });
        farm.dealer.into_inner()
    }

    fn claim(&self) -> Option<D::Task> {
        let mut dealer = self.dealer.lock();
        self.room.wait_while(&mut dealer, |dealer| !dealer.is_over() && dealer.is_crowded());
        if dealer.is_over() { None } else { dealer.claim() }
    }

    fn hand_in(&self, done: impl IntoIterator<Item = (D::Task, D::Outcome)>) {
        let mut dealer = self.dealer.lock();
        done.into_iter().for_each(|(task, outcome)| dealer.hand_in(task, outcome));
        if dealer.is_over() {
            self.over.store(true, Relaxed);
        }
        self.room.notify_all();
    }

    /// On rank 0: answers the other ranks until all their workers have ended.
    fn serve(&self, cluster: &Cluster) {
        let (mut waiting, mut at_work, mut has_told) =
            (VecDeque::new(), cluster.ranks() - 1, false);
        while at_work > 0 {
            std::thread::sleep(ROUND);
            while let Some((rank, ask)) = cluster.poll::<Ask<D>>(Tag::Ask) {
                let Some((worker, done, wanted)) = ask else {
                    at_work -= 1;
                    continue;
                };
                self.hand_in(done);
                waiting.push_back((rank, worker, wanted));
            }
            while let Some(&(rank, worker, wanted)) = waiting.front() {
                let mut dealer = self.dealer.lock();
                let wanted = if dealer.is_over() { 0 } else { wanted };
                if wanted > 0 && dealer.is_crowded() {
                    break;
                }
                let tasks = Vec::from_iter((0..wanted).map_while(|_| dealer.claim()));
                drop(dealer);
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

    /// On another rank: waits for the workers to end, and for the word of rank 0.
    fn listen(&self, cluster: &Cluster, have_ended: impl Fn() -> bool) {
        let mut has_said = false;
        while !(has_said && self.over.load(Relaxed)) {
            std::thread::sleep(3 * ROUND);
            if let Some((_, reason)) = cluster.poll::<Option<Stopped>>(Tag::Over) {
                reason.into_iter().for_each(|reason| self.control.stop_as(reason));
                self.over.store(true, Relaxed);
            }
            if !has_said && have_ended() {
                cluster.send(0, Tag::Ask, &Ask::<D>::None);
                has_said = true;
            }
        }
    }
}
