//! The `blocks` engine on a net without lookahead.
//!
//! Each block simulates its core and a [halo](crate::plan::halos) for a *window* of time, alone.
//! The halo's outer edge is wrong, and the error creeps inward. At the end of the window the blocks
//! compare the firings next to each cut. If those agree, each halo is refreshed from its owners.
//! If not, all go back and play the window only as far as they did agree.

mod tuning;
mod window;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Run;
use super::cluster::Cluster;
use super::distributed::{DistributedRun, Owners};
use super::parallel::ProtocolCounts;
use super::sequential::FIRINGS_PER_STEP;
use super::threads::Threads;
use crate::kernel::fault::Fault;
use crate::kernel::halo_block::{HaloBlock, Movable, Snapshot};
use crate::kernel::hold::Hold;
use crate::kernel::ledger::{Flow, Ledger, Tally};
use crate::kernel::race::Race;
use crate::kernel::subnet::BlockLedger;
use crate::kernel::watch::WatchReading;
use crate::net::Firing;
use crate::plan::Plan;
use crate::plan::blocks::BlockRange;
use crate::plan::clock::{LongTick, Tick, short};
use crate::plan::conflict_sets::immediate_at_start;
use crate::plan::halos::{Halos, NodeList};
use crate::plan::stream::Streams;
use tuning::{Tuning, Verdict};
use window::{Report, first_doubt};

/// A run at time 0. With a cluster it has this rank's blocks; all ranks must then make the same calls.
pub(crate) fn with_halos(
    plan: Arc<Plan>,
    halos: Arc<Halos>,
    threads: usize,
    streams: Streams,
    stop: Arc<AtomicBool>,
    cluster: Option<&Cluster>,
) -> Box<dyn Run> {
    let (blocks, ranks) = (Arc::clone(&halos.cores.blocks), cluster.map_or(1, Cluster::ranks));
    let (own_plan, own_cluster) = (Arc::clone(&plan), cluster.cloned());
    let run: Box<dyn Run> = match plan.model.firing {
        Firing::Hold => {
            Box::new(HaloRun::<Hold>::new(own_plan, halos, threads, streams, stop, own_cluster))
        }
        Firing::Race => {
            Box::new(HaloRun::<Race>::new(own_plan, halos, threads, streams, stop, own_cluster))
        }
    };
    let Some(cluster) = cluster else { return run };
    let rank = |block: u32| rank_of(block, blocks.len(), ranks);
    let owners = Owners {
        transitions: blocks.of_transition.iter().map(|&block| rank(block)).collect(),
        watches: plan.probes.watches.iter().map(|watch| rank(blocks.of_watch(watch))).collect(),
    };
    Box::new(DistributedRun::new(plan, run, owners, cluster.clone()))
}

/// A rank has consecutive blocks, which are neighbours.
fn rank_of(block: u32, blocks: usize, ranks: usize) -> u32 {
    (block as usize * ranks / blocks) as u32
}

/// How far a run has got.
#[derive(Debug, Clone, Copy, Default)]
struct Progress {
    /// The first instant that has not been played.
    next: Tick,
    firings: u64,
    death: Option<Tick>,
    busy: Duration,
}

struct HaloRun<K: Movable> {
    plan: Arc<Plan>,
    halos: Arc<Halos>,
    /// Whether the halos have been given up. There is then one block with the whole net, on each rank.
    is_whole: bool,
    /// The numbers of this rank's blocks, and their kernels.
    own: Range<u32>,
    blocks: Vec<HaloBlock<K>>,
    /// Those of all blocks on the last window, until the halos have been refreshed from them.
    reports: Vec<Report>,
    threads: Threads,
    /// The threads of all ranks.
    workers: usize,
    cluster: Option<Cluster>,
    stop: Arc<AtomicBool>,
    streams: Streams,
    tuning: Tuning,
    progress: Progress,
    counts: ProtocolCounts,
}

impl<K: Movable<RuleData: Send> + Send> HaloRun<K> {
    fn new(
        plan: Arc<Plan>,
        halos: Arc<Halos>,
        threads: usize,
        streams: Streams,
        stop: Arc<AtomicBool>,
        cluster: Option<Cluster>,
    ) -> Self {
        let (rank, ranks) = cluster.as_ref().map_or((0, 1), |x| (x.rank() as u32, x.ranks()));
        let first_of = |rank: u32| {
            (0..halos.len() as u32).filter(|&x| rank_of(x, halos.len(), ranks) < rank).count()
                as u32
        };
        let own = first_of(rank)..first_of(rank + 1);
        let mut run = Self {
            threads: Threads::new(threads, own.len()),
            tuning: Tuning::new(&plan, &halos, threads * ranks),
            workers: threads * ranks,
            is_whole: false,
            blocks: Vec::new(),
            reports: Vec::new(),
            progress: Progress::default(),
            counts: ProtocolCounts::default(),
            plan,
            halos,
            own,
            cluster,
            stop,
            streams,
        };
        run.make_blocks();
        run
    }

