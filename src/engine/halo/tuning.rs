//! How long the next window is, and whether the halos pay. It rests on counts and never on the wall
//! clock, so all ranks decide alike.

use super::window::Report;
use crate::plan::Plan;
use crate::plan::clock::Tick;
use crate::plan::halos::Halos;

/// A longer window would save little: this many firings for each transition, or at least so many.
const FIRINGS_PER_TRANSITION: u64 = 24;
const LEAST_FIRINGS: u64 = 1 << 12;
/// Saving a transition and its share of the exchange cost about this many firings.
const SAVING_COST: f64 = 0.1;
/// The halos are judged after this many windows whose length they have limited.
const WINDOWS_PER_VERDICT: u32 = 16;
/// Blocks that take longer than this many times one kernel are given up.
const SLOWEST: f64 = 1.25;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Keep,
    Deepen,
    GiveUp,
}

/// Work since the last verdict, in firings.
#[derive(Debug, Clone, Copy, Default)]
struct Work {
    windows: u32,
    useful: f64,
    /// That of the slowest thread, and how much of it went into saving and into failed windows.
    spent: f64,
    wasted: f64,
}

#[derive(Debug)]
pub(super) struct Tuning {
    /// The length of the next window.
    pub window: Tick,
    /// That of the last one, unless the caller's end had cut it short.
    last: Option<Tick>,
    /// The factor by which a window grows while the error stays far from the core.
    growth: f64,
    depth: f64,
    /// Those of the largest block, and the blocks that one thread runs.
    transitions: u64,
    blocks_per_worker: f64,
    work: Work,
}

impl Tuning {
    pub fn new(plan: &Plan, halos: &Halos, workers: usize) -> Self {
        let cores = &halos.cores.blocks.transitions;
        let transitions = (0..cores.len() as u32).map(|x| cores[x].len()).max().unwrap_or(0);
        let depth = f64::from(halos.depth);
        Self {
            window: plan.clock.delay(plan.shortest * depth / 64.0).max(1),
            last: None,
            growth: 2.0,
            depth,
            transitions: transitions as u64,
            blocks_per_worker: halos.len().div_ceil(workers) as f64,
            work: Work::default(),
        }
    }

    fn most_firings(&self) -> u64 {
        (FIRINGS_PER_TRANSITION * self.transitions).max(LEAST_FIRINGS)
    }

    /// The firings after which a block ends its window early.
    pub fn quota(&self) -> u64 {
        4 * self.most_firings()
    }

    /// The firings of the slowest thread, and the cost of saving its blocks.
    fn costs(&self, reports: &[Report]) -> (f64, f64) {
        let busiest = reports.iter().map(|report| report.firings).max().unwrap_or(0) as f64;
        let saving = SAVING_COST * self.transitions as f64;
        (busiest * self.blocks_per_worker, saving * self.blocks_per_worker)
    }

    /// A window has gone wrong after so many ticks.
    pub fn failed(&mut self, ticks: Tick, reports: &[Report]) {
        let (firings, saving) = self.costs(reports);
        self.work.spent += firings + saving;
        self.work.wasted += firings + saving;
        self.work.windows += 1;
        self.window = (ticks - ticks / 4).max(self.window / 4).max(1);
        (self.last, self.growth) = (None, 1.25);
    }

    /// A window of so many ticks was right.
    pub fn succeeded(&mut self, ticks: Tick, reports: &[Report]) {
        let busiest = reports.iter().map(|report| report.firings).max().unwrap_or(0);
        let nearest = reports.iter().filter_map(|report| report.nearest_error).min();
        // The share of the halo that the error had left alone. It is known a window late.
        let margin = nearest.map_or(1.0, |steps| f64::from(steps - 1) / self.depth);
        let factor = match margin {
            _ if busiest == 0 => 8.0,
            0.65.. => self.growth * self.growth,
            0.5.. => self.growth,
            0.3.. => 1.05,
            0.2.. => 1.0,
            _ => 0.9,
        };
        let is_whole = ticks == self.window;
        let by_firings = ticks as f64 * self.most_firings() as f64 / busiest as f64;
        let before = std::mem::replace(&mut self.last, is_whole.then_some(ticks));
        let by_error = before.map_or(self.window as f64, |before| before as f64 * factor);
        self.window = (by_error.min(by_firings).ceil() as Tick).max(1);

        let (firings, saving) = self.costs(reports);
        let is_limited = is_whole && factor < self.growth;
        self.work.useful += reports.iter().map(|report| report.core_firings as f64).sum::<f64>();
        self.work.spent += firings + if is_limited { saving } else { 0.0 };
        self.work.wasted += if is_limited { saving } else { 0.0 };
        self.work.windows += u32::from(is_limited);
    }

    pub fn verdict(&mut self) -> Verdict {
        if self.work.windows < WINDOWS_PER_VERDICT {
            return Verdict::Keep;
        }
        let Work { useful, spent, wasted, .. } = std::mem::take(&mut self.work);
        match () {
            () if 3.0 * wasted > spent => Verdict::Deepen,
            () if spent > SLOWEST * useful => Verdict::GiveUp,
            () => Verdict::Keep,
        }
    }
}
