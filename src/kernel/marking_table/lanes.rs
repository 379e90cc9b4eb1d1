//! The state of some replications side by side, one in each *lane*, and what forks and edges do to it.

use super::accounts;
use super::accounts::{FIRINGS, LEVEL, MOMENT, NOW, read_watch};
use super::edge::{Edge, EventCount, ForkKind, LevelChange, Op};
use super::edge_builder;
use super::edge_builder::SLOTS;
use super::exit::Unsupported;
use super::table::Table;
use crate::plan::clock::{NEVER, Tick, nearest_tick};
use crate::plan::sampler::{exponential, unit_exponential};
use crate::plan::stream::Streams;
use crate::plan::{Plan, weighted_choice};

/// What a merged timer had left of its unit exponential when its speed last changed.
#[derive(Clone, Copy, Default)]
struct WorkLeft {
    work: f64,
    since: Tick,
}

pub(super) struct Lanes<const LANES: usize> {
    streams: [Streams; LANES],
    /// The first `width` are the accounts. Then each transition has two, which count the delays
    /// and the branches that it has drawn.
    pub columns: Vec<[u64; LANES]>,
    pub width: usize,
    /// By slot, when a timer runs out; or if it stands, the time that it has left.
    timers: Vec<[Tick; LANES]>,
    /// By transition.
    merged_timers: Vec<[WorkLeft; LANES]>,
    keys: Vec<[f64; LANES]>,
}

#[inline(always)]
fn count_up(counter: &mut u64) -> u64 {
    std::mem::replace(counter, *counter + 1)
}

impl<const LANES: usize> Lanes<LANES> {
    pub fn new(plan: &Plan) -> Self {
        let (transitions, width) = (plan.model.transitions.len(), accounts::width(plan));
        Self {
            streams: [Streams::default(); LANES],
            columns: vec![[0; LANES]; width + 2 * transitions],
            width,
            timers: vec![[0; LANES]; SLOTS * transitions],
            merged_timers: vec![[WorkLeft::default(); LANES]; transitions],
            keys: vec![[0.0; LANES]; edge_builder::keys(plan)],
        }
    }

    /// Puts the replications from `first` on before time 0.
    #[inline(always)]
    pub fn restart(&mut self, seed: u64, first: u64) {
        self.streams =
            std::array::from_fn(|lane| Streams::new(seed, first.wrapping_add(lane as u64)));
        self.columns.as_flattened_mut().fill(0);
    }

    /// When a lane's first timer runs out, which that is, and whether the table cannot go on from there.
    #[inline(always)]
    pub fn earliest(&self, edges: &[Edge], lane: usize) -> (Tick, usize, bool) {
        let now = self.columns[NOW][lane];
        let due = |edge: &Edge| self.timers[edge.cause as usize][lane];
        if let [only] = edges {
            return (due(only), 0, due(only) == now);
        }
        let (mut first, mut second, mut option) = (NEVER, NEVER, 0);
        for (number, due) in edges.iter().map(due).enumerate() {
            second = second.min(due.max(first));
            option = std::hint::select_unpredictable(due < first, number, option);
            first = first.min(due);
        }
        (first, option, (first == second) | (first == now))
    }

    /// A lane's option at a fork within an instant.
    #[inline]
    pub fn decide(
        &mut self,
        plan: &Plan,
        kind: ForkKind,
        edges: &[Edge],
        lane: usize,
    ) -> Result<usize, Unsupported> {
        match kind {
            ForkKind::Boot => Ok(0),
            ForkKind::Branch => {
                let t = edges[0].cause;
                let n = count_up(&mut self.columns[self.width + 2 * t as usize + 1][lane]);
                let word = self.streams[lane].branch(plan.salts[t as usize], n);
                Ok(weighted_choice::pick(&plan.choices[plan.model.branches.range(t)], word))
            }
            ForkKind::Conflict => {
                let keys = edges.iter().map(|edge| self.keys[edge.cause as usize][lane]);
                let least = keys.clone().fold(f64::INFINITY, f64::min);
                let mut winners = keys.enumerate().filter(|&(_, key)| key == least);
                winners.next().filter(|_| winners.next().is_none()).map(|x| x.0).ok_or(Unsupported)
            }
            _ => Err(Unsupported),
        }
    }

