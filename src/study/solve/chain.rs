//! A net's Markov chain, solved up to a time or for the long run.

use super::solution::Absorption;
use super::sums::Sums;
use crate::api::Control;
use crate::markov::Abort;
use crate::markov::chain::{Classes, SolverStatus};
use crate::markov::space::{Limit, Space};
use crate::markov::transient::transient;
use crate::net::Net;
use crate::net::expr::MarkingExpr;

/// What to solve, and within which limits.
#[derive(Clone, Copy)]
pub(super) struct Problem<'a> {
    pub net: &'a Net,
    pub until: Option<f64>,
    pub limit: Limit,
    pub control: &'a Control,
}

/// A Markov chain, and where its probability has gone by `until` or in the long run.
pub(super) struct SolvedChain<'a> {
    pub space: Space<'a>,
    pub classes: Classes,
    pub until: Option<f64>,
    /// The probability of each state at `until`. In the long run: for a transient state the mean time
    /// in it, and for any other the probability that its class is entered there.
    pub mass: Vec<f64>,
    /// By `until`, the time in each state.
    pub times: Vec<f64>,
}

impl<'a> SolvedChain<'a> {
    pub(super) fn of(
        problem: Problem<'a>,
        target: Option<&'a MarkingExpr>,
        effort: &mut SolverStatus<'_>,
    ) -> Result<Self, Abort> {
        let space = Space::of(&problem.net.model, target, problem.limit, &problem.control.stop)?;
        tracing::debug!(states = space.chain.len(), edges = space.edges, "built the chain");
        let (classes, mut mass) = (Classes::of(&space.chain), space.start());
        let [mass, times] = match problem.until {
            Some(until) => transient(&space.chain, mass, until, effort)?,
            None => classes
                .pass_through(&space.chain, &mut mass, effort)
                .map(|()| [mass, Vec::new()])?,
        };
        Ok(Self { space, classes, until: problem.until, mass, times })
    }

    /// How some of the dead states are reached.
    pub(super) fn absorption(
        &self,
        dead: &[u32],
        effort: &mut SolverStatus<'_>,
    ) -> Result<Absorption, Abort> {
        let sum =
            |values: &[f64]| dead.iter().fold(0.0, |sum, &state| sum + values[state as usize]);
        let (states, probability) = (dead.len() as u64, sum(&self.mass).min(1.0));
        let (probability, total_time) = match self.until {
            Some(until) => (probability, until * probability - sum(&self.times)),
            None if dead.len() == self.classes.closed().count() => {
                (1.0, self.classes.transient_states().fold(0.0, |sum, x| sum + self.mass[x]))
            }
            None => {
                // The time in each transient state is shared out to the states where its runs end.
                let mut moments = vec![0.0; self.mass.len()];
                self.classes.transient_states().for_each(|state| moments[state] = self.mass[state]);
                self.classes.pass_through(&self.space.chain, &mut moments, effort)?;
                (probability, sum(&moments))
            }
        };
        Ok(Absorption { states, probability, time: finite(total_time.max(0.0) / probability) })
    }

    /// The totals up to `until`, or up to the entry into a closed class.
    pub(super) fn transient_sums<'p>(&mut self, mut sums: Sums<'p>) -> Result<Sums<'p>, Abort> {
        self.space.initial_flows.iter().for_each(|&(total, amount)| sums.add(total, amount));
        match self.until {
            Some(_) => (0..self.mass.len())
                .try_for_each(|x| sums.add_state(&mut self.space, x, self.times[x], self.mass[x])),
            None => self
                .classes
                .transient_states()
                .try_for_each(|x| sums.add_state(&mut self.space, x, self.mass[x], 0.0)),
        }?;
        Ok(sums)
    }
}

pub(super) fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}
