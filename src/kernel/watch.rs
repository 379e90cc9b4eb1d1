//! Following an expression of the marking through a run.

use std::sync::Arc;

use crate::net::expr::{Binary, Expr, MarkingExpr, Unary, choose, holds};
use crate::net::rows::Rows;
use crate::net::schedule::Lookup;
use crate::plan::Plan;
use crate::plan::clock::Tick;
use crate::plan::probe::{Watch, Watcher};

const ROOT: u32 = u32::MAX;

#[derive(Debug, Clone, Copy, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct WatchReading {
    /// The integral of the expression, over ticks.
    pub area: f64,
    /// When it first held.
    pub first: Option<Tick>,
}

/// How a node of the expression follows from others, which are given by number.
#[derive(Debug, Clone, Copy)]
enum Operation {
    Given,
    Unary(Unary, u32),
    Binary(Binary, [u32; 2]),
    If([u32; 3]),
    /// The position of a lookup among those of the watch, and the count that it reads.
    Lookup(u32, u32),
}

#[derive(Debug, Clone, Copy)]
struct Node {
    operation: Operation,
    parent: u32,
    initial: f64,
}

/// An expression that keeps the value of each of its parts, so that a change to one place costs
/// only the path from that place to the root.
#[derive(Debug, Clone)]
pub(crate) struct IncrementalWatch {
    nodes: Vec<Node>,
    values: Vec<f64>,
    lookups: Vec<Arc<Lookup>>,
    /// For each place of the watch, the nodes that read it.
    leaves: Rows<u32>,
    history: History,
}

/// Only the last value of an instant counts towards the integral, and only when it is a new one.
/// So the sum has the same terms however an engine finds the changes.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct History {
    /// The latest value that was seen.
    seen: TimedValue,
    /// The last value that outlasted its instant.
    lasting: TimedValue,
    reading: WatchReading,
}

#[derive(Debug, Clone, Copy, Default)]
struct TimedValue {
    value: f64,
    time: Tick,
}

impl History {
    /// The words that it takes. The first has the bits of the latest value.
    pub const WORDS: usize = 6;

    #[inline(always)]
    pub fn from_words([seen, at, lasting, since, area, first]: [u64; Self::WORDS]) -> Self {
        let reading = WatchReading { area: f64::from_bits(area), first: first.checked_sub(1) };
        Self {
            seen: TimedValue { value: f64::from_bits(seen), time: at },
            lasting: TimedValue { value: f64::from_bits(lasting), time: since },
            reading,
        }
    }

    #[inline(always)]
    pub fn to_words(self) -> [u64; Self::WORDS] {
        let Self { seen, lasting, reading } = self;
        let first = reading.first.map_or(0, |first| first + 1);
        [
            seen.value.to_bits(),
            seen.time,
            lasting.value.to_bits(),
            lasting.time,
            reading.area.to_bits(),
            first,
        ]
    }

    /// Records the value in a marking at `now`.
    #[inline(always)]
    pub fn see(&mut self, value: f64, now: Tick) {
        if now != self.seen.time {
            self.close_instant();
        }
        self.seen = TimedValue { value, time: now };
        if self.reading.first.is_none() && holds(value) {
            self.reading.first = Some(now);
        }
    }

    pub fn latest(&self) -> f64 {
        self.seen.value
    }

    #[inline]
    pub fn read(mut self, now: Tick) -> WatchReading {
        self.close_instant();
        WatchReading { area: self.area_at(now), ..self.reading }
    }

    fn close_instant(&mut self) {
        if self.seen.value.to_bits() != self.lasting.value.to_bits() {
            self.reading.area = self.area_at(self.seen.time);
            self.lasting = self.seen;
        }
    }

    fn area_at(&self, now: Tick) -> f64 {
        match now - self.lasting.time {
            0 => self.reading.area,
            ticks => self.reading.area + self.lasting.value * ticks as f64,
        }
    }
}

impl IncrementalWatch {
    pub fn new(watch: &Watch, tokens: &[u64]) -> Self {
        let mut incremental = Self {
            nodes: Vec::new(),
            values: Vec::new(),
            lookups: Vec::new(),
            leaves: Rows::default(),
            history: History::default(),
        };
        let mut leaves = Vec::new();
        incremental.add(&watch.expr, tokens, &mut leaves);
        let position = |place| watch.places.partition_point(|&other| other < place) as u32;
        let leaves = leaves.iter().map(|&(place, node)| (position(place), node));
        incremental.leaves = Rows::group(watch.places.len(), leaves);
        incremental.see(0);
        incremental
    }

