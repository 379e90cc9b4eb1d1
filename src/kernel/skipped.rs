//! The idle time that a run on a long clock has skipped, and what that adds to its accounts.

use crate::plan::Plan;
use crate::plan::clock::{LongTick, Tick, float};

#[derive(Debug, Clone)]
pub(crate) struct Skipped {
    pub(super) before_last_event: LongTick,
    /// From the last event up to the time that the run has reached. The areas below leave it out,
    /// so that their digits do not depend on the times at which the run is read.
    pub(super) after_last_event: LongTick,
    /// The integrals of the tokens, of the firings under way, and of the watched expressions.
    pub(super) places: Vec<f64>,
    pub(super) transitions: Vec<f64>,
    pub(super) watches: Vec<f64>,
    /// For each watch that held before the last skip, when it first did.
    pub(super) first_held: Vec<Option<LongTick>>,
}

impl Skipped {
    pub(super) fn none(plan: &Plan) -> Self {
        Self {
            before_last_event: 0,
            after_last_event: 0,
            places: vec![0.0; plan.model.tokens.len()],
            transitions: vec![0.0; plan.model.transitions.len()],
            watches: vec![0.0; plan.probes.watches.len()],
            first_held: vec![None; plan.probes.watches.len()],
        }
    }

    pub(super) fn total(&self) -> LongTick {
        self.before_last_event + self.after_last_event
    }

    /// An area with the time after the last event, in which its `level` has not changed.
    fn up_to_now(&self, area: f64, level: f64) -> f64 {
        if self.after_last_event == 0 { area } else { area + level * float(self.after_last_event) }
    }

    pub(super) fn area_of_place(&self, place: u32, tokens: u64) -> f64 {
        self.up_to_now(self.places[place as usize], tokens as f64)
    }

    pub(super) fn area_of_transition(&self, transition: u32, under_way: u64) -> f64 {
        self.up_to_now(self.transitions[transition as usize], under_way as f64)
    }

    pub(super) fn area_of_watch(&self, watch: u32, value: f64) -> f64 {
        self.up_to_now(self.watches[watch as usize], value)
    }

    /// The simulated time at which a watch first held, from the kernel's own.
    pub(super) fn first_held(&self, watch: u32, own: Tick) -> LongTick {
        self.first_held[watch as usize].unwrap_or(LongTick::from(own) + self.before_last_event)
    }
}