    fn whole_block(&self) -> HaloBlock<K> {
        HaloBlock::new(&self.plan, &BlockRange::whole(&self.plan), self.streams)
    }

    /// Replaces the kernels with new ones at time 0.
    fn make_blocks(&mut self) {
        self.blocks.clear();
        self.reports.clear();
        let (plan, halos, streams) = (&self.plan, &self.halos, self.streams);
        let make = |block: u32| HaloBlock::new(plan, &halos.block_range(plan, block), streams);
        self.blocks = match self.is_whole {
            true => vec![self.whole_block()],
            false => self.threads.map(self.own.clone(), make),
        };
    }

    /// A value from each block of all ranks. This is the only exchange between ranks.
    fn collect<T: Send + Serialize + DeserializeOwned>(
        &mut self,
        work: impl Fn(u32, &mut HaloBlock<K>) -> T + Sync + Send,
    ) -> Vec<T> {
        let own = self.own.clone().zip(&mut self.blocks);
        let own = self.threads.map(own, |(number, block)| work(number, block));
        match &self.cluster {
            Some(cluster) => cluster.gather(&own).into_iter().flatten().collect(),
            None => own,
        }
    }

    fn adopt(&mut self, snapshots: &[Snapshot]) {
        let now = self.now();
        self.threads.map(&mut self.blocks, |block| block.adopt(now, snapshots.iter()));
    }

    /// Moves the run to deeper halos if they are wanted and there are any, and else to one block.
    fn cut_again(&mut self, wants_deeper: bool) {
        let cores = Arc::clone(&self.halos.cores);
        let snapshots = (self.progress.next > 0).then(|| {
            self.collect(|number, block| block.snapshot_with_watches(cores.nodes(number)))
        });
        match wants_deeper.then(|| self.halos.deeper(&self.plan)).flatten() {
            Some(deeper) => {
                self.tuning = Tuning::new(&self.plan, &deeper, self.workers);
                self.halos = Arc::new(deeper);
            }
            None => self.is_whole = true,
        }
        tracing::debug!(depth = self.halos.depth, self.is_whole, "cutting the net again");
        self.make_blocks();
        if let Some(snapshots) = snapshots {
            self.adopt(&snapshots);
        }
    }

    /// The immediate firings of time 0 are one cascade over the whole net, so one kernel plays them.
    fn play_start_whole(&mut self) -> Result<(), Fault> {
        let (mut block, model) = (self.whole_block(), &self.plan.model);
        block.advance(0, FIRINGS_PER_STEP)?;
        let (firings, death) = (block.firings(), block.death());
        let all = NodeList {
            places: model.place_numbers().collect(),
            transitions: model.transition_numbers().collect(),
        };
        let snapshot = block.snapshot_with_watches(all);
        drop(block);
        self.progress = Progress { next: 1, firings, death, ..self.progress };
        self.adopt(&[snapshot]);
        Ok(())
    }

    fn advance_whole(&mut self, until: Tick) -> Result<(), Fault> {
        let (block, progress) = (&mut self.blocks[0], &mut self.progress);
        let (before, began) = (block.firings(), std::time::Instant::now());
        progress.next = block.advance(until, FIRINGS_PER_STEP)? + 1;
        progress.firings += block.firings() - before;
        progress.busy += began.elapsed();
        progress.death = block.death();
        Ok(())
    }

    /// Has every block refresh its halo, save itself and play up to `end`.
    fn play_window(&mut self, end: Tick) -> Vec<Report> {
        let (halos, stop) = (Arc::clone(&self.halos), Arc::clone(&self.stop));
        let (last, quota) = (std::mem::take(&mut self.reports), self.tuning.quota());
        let (now, start) = (self.now(), self.progress.next);
        self.counts.windows += 1;
        self.collect(|number, block| {
            let neighbours = halos.of_block[number as usize].neighbours.iter();
            let shared = neighbours.map(|&neighbour| &last[neighbour as usize].shared);
            let nearest_error = (!last.is_empty()).then(|| block.adopt(now, shared)).flatten();
            block.save();
            let shared = &halos.shared[number as usize];
            Report { nearest_error, ..window::play(block, shared, (start, end), quota, &stop) }
        })
    }