    fn add(&mut self, expr: &MarkingExpr, tokens: &[u64], leaves: &mut Vec<(u32, u32)>) -> u32 {
        let mut add = |expr: &MarkingExpr| self.add(expr, tokens, leaves);
        let (operation, given) = match expr {
            Expr::Number(number) => (Operation::Given, *number),
            Expr::Leaf(place) => (Operation::Given, tokens[*place as usize] as f64),
            Expr::Unary(op, x) => (Operation::Unary(*op, add(x)), 0.0),
            Expr::Binary(op, x) => (Operation::Binary(*op, x.each_ref().map(add)), 0.0),
            Expr::If(x) => (Operation::If(x.each_ref().map(add)), 0.0),
            Expr::Lookup(lookup, place) => {
                let changes = add(&Expr::Leaf(*place));
                self.lookups.push(Arc::clone(lookup));
                (Operation::Lookup(self.lookups.len() as u32 - 1, changes), 0.0)
            }
            Expr::Time | Expr::Schedule(_) => (Operation::Given, f64::NAN),
        };
        let node = self.nodes.len() as u32;
        let children: &[u32] = match &operation {
            Operation::Given => &[],
            Operation::Unary(_, child) | Operation::Lookup(_, child) => std::slice::from_ref(child),
            Operation::Binary(_, children) => children,
            Operation::If(children) => children,
        };
        children.iter().for_each(|&child| self.nodes[child as usize].parent = node);
        if let Expr::Leaf(place) = expr {
            leaves.push((*place, node));
        }
        let initial = evaluate(operation, &self.values, &self.lookups).unwrap_or(given);
        self.nodes.push(Node { operation, parent: ROOT, initial });
        self.values.push(initial);
        node
    }

    pub fn restart(&mut self) {
        self.values.iter_mut().zip(&self.nodes).for_each(|(value, node)| *value = node.initial);
        self.history = History::default();
        self.see(0);
    }

    /// Takes note of the tokens of the watch's place at `position`.
    pub fn set(&mut self, position: u32, tokens: u64) {
        for &leaf in &self.leaves[position] {
            let (mut node, mut value) = (leaf as usize, tokens as f64);
            while self.values[node].to_bits() != value.to_bits() {
                self.values[node] = value;
                node = self.nodes[node].parent as usize;
                let Some(parent) = self.nodes.get(node) else { break };
                value = evaluate(parent.operation, &self.values, &self.lookups).unwrap_or(value);
            }
        }
    }

    /// Records that the tokens as last set are the marking of a round at `now`.
    pub fn see(&mut self, now: Tick) {
        self.history.see(self.value(), now);
    }

    fn value(&self) -> f64 {
        self.values[self.values.len() - 1]
    }

    pub fn read(&self, now: Tick) -> WatchReading {
        self.history.read(now)
    }
}

#[derive(Debug, Clone)]
struct NumberedWatch {
    number: u32,
    watch: IncrementalWatch,
}

/// Some of a plan's watches, in ascending order.
#[derive(Debug, Clone)]
pub(crate) struct IncrementalWatches(Vec<NumberedWatch>);

impl IncrementalWatches {
    /// The watches are in ascending order.
    pub fn of(plan: &Plan, watches: &[u32]) -> Self {
        let start =
            |x: u32| IncrementalWatch::new(&plan.probes.watches[x as usize], &plan.model.tokens);
        Self(watches.iter().map(|&number| NumberedWatch { number, watch: start(number) }).collect())
    }

    #[inline]
    pub fn restart(&mut self) {
        self.0.iter_mut().for_each(|own| own.watch.restart());
    }

    fn position(&self, watch: u32) -> usize {
        match self.0.get(watch as usize) {
            Some(own) if own.number == watch => watch as usize,
            _ => self.0.partition_point(|own| own.number < watch),
        }
    }

    /// Tells those that read a place its tokens.
    pub fn set(&mut self, plan: &Plan, place: u32, tokens: u64) {
        for &Watcher { watch, position } in &plan.watchers[place] {
            let at = self.position(watch);
            if let Some(own) = self.0.get_mut(at).filter(|own| own.number == watch) {
                own.watch.set(position, tokens);
            }
        }
    }

    /// A watch's expression, for the tokens as last set.
    pub fn value(&self, watch: u32) -> f64 {
        self.0[self.position(watch)].watch.value()
    }

    /// Shows the watches a marking, in which some places have `changed` to these tokens.
    pub fn show(
        &mut self,
        plan: &Plan,
        changed: impl Iterator<Item = (u32, u64)> + Clone,
        now: Tick,
    ) {
        for (place, tokens) in changed.clone() {
            self.set(plan, place, tokens);
        }
        for &Watcher { watch, .. } in changed.flat_map(|(place, _)| &plan.watchers[place]) {
            let at = self.position(watch);
            self.0[at].watch.see(now);
        }
    }

    pub fn read(&self, watch: u32, now: Tick) -> WatchReading {
        self.0[self.position(watch)].watch.read(now)
    }
}

#[inline]
fn evaluate(operation: Operation, values: &[f64], lookups: &[Arc<Lookup>]) -> Option<f64> {
    let value = |node: u32| values[node as usize];
    match operation {
        Operation::Given => None,
        Operation::Unary(op, x) => Some(op.apply(value(x))),
        Operation::Binary(op, [a, b]) => Some(op.apply(value(a), value(b))),
        Operation::Lookup(at, changes) => Some(lookups[at as usize].after(value(changes) as u64)),
        Operation::If([test, yes, no]) => Some(choose(value(test), || value(yes), || value(no))),
    }
}
