//! Many replications at a time. Those that stand at one fork go on together, so that looking an
//! edge up is paid once for all, and no branch of the program depends on a random number.

use std::collections::VecDeque;
use std::ops::Range;

use super::accounts::{IS_DEAD, NOW};
use super::edge::{Edge, Fork, ForkKind};
use super::exit::{FIRINGS_PER_STEP, TableExit};
use super::lanes::Lanes;
use super::table::Table;
use crate::plan::Plan;
use crate::plan::clock::Tick;

pub(super) const LANES: usize = 128;

/// Some of the lanes.
#[derive(Clone)]
struct LaneSet {
    lanes: [u8; LANES],
    size: usize,
}

impl LaneSet {
    const EMPTY: Self = Self { lanes: [0; LANES], size: 0 };

    #[inline(always)]
    fn push(&mut self, lane: u8) {
        self.lanes[self.size % LANES] = lane;
        self.size += 1;
    }

    fn lanes(&self) -> &[u8] {
        &self.lanes[..self.size]
    }
}

pub(super) struct Batch {
    state: Lanes<LANES>,
    /// By the number of a fork, the lanes that are to go on from it, and those that wait for the next stop.
    ready: Vec<LaneSet>,
    waiting: Vec<LaneSet>,
    /// The forks that have ready lanes, and those that have waiting ones.
    queue: VecDeque<Fork>,
    parked: Vec<Fork>,
    /// The lanes of one fork by option, and after those the ones that wait.
    options: Vec<LaneSet>,
}

/// Adds lanes to the set of a fork, and returns whether they are its first.
fn join(sets: &mut [LaneSet], fork: Fork, more: &[u8]) -> bool {
    let set = &mut sets[fork.number as usize];
    set.lanes[set.size..][..more.len()].copy_from_slice(more);
    set.size += more.len();
    set.size == more.len() && set.size > 0
}

impl Batch {
    pub fn new(plan: &Plan) -> Self {
        Self {
            state: Lanes::new(plan),
            ready: Vec::new(),
            waiting: Vec::new(),
            queue: VecDeque::new(),
            parked: Vec::new(),
            options: Vec::new(),
        }
    }

    /// Makes up to [`LANES`] replications, and copies their accounts at each stop. It returns the mean
    /// number that went along an edge together. After an error the batch is of no more use.
    pub fn run(
        &mut self,
        table: &Table,
        seed: u64,
        replications: Range<u64>,
        stops: &[Tick],
        accounts: &mut [Vec<[u64; LANES]>],
        may_go_on: &impl Fn() -> bool,
    ) -> Result<u64, TableExit> {
        let count = (replications.end - replications.start) as usize;
        self.state.restart(seed, replications.start);
        self.ready.resize(table.forks(), LaneSet::EMPTY);
        self.waiting.resize(table.forks(), LaneSet::EMPTY);
        self.parked.drain(..).for_each(|fork| self.waiting[fork.number as usize].size = 0);
        self.waiting[0] = LaneSet { lanes: std::array::from_fn(|lane| lane as u8), size: count };
        self.parked.push(Fork::BOOT);
        let mut edges_taken = 0;
        let mut lanes_moved = 0;
        let mut enough = FIRINGS_PER_STEP;
        for (&until, accounts) in stops.iter().zip(accounts) {
            std::mem::swap(&mut self.ready, &mut self.waiting);
            self.queue.extend(self.parked.drain(..));
            while let Some(fork) = self.queue.pop_front() {
                let edges = &table.edges[fork.edges()];
                self.split_by_edge(&table.plan, fork, edges, until)?;
                if join(&mut self.waiting, fork, self.options[edges.len()].lanes()) {
                    self.parked.push(fork);
                }
                for (edge, set) in edges.iter().zip(&self.options).filter(|x| x.1.size > 0) {
                    if matches!(edge.to.kind, ForkKind::Unknown | ForkKind::Unsupported) {
                        return Err(TableExit::Unfit);
                    }
                    self.state.follow(table, edge, set.lanes());
                    if join(&mut self.ready, edge.to, set.lanes()) {
                        self.queue.push_back(edge.to);
                    }
                    edges_taken += 1;
                    lanes_moved += set.size as u64;
                }
                if lanes_moved >= enough {
                    enough += FIRINGS_PER_STEP;
                    may_go_on().then_some(()).ok_or(TableExit::Stopped)?;
                }
            }
            for fork in self.parked.iter().filter(|fork| fork.edges().is_empty()) {
                let dead = self.waiting[fork.number as usize].lanes().iter();
                dead.for_each(|&lane| self.state.columns[IS_DEAD][usize::from(lane)] = 1);
            }
            accounts.clear();
            accounts.extend_from_slice(&self.state.columns[..self.state.width]);
        }
        Ok(lanes_moved / edges_taken)
    }

    /// Sorts the lanes that are ready at a fork by the edge that each takes.
    #[inline(never)]
    fn split_by_edge(
        &mut self,
        plan: &Plan,
        fork: Fork,
        edges: &[Edge],
        until: Tick,
    ) -> Result<(), TableExit> {
        let (state, set) = (&mut self.state, &mut self.ready[fork.number as usize]);
        if self.options.len() <= edges.len() {
            self.options.resize(edges.len() + 1, LaneSet::EMPTY);
        }
        let options = &mut self.options[..=edges.len()];
        options.iter_mut().for_each(|set| set.size = 0);
        let (size, mut is_unsupported) = (std::mem::take(&mut set.size), false);
        for &lane in &set.lanes[..size] {
            let at = usize::from(lane) % LANES;
            let option = if fork.kind == ForkKind::Wait {
                let (due, option, is_tied) = state.earliest(edges, at);
                let (goes_on, now) = (due <= until, &mut state.columns[NOW][at]);
                *now = std::hint::select_unpredictable(goes_on, due, *now);
                is_unsupported |= goes_on & is_tied;
                std::hint::select_unpredictable(goes_on, option, edges.len())
            } else {
                state.decide(plan, fork.kind, edges, at)?
            };
            options[option].push(lane);
        }
        if is_unsupported { Err(TableExit::Unfit) } else { Ok(()) }
    }
}
