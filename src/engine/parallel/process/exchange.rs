//! How a block keeps in step with its neighbours: how far to run, what to send, and what to promise.
//!
//! The block runs in *slices*, and sends its Deposits and promises after each. A slice goes
//! half of the way to the horizon, so that the neighbours can advance the horizon meanwhile.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::context::PROMISED_OUTLETS;
use crate::engine::parallel::runtime::{Message, Ports, Stamp, unexpected};
use crate::kernel::subnet::{Deposit, Source, Subnet};
use crate::plan::blocks::Blocks;
use crate::plan::clock::Tick;

/// A slice of fewer firings would cost more in mail than it saves in waiting.
const LEAST_FIRINGS: u64 = 48;
/// The most firings of a slice: for each transition, and in all.
const MOST_FIRINGS_PER_TRANSITION: u64 = 8;
const MOST_FIRINGS: u64 = 1 << 15;

/// A source, and a stamp before which it exports nothing more.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct SourceBound {
    bound: Stamp,
    source: Source,
}

#[derive(Clone)]
pub(crate) struct Outlet {
    /// The block that it leads to.
    to: u32,
    /// A bound stays true, so only the least is ever calculated again.
    sources: BinaryHeap<Reverse<SourceBound>>,
    /// In a `hold` net with many sources, those that are never quick are left out of `sources`.
    /// This is their least delay.
    minimum: Option<Tick>,
    /// Whether it is only for places that take their Deposits at the end of an instant.
    late: bool,
    /// Whether a promise on it can reach another task.
    far: bool,
}

impl Outlet {
    pub fn new(
        to: u32,
        sources: Vec<Source>,
        minimum: Option<Tick>,
        late: bool,
        far: bool,
    ) -> Self {
        let at_start = |source| Reverse(SourceBound { bound: Stamp::ZERO, source });
        let sources = sources.into_iter().map(at_start).collect();
        Self { to, sources, minimum, late, far }
    }
}

#[derive(Clone)]
pub(crate) struct Exchange {
    blocks: Arc<Blocks>,
    /// In the order of their destinations.
    outlets: Box<[Outlet]>,
    /// The numbers of those that are [far](Outlet::far).
    far: Box<[u32]>,
    next_step: Stamp,
    /// The most firings of a slice.
    quota: u64,
    /// The ticks that [`LEAST_FIRINGS`] take, going by the last slices.
    shortest_slice: u64,
    pub firings: u64,
    /// The wall time of its slices, if the block is large enough that measuring it costs nothing.
    pub busy: Duration,
}

impl Exchange {
    pub fn new(blocks: Arc<Blocks>, block: u32, outlets: Box<[Outlet]>) -> Self {
        let quota = MOST_FIRINGS_PER_TRANSITION * blocks.transitions[block].len() as u64;
        Self {
            far: (0..).zip(&outlets).filter(|(_, outlet)| outlet.far).map(|x| x.0).collect(),
            blocks,
            outlets,
            next_step: Stamp::ZERO,
            quota: quota.clamp(2 * LEAST_FIRINGS, MOST_FIRINGS),
            shortest_slice: 0,
            firings: 0,
            busy: Duration::ZERO,
        }
    }

    /// Takes every message that has come, whatever its stamp.
    fn collect(&mut self, subnet: &mut impl Subnet, ports: &mut Ports<'_>) {
        for inlet in 0..ports.inlets() {
            while let Some((stamp, message)) = ports.receive_until(inlet, Stamp::NEVER.previous()) {
                let Message::Transfer { place, firing, tokens } = message else {
                    unexpected(message)
                };
                subnet.import(Deposit { stamp, place, firing, tokens });
                self.next_step = self.next_step.min(stamp);
            }
        }
    }

    /// Takes the minimum delays of its sources from the same block at another risk.
    pub fn take_minima(&mut self, other: Self) {
        self.outlets = other.outlets;
    }

    pub fn run(&mut self, subnet: &mut impl Subnet, ports: &mut Ports<'_>) {
        self.collect(subnet, ports);
        let complete = ports.complete();
        if self.next_step > complete {
            return ports.wait_for(self.next_step);
        }
        if !ports.may_act(self.next_step, true) {
            return;
        }
        self.run_slice(subnet, ports, complete);
        self.send(subnet, ports);
        if self.outlets.len() <= PROMISED_OUTLETS as usize {
            self.promise(subnet, ports, 0..self.outlets.len() as u32);
        }
        match self.next_step {
            next if next <= complete => ports.pause(),
            next => ports.wait_for(next),
        }
    }

    fn run_slice(&mut self, subnet: &mut impl Subnet, ports: &mut Ports<'_>, complete: Stamp) {
        let (from, before) = (self.next_step.time(), subnet.work());
        let length = ((complete.time() - from) / 2).max(self.shortest_slice);
        let start = (self.quota > 2 * LEAST_FIRINGS).then(Instant::now);
        let end = complete.min(Stamp::end_of(from.saturating_add(length)));
        if let Err(fault) = subnet.advance_to(end, self.quota) {
            return ports.fail(fault.stamp(), fault.cause);
        }
        self.next_step = subnet.next_step();
        self.busy += start.map_or(Duration::ZERO, |start| start.elapsed());
        let firings = subnet.work() - before;
        self.firings += firings;
        ports.add_work(firings);
        let pace = (self.next_step.time() - from) / firings.max(1);
        self.shortest_slice = self.shortest_slice.midpoint(pace.saturating_mul(LEAST_FIRINGS));
    }

    fn send(&self, subnet: &mut impl Subnet, ports: &mut Ports<'_>) {
        for Deposit { stamp, place, firing, tokens } in subnet.exports().drain(..) {
            let to = self.blocks.of_place[place as usize];
            let outlet = self.outlets.partition_point(|outlet| outlet.to < to);
            ports.send(outlet, stamp, Message::Transfer { place, firing, tokens });
        }
    }

    pub fn look_ahead(&mut self, subnet: &mut impl Subnet, ports: &mut Ports<'_>) {
        self.collect(subnet, ports);
        let far = std::mem::take(&mut self.far);
        self.promise(subnet, ports, far.iter().copied());
        self.far = far;
    }

    fn promise(
        &mut self,
        subnet: &impl Subnet,
        ports: &mut Ports<'_>,
        outlets: impl Iterator<Item = u32>,
    ) {
        // Before its first step a block may have Deposits to make that no source causes.
        if self.next_step == Stamp::ZERO {
            return;
        }
        let now = self.next_step.min(ports.earliest(0..ports.inlets()));
        for number in outlets {
            let outlet = &mut self.outlets[number as usize];
            let matters = |place: u32| self.blocks.of_place[place as usize] == outlet.to;
            while let Some(mut least) = outlet.sources.peek_mut() {
                match subnet.next_export(least.0.source, now, matters) {
                    bound if bound > least.0.bound => least.0.bound = bound,
                    _ => break,
                }
            }
            let others = outlet.minimum.map_or(Stamp::NEVER, |x| now.after(x).at(Stamp::DEPOSIT));
            let bound = outlet.sources.peek().map_or(others, |least| least.0.bound.min(others));
            ports.promise(
                number as usize,
                if outlet.late { Stamp::late(bound.time()) } else { bound },
            );
        }
    }
}
