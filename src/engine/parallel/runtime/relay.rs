//! Mail to the groups of other ranks, and finding out when all ranks are blocked.
//!
//! A blocked rank reports to rank 0 how many letters it has sent to each other rank, and how many
//! it has received. Only a letter can release it. So once the latest reports agree on every count,
//! no letter is under way and every rank is still blocked (Mattern's channel counting).

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::post::Envelope;
use crate::engine::cluster::{Cluster, Tag, wait};
use crate::kernel::stamp::Stamp;

/// Mail usually comes sooner than this, and then a report would be wasted.
const PATIENCE: Duration = Duration::from_micros(20);

/// How one blocked rank stands, or all of them.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Standing {
    pub earliest: Stamp,
    pub halted: bool,
}

/// By rank, the letters that were sent to it, and received from it, since all were last blocked.
type Counts = BTreeMap<usize, (u64, u64)>;

#[derive(Default)]
struct Books {
    counts: Counts,
    /// A rank may write after a recovery that its receiver has yet to hear of. The tag keeps that apart.
    is_odd: bool,
    /// On rank 0, the latest report of each rank.
    reports: BTreeMap<usize, (Standing, Counts)>,
}

pub(crate) struct Relay {
    pub cluster: Cluster,
    tasks: usize,
    books: Mutex<Books>,
}

impl Relay {
    pub fn new(cluster: Cluster, tasks: usize) -> Self {
        Self { cluster, tasks, books: Mutex::default() }
    }

    /// Each rank has a stretch of the tasks.
    pub fn own_tasks(&self) -> Range<usize> {
        let first = |rank: usize| (rank * self.tasks).div_ceil(self.cluster.ranks());
        first(self.cluster.rank())..first(self.cluster.rank() + 1)
    }

    pub fn rank_of(&self, task: usize) -> usize {
        task * self.cluster.ranks() / self.tasks
    }

    pub(super) fn send(&self, task: usize, mail: &mut Vec<Envelope>) {
        let (books, rank) = (&mut *self.books.lock(), self.rank_of(task));
        books.counts.entry(rank).or_default().0 += 1;
        self.cluster.send(rank, Tag::Mail(books.is_odd), &(task, &mail));
        mail.clear();
    }

    /// Delivers the mail that has come, unless another thread is at it. Returns whether there was any.
    pub(super) fn fetch(&self, deliver: impl Fn(usize, &mut Vec<Envelope>)) -> bool {
        let (Some(mut books), mut any) = (self.books.try_lock(), false) else { return false };
        while let Some((from, (task, mut mail))) = self.cluster.poll(Tag::Mail(books.is_odd)) {
            books.counts.entry(from).or_default().1 += 1;
            deliver(task, &mut mail);
            any = true;
        }
        any
    }

    /// For a blocked rank: waits for mail, or else until all are blocked, and returns how they stand.
    pub(super) fn wait(
        &self,
        own: Standing,
        deliver: impl Fn(usize, &mut Vec<Envelope>),
    ) -> Option<Standing> {
        let (cluster, start, mut has_reported) = (&self.cluster, Instant::now(), false);
        let verdict = wait(|| {
            if self.fetch(&deliver) {
                return Some(None);
            }
            if cluster.rank() == 0 {
                return self.judge(own).map(Some);
            }
            if start.elapsed() > PATIENCE && !std::mem::replace(&mut has_reported, true) {
                cluster.send(0, Tag::Report, &(own, &self.books.lock().counts));
            }
            cluster.poll(Tag::Verdict).map(|(_, verdict)| Some(verdict))
        })?;
        let books = &mut *self.books.lock();
        *books = Books { is_odd: !books.is_odd, ..Books::default() };
        Some(verdict)
    }

    fn judge(&self, own: Standing) -> Option<Standing> {
        let Books { counts, reports, .. } = &mut *self.books.lock();
        reports.extend(std::iter::from_fn(|| self.cluster.poll(Tag::Report)));
        reports.insert(0, (own, counts.clone()));
        let is_matched = |(rank, (_, counts)): (&usize, &(Standing, Counts))| {
            counts.iter().all(|(other, &(sent, received))| {
                reports[other].1.get(rank) == Some(&(received, sent))
            })
        };
        if reports.len() < self.cluster.ranks() || !reports.iter().all(is_matched) {
            return None;
        }
        let verdict = reports.values().fold(own, |all, (one, _)| Standing {
            earliest: all.earliest.min(one.earliest),
            halted: all.halted || one.halted,
        });
        (1..self.cluster.ranks()).for_each(|rank| self.cluster.send(rank, Tag::Verdict, &verdict));
        Some(verdict)
    }
}
