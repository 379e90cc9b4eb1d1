//! Mail to the groups of other ranks, and finding out when all ranks are blocked.
//!
//! A blocked rank reports to rank 0 how many batches of mail it has sent to each other rank, and how
//! many it has received. Only mail can release it. So once the latest reports agree on every count,
//! no mail is under way and every rank is still blocked (Mattern's channel counting).

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::router::Envelope;
use crate::engine::cluster::{Cluster, Tag, wait};
use crate::kernel::stamp::Stamp;

/// Mail usually comes sooner than this, and then a report would be wasted.
const REPORT_DELAY: Duration = Duration::from_micros(20);

/// The status of one blocked rank, or of all together.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct RankStatus {
    /// The earliest stamp that a process waits for.
    pub earliest: Stamp,
    pub must_stop: bool,
}

/// The batches of mail between this rank and one other.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Traffic {
    sent: u64,
    received: u64,
}

/// By the other rank.
type Counts = BTreeMap<usize, Traffic>;

/// What a blocked rank tells rank 0.
#[derive(Serialize, Deserialize)]
struct Report {
    status: RankStatus,
    counts: Counts,
}

/// What has happened since all ranks were last blocked.
#[derive(Default)]
struct Epoch {
    counts: Counts,
    /// Mail is tagged with this, since it may reach a rank that is still in the epoch before.
    is_odd: bool,
    /// On rank 0, the latest report of each rank.
    reports: BTreeMap<usize, Report>,
}

pub(crate) struct ClusterMail {
    pub cluster: Cluster,
    tasks: usize,
    epoch: Mutex<Epoch>,
}

impl ClusterMail {
    pub fn new(cluster: Cluster, tasks: usize) -> Self {
        Self { cluster, tasks, epoch: Mutex::default() }
    }

    /// Each rank has a range of the tasks.
    pub fn own_tasks(&self) -> Range<usize> {
        let first = |rank: usize| (rank * self.tasks).div_ceil(self.cluster.ranks());
        first(self.cluster.rank())..first(self.cluster.rank() + 1)
    }

    pub fn rank_of(&self, task: usize) -> usize {
        task * self.cluster.ranks() / self.tasks
    }

    pub(super) fn send(&self, task: usize, mail: &mut Vec<Envelope>) {
        let epoch = &mut *self.epoch.lock();
        let rank = self.rank_of(task);
        epoch.counts.entry(rank).or_default().sent += 1;
        self.cluster.send(rank, Tag::Mail(epoch.is_odd), &(task, &mail));
        mail.clear();
    }

    /// Delivers the mail that has come, unless another thread is at it. Returns whether there was any.
    pub(super) fn fetch(&self, deliver: impl Fn(usize, &mut Vec<Envelope>)) -> bool {
        let Some(mut epoch) = self.epoch.try_lock() else { return false };
        let mut any = false;
        while let Some((from, (task, mut mail))) = self.cluster.poll(Tag::Mail(epoch.is_odd)) {
            epoch.counts.entry(from).or_default().received += 1;
            deliver(task, &mut mail);
            any = true;
        }
        any
    }

    /// For a blocked rank: waits for mail, or else until all are blocked, and then returns their status.
    pub(super) fn wait(
        &self,
        own: RankStatus,
        deliver: impl Fn(usize, &mut Vec<Envelope>),
    ) -> Option<RankStatus> {
        let cluster = &self.cluster;
        let start = Instant::now();
        let mut has_reported = false;
        let verdict = wait(|| {
            if self.fetch(&deliver) {
                return Some(None);
            }
            if cluster.rank() == 0 {
                return self.detect_deadlock(own).map(Some);
            }
            if start.elapsed() > REPORT_DELAY && !std::mem::replace(&mut has_reported, true) {
                let epoch = self.epoch.lock();
                cluster.send(0, Tag::Report, &Report { status: own, counts: epoch.counts.clone() });
            }
            cluster.poll(Tag::Verdict).map(|(_, verdict)| Some(verdict))
        })?;
        let epoch = &mut *self.epoch.lock();
        *epoch = Epoch { is_odd: !epoch.is_odd, ..Epoch::default() };
        Some(verdict)
    }

    /// On rank 0: if the reports show that all ranks are blocked, tells them so.
    fn detect_deadlock(&self, own: RankStatus) -> Option<RankStatus> {
        let Epoch { counts, reports, .. } = &mut *self.epoch.lock();
        reports.extend(std::iter::from_fn(|| self.cluster.poll(Tag::Report)));
        reports.insert(0, Report { status: own, counts: counts.clone() });
        let is_matched = |(rank, report): (&usize, &Report)| {
            report.counts.iter().all(|(other, &Traffic { sent, received })| {
                reports[other].counts.get(rank) == Some(&Traffic { sent: received, received: sent })
            })
        };
        if reports.len() < self.cluster.ranks() || !reports.iter().all(is_matched) {
            return None;
        }
        let verdict =
            reports.values().map(|report| report.status).fold(own, |all, one| RankStatus {
                earliest: all.earliest.min(one.earliest),
                must_stop: all.must_stop || one.must_stop,
            });
        (1..self.cluster.ranks()).for_each(|rank| self.cluster.send(rank, Tag::Verdict, &verdict));
        Some(verdict)
    }
}