    /// Takes these lanes along an edge, each step for all of them in turn.
    #[inline(always)]
    pub fn follow(&mut self, table: &Table, edge: &Edge, lanes: &[u8]) {
        let lanes = || lanes.iter().map(|&lane| usize::from(lane) % LANES);
        for op in &edge.ops {
            let &Op::Exponential { slot, t, salt, mean } = op else {
                lanes().for_each(|lane| self.perform(op, table, lane));
                continue;
            };
            let (own, counters) = self.columns.split_at_mut(self.width);
            let now = &own[NOW];
            let drawn = &mut counters[2 * t as usize];
            let due = &mut self.timers[slot as usize];
            for lane in lanes() {
                due[lane] = now[lane]
                    + exponential(mean, self.streams[lane].delay(salt, count_up(&mut drawn[lane])));
            }
        }
        let (head, columns) = self.columns.split_at_mut(accounts::account(0));
        lanes().for_each(|lane| head[FIRINGS][lane] += u64::from(edge.firings));
        for &EventCount { column, events } in &edge.events {
            let column = &mut columns[column as usize];
            lanes().for_each(|lane| column[lane] += u64::from(events));
        }
        for &LevelChange { column, change } in &edge.levels {
            let account = &mut columns[column..][..3];
            for lane in lanes() {
                account[LEVEL][lane] = account[LEVEL][lane].wrapping_add(change);
                account[MOMENT][lane] =
                    account[MOMENT][lane].wrapping_add(change.wrapping_mul(head[NOW][lane]));
            }
        }
    }

    #[inline(never)]
    fn perform(&mut self, op: &Op, table: &Table, lane: usize) {
        let (plan, lane) = (&*table.plan, lane % LANES);
        let (now, streams) = (self.columns[NOW][lane], self.streams[lane]);
        let salt = |t: u32| plan.salts[t as usize];
        let mut draw = |t: u32| {
            streams.delay(salt(t), count_up(&mut self.columns[self.width + 2 * t as usize][lane]))
        };
        let timers = &mut self.timers;
        let merged_timers = &mut self.merged_timers;
        let keys = &mut self.keys;
        match *op {
            Op::Exponential { .. } => unreachable!("the caller draws these"),
            Op::Draw { slot, t, sampler } => {
                timers[slot as usize][lane] =
                    now + table.samplers[sampler as usize].sample(draw(t), now);
            }
            Op::Close { slot, end } => (slot as usize + 1..end as usize)
                .for_each(|at| timers[at - 1][lane] = timers[at][lane]),
            Op::Freeze { slot } => timers[slot as usize][lane] -= now,
            Op::Resume { slot } => timers[slot as usize][lane] += now,
            Op::MergedTimer { t, fresh, speed, mean } => {
                let WorkLeft { work: left, since } = merged_timers[t as usize][lane];
                let work = if fresh {
                    unit_exponential(draw(t))
                } else {
                    left - speed * (now - since) as f64
                };
                merged_timers[t as usize][lane] = WorkLeft { work, since: now };
                timers[edge_builder::slot(t, 0) as usize][lane] = now + nearest_tick(mean * work);
            }
            Op::Bid { t, n, base, inverse } => {
                let step = streams.round(now, 0).exponential(salt(t), n.into()) * inverse;
                keys[t as usize][lane] = base.map_or(0.0, |x| keys[x as usize][lane]) + step;
            }
            Op::Base { t, base } => keys[base as usize][lane] = keys[t as usize][lane],
            Op::Seen { watch } => {
                let seen = &mut self.columns[accounts::watch(plan, watch as usize) + 3][lane];
                *seen = if *seen == 0 { now + 1 } else { *seen };
            }
            Op::Level { watch, value } => {
                let columns = &mut self.columns[accounts::watch(plan, watch as usize)..][..4];
                let area = read_watch(std::array::from_fn(|at| columns[at][lane]), now).area;
                [columns[0][lane], columns[1][lane], columns[2][lane]] =
                    [value.to_bits(), now, area.to_bits()];
            }
        }
    }
}