    fn accept(&mut self, end: Tick, reports: Vec<Report>) -> Result<(), Fault> {
        self.tuning.succeeded(end + 1 - self.progress.next, &reports);
        self.progress.next = end + 1;
        for report in &reports {
            let useful = report.core_firings as f64 / report.firings.max(1) as f64;
            self.progress.firings += report.core_firings;
            self.progress.busy += report.busy.mul_f64(useful);
            self.counts.recomputed += report.firings - report.core_firings;
        }
        if reports.iter().all(|report| !report.is_alive) {
            let mut times = self.collect(|_, block| block.last_firing(end)).into_iter();
            self.progress.death = Some(times.try_fold(0, |last, time| time.map(|x| x.max(last)))?);
        }
        self.reports = reports;
        Ok(())
    }

    fn advance_by_window(&mut self, until: Tick) -> Result<(), Fault> {
        let start = self.progress.next;
        let mut end = until.min(start.saturating_add(self.tuning.window - 1));
        loop {
            let reports = self.play_window(end);
            let doubt = first_doubt(&self.halos, &reports);
            if doubt > end {
                return self.accept(end, reports);
            }
            self.threads.map(&mut self.blocks, HaloBlock::go_back);
            if reports.iter().any(|report| report.was_stopped) {
                return Ok(());
            }
            self.counts.redone_windows += 1;
            self.counts.recomputed += reports.iter().map(|report| report.firings).sum::<u64>();
            if doubt <= start {
                // The error crosses the halo within one instant, or the net itself has a fault.
                self.cut_again(true);
                return Ok(());
            }
            self.tuning.failed(doubt - start, &reports);
            end = doubt - 1;
        }
    }

    fn ledger(&self, block: u32) -> &dyn BlockLedger {
        self.blocks[if self.is_whole { 0 } else { (block - self.own.start) as usize }].ledger()
    }

    fn ledger_of(&self, transition: u32) -> &dyn BlockLedger {
        self.ledger(self.halos.cores.blocks.of_transition[transition as usize])
    }
}

impl<K: Movable<RuleData: Send> + Send> Run for HaloRun<K> {
    fn restart(&mut self, streams: Streams) {
        (self.streams, self.progress) = (streams, Progress::default());
        self.reports.clear();
        self.threads.map(&mut self.blocks, |block| block.restart(streams));
    }

    fn advance(&mut self, until: LongTick) -> Result<(), Fault> {
        let (until, model) = (short(until), &self.plan.model);
        let is_race_at_start = self.progress.next == 0 && model.firing == Firing::Race;
        if is_race_at_start && !self.is_whole && immediate_at_start(model).next().is_some() {
            self.play_start_whole()?;
        }
        // A caller takes a run that is at time 0 to have played it.
        while self.progress.next <= until {
            match self.progress.death {
                Some(_) => self.progress.next = until + 1,
                None if self.is_whole => self.advance_whole(until)?,
                None => match self.tuning.verdict() {
                    verdict if verdict == Verdict::Keep || self.halos.is_forced => {
                        self.advance_by_window(until)?;
                    }
                    verdict => self.cut_again(verdict == Verdict::Deepen),
                },
            }
            if self.progress.next > 0 {
                break;
            }
        }
        Ok(())
    }

    fn busy_time(&mut self) -> Duration {
        self.progress.busy
    }

    fn protocol(&self) -> Option<ProtocolCounts> {
        let blocks = if self.is_whole { 1 } else { self.halos.len() as u64 };
        let (own, halo) = (self.blocks.len() as u64, self.halos.depth.into());
        Some(ProtocolCounts { blocks, processes: own, tasks: own, halo, ..self.counts })
    }
}

impl<K: Movable<RuleData: Send> + Send> Ledger for HaloRun<K> {
    fn now(&self) -> Tick {
        self.progress.next.saturating_sub(1)
    }

    fn tally(&self, transition: u32) -> Tally {
        self.ledger_of(transition).tally_of(transition)
    }

    fn busy(&self, transition: u32) -> Tally {
        self.ledger_of(transition).busy_of(transition)
    }

    fn arc(&self, account: u32) -> Flow {
        self.arc_of(self.plan.model.owner(account as usize), account)
    }

    fn arc_of(&self, transition: u32, account: u32) -> Flow {
        self.ledger_of(transition).arc_of(transition, account as usize)
    }

    fn watch(&self, watch: u32) -> WatchReading {
        let block = self.halos.cores.blocks.of_watch(&self.plan.probes.watches[watch as usize]);
        self.ledger(block).watch_of(watch, self.now())
    }

    fn firings(&self) -> u64 {
        self.progress.firings
    }

    fn death(&self) -> Option<Tick> {
        self.progress.death
    }
}
