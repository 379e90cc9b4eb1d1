//! One window of one block, and the comparison that shows how far all blocks were right.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::engine::sequential::FIRINGS_PER_STEP;
use crate::kernel::halo_block::{BorderFirings, HaloBlock, Movable, Snapshot};
use crate::plan::clock::{NEVER, Tick};
use crate::plan::halos::{Halos, NodeList};

/// All that a block tells the others after a window.
#[derive(Debug, Default, serde::Serialize, serde::Deserialize)]
pub(super) struct Report {
    /// The first instant that it has not played. A fault may be the halo's, so it only ends the window.
    pub next: Tick,
    pub was_stopped: bool,
    pub log: Vec<BorderFirings>,
    /// The nodes that are in the halos of others.
    pub shared: Snapshot,
    /// Its firings in the window: all, and those of the core.
    pub firings: u64,
    pub core_firings: u64,
    pub is_alive: bool,
    /// How near to the core the error had come in the window before, in steps.
    pub nearest_error: Option<u32>,
    pub busy: Duration,
}

/// Plays a window up to and including `end`. It gives up after `quota` firings, since a halo that
/// has gone wrong may fire without end.
pub(super) fn play<K: Movable>(
    block: &mut HaloBlock<K>,
    shared: &NodeList,
    (start, end): (Tick, Tick),
    quota: u64,
    stop: &AtomicBool,
) -> Report {
    let (began, before, core_before) = (Instant::now(), block.firings(), block.core_counter());
    let mut report = Report { next: start, ..Report::default() };
    while report.next <= end && block.firings() - before < quota {
        // The flag guards no data. The first window has to end, as no time comes before it.
        if start > 0 && stop.load(Relaxed) {
            return Report { was_stopped: true, ..report };
        }
        match block.advance(end, FIRINGS_PER_STEP.min(quota)) {
            Ok(reached) => report.next = reached + 1,
            Err(fault) => {
                report.next = fault.stamp().time();
                break;
            }
        }
    }
    report.busy = began.elapsed();
    report.firings = block.firings() - before;
    report.log = block.take_border_log();
    if report.next > end {
        report.core_firings = block.core_counter().wrapping_sub(core_before);
        report.is_alive = block.is_alive();
        report.shared = block.snapshot(shared.clone());
    }
    report
}

/// The time of the first entry that only one of two logs has.
fn first_difference<'a>(
    mut a: impl Iterator<Item = &'a BorderFirings>,
    mut b: impl Iterator<Item = &'a BorderFirings>,
) -> Tick {
    loop {
        match (a.next(), b.next()) {
            (Some(a), Some(b)) if a == b => {}
            (a, b) => return a.into_iter().chain(b).map(|x| x.time).min().unwrap_or(NEVER),
        }
    }
}

/// The first instant in which some core may be wrong. Before it, each block has seen its border do
/// just what the owners have, so the cores together are the sequential run.
pub(super) fn first_doubt(halos: &Halos, reports: &[Report]) -> Tick {
    let owner = |x: &BorderFirings| halos.cores.blocks.of_transition[x.transition as usize];
    let mut first = reports.iter().map(|report| report.next).min().unwrap_or(NEVER);
    for (block, (halo, report)) in (0..).zip(halos.of_block.iter().zip(reports)) {
        let border = halos.cores.border(block);
        for &neighbour in &halo.neighbours {
            let is_compared = |x: &&BorderFirings| {
                owner(x) == neighbour && border.binary_search(&x.transition).is_ok()
            };
            let [own, theirs] =
                [report, &reports[neighbour as usize]].map(|x| x.log.iter().filter(is_compared));
            first = first.min(first_difference(own, theirs));
        }
    }
    first
}
