//! A kernel over a core and its [halo](crate::plan::halos). It plays a window of time by itself,
//! and can go back to the start of that window.

use std::sync::Arc;

use super::event_loop::Kernel;
use super::fault::{Fault, LoopGuard};
use super::state::State;
pub(crate) use super::state::border_log::BorderFirings;
use super::state::words::{ENDS, FLOW, NOW, Words};
use super::subnet::BlockLedger;
use super::watch::History;
use crate::net::rows::Rows;
use crate::plan::Plan;
use crate::plan::blocks::BlockRange;
use crate::plan::clock::Tick;
use crate::plan::halos::NodeList;
use crate::plan::stream::Streams;

/// A kernel whose transitions can move to another one of the same plan, between two instants.
pub(crate) trait Movable: Kernel<RuleData: Clone> {
    fn at_start(plan: &Arc<Plan>, nodes: &BlockRange, streams: Streams, guard: LoopGuard) -> Self;

    /// Whether a transition has an event in the queue.
    fn is_pending(&self, t: u32) -> bool;

    /// For each of these transitions, in ascending order, a row with its words and then its events.
    fn pack(&self, transitions: &[u32]) -> Rows<u64>;

    /// Replaces the words and the events of some transitions with packed ones. Each must be in the
    /// halo, or have no event.
    fn unpack(&self, transitions: &[(u32, &[u64])]);
}

/// The state of some nodes between two instants, in a form that any kernel of the plan can take.
#[derive(Debug, Clone, Default, serde::Serialize, serde::Deserialize)]
pub(crate) struct Snapshot {
    nodes: NodeList,
    tokens: Vec<u64>,
    transitions: Rows<u64>,
    watches: Vec<(u32, [u64; 1 + History::WORDS])>,
}

pub(crate) struct HaloBlock<K: Movable> {
    kernel: K,
    /// The state at the start of the window.
    saved: Option<State<K::RuleData>>,
    /// Where each transition of the halo counts its firings.
    halo_counters: Vec<u32>,
}

impl<K: Movable> HaloBlock<K> {
    /// At time 0.
    pub fn new(plan: &Arc<Plan>, nodes: &BlockRange, streams: Streams) -> Self {
        let kernel = K::at_start(plan, nodes, streams, LoopGuard::new(plan));
        let halo = nodes.transitions().iter().filter(|&&t| nodes.is_in_halo(t));
        let halo_counters = halo.map(|&t| kernel.state().layout.record(t) + ENDS).collect();
        Self { kernel, saved: None, halo_counters }
    }

    pub fn restart(&mut self, streams: Streams) {
        self.kernel.restart(streams);
    }

    /// See [`Kernel::advance`].
    pub fn advance(&mut self, until: Tick, quota: u64) -> Result<Tick, Fault> {
        self.kernel.advance(until, quota)
    }

    pub fn save(&mut self) {
        match &mut self.saved {
            Some(saved) => saved.copy_from(self.kernel.state()),
            None => self.saved = Some(self.kernel.state().clone()),
        }
    }

    pub fn go_back(&mut self) {
        self.kernel.state_mut().copy_from(self.saved.as_ref().expect("each window is saved"));
    }

    /// The firings of this kernel, right or wrong.
    pub fn firings(&self) -> u64 {
        self.kernel.firings()
    }

    /// A number that grows by one with each firing of the core, and wraps.
    pub fn core_counter(&self) -> u64 {
        let words = &self.kernel.state().words;
        self.halo_counters.iter().fold(self.firings(), |rest, &x| rest.wrapping_sub(words.read(x)))
    }

    /// The firings next to a cut since the last call.
    pub fn take_border_log(&self) -> Vec<BorderFirings> {
        self.kernel.state().border_log.borrow_mut().take()
    }

