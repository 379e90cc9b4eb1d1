//! The probabilistic minimum of each transition: the delay that it undercuts only at its risk.

use hashbrown::HashMap;

use crate::plan::Plan;
use crate::plan::clock::Tick;

/// Quantiles are slow, so each is calculated once.
pub(super) struct Minima<'a> {
    plan: &'a Plan,
    risk: &'a dyn Fn(u32) -> f64,
    /// By the timing and the bits of the risk.
    known: HashMap<(u32, u64), Tick>,
}

impl<'a> Minima<'a> {
    pub fn new(plan: &'a Plan, risk: &'a dyn Fn(u32) -> f64) -> Self {
        Self { plan, risk, known: HashMap::new() }
    }

    pub fn of(&mut self, transition: u32) -> Tick {
        let (plan, risk) = (self.plan, (self.risk)(transition));
        let key = (plan.model.transition(transition).timing, risk.to_bits());
        let minimum = || plan.sampler(transition).map_or(0, |x| x.minimum(risk));
        if plan.keeps_minimum(transition) {
            *self.known.entry(key).or_insert_with(minimum)
        } else {
            0
        }
    }
}