    /// Whether the core has an event to come.
    pub fn is_alive(&self) -> bool {
        let nodes = &self.kernel.state().layout.block_range;
        let mut core = nodes.transitions().iter().filter(|&&t| !nodes.is_in_halo(t));
        self.kernel.life().0 && core.any(|&t| self.kernel.is_pending(t))
    }

    /// For a block without a halo: when the last firing ended, if nothing can happen any more.
    pub fn death(&self) -> Option<Tick> {
        let (is_alive, last_event) = self.kernel.life();
        (!is_alive).then_some(last_event)
    }

    /// The time of the core's last firing in the window that has ended at `end`, or 0 if there was
    /// none. The halo may have fired later, so this plays the window again.
    pub fn last_firing(&mut self, end: Tick) -> Result<Tick, Fault> {
        let (goal, mut last) = (self.core_counter(), 0);
        self.go_back();
        if !self.kernel.is_booted() {
            self.advance(0, 1)?;
        }
        while let left @ 1.. = goal.wrapping_sub(self.core_counter()) {
            last = self.advance(end, left)?;
        }
        // The border may still start and drop timers of the core, or change what it watches.
        self.advance(end, u64::MAX / 2)?;
        Ok(last)
    }

    pub fn snapshot(&self, nodes: NodeList) -> Snapshot {
        let state = self.kernel.state();
        let tokens = nodes.places.iter().map(|&place| state.tokens(place)).collect();
        let transitions = self.kernel.pack(&nodes.transitions);
        Snapshot { nodes, tokens, transitions, watches: Vec::new() }
    }

    /// Likewise with all its watches, for a kernel that takes over from this one.
    pub fn snapshot_with_watches(&self, nodes: NodeList) -> Snapshot {
        let state = self.kernel.state();
        let words = |address: u32| std::array::from_fn(|at| state.words.read(address + at as u32));
        let watches = state.layout.watches.iter().map(|x| (x.watch, words(x.address))).collect();
        Snapshot { watches, ..self.snapshot(nodes) }
    }

    /// Takes those nodes of some snapshots that it has, as they are at the end of the instant `now`.
    /// Returns the fewest steps from the core at which its own firings had been wrong, if any were.
    pub fn adopt<'a>(
        &mut self,
        now: Tick,
        snapshots: impl Iterator<Item = &'a Snapshot>,
    ) -> Option<u32> {
        let state = self.kernel.state();
        let (layout, nodes) = (&state.layout, &state.layout.block_range);
        state.is_booted.set(true);
        state.words.write(NOW, now);
        let mut packed = Vec::new();
        for snapshot in snapshots {
            let places = snapshot.nodes.places.iter().zip(&snapshot.tokens);
            for (&place, &tokens) in places.filter(|x| nodes.has_place(*x.0)) {
                state.words.write(layout.place(place), tokens);
                if !layout.large_watches.is_empty() {
                    state.update_watches(place);
                }
            }
            let transitions = snapshot.nodes.transitions.iter().zip(0..);
            let own = transitions.filter(|x| nodes.has_transition(*x.0));
            packed.extend(own.map(|(&t, row)| (t, &snapshot.transitions[row])));
            for (watch, words) in snapshot.watches.iter().filter(|x| nodes.has_watch(x.0)) {
                state.write_words(layout.watch(*watch), words);
            }
        }
        let was_wrong = |&&(t, words): &&(u32, &[u64])| {
            (ENDS..ENDS + FLOW)
                .any(|at| state.words.read(layout.record(t) + at) != words[at as usize])
        };
        let nearest = packed.iter().filter(was_wrong).map(|x| nodes.halo_mark(x.0).steps).min();
        self.kernel.unpack(&packed);
        if layout.hubs.lists > 0 {
            let waiting = &mut state.lists.borrow_mut().waiting;
            for &(t, _) in &packed {
                waiting.wait(&layout.hubs, nodes.transition_position(t), &state.words);
            }
        }
        nearest
    }

    pub fn ledger(&self) -> &dyn BlockLedger {
        self.kernel.ledger()
    }
}
