//! What a solver found.

use std::time::Duration;

use crate::net::Net;

/// A place in a [`Solution`].
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct PlaceMeans {
    /// The time average of its tokens.
    pub mean: f64,
    /// The mean of its tokens at the end. In the long run that is the time average.
    #[serde(rename = "final")]
    pub final_tokens: f64,
    /// In the long run, the mean time that a token spends in it, if tokens keep leaving.
    pub wait: Option<f64>,
    /// Its most tokens in a tangible state.
    pub max: u64,
}

/// A transition in a [`Solution`].
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct TransitionMeans {
    /// Its firings per unit of time.
    pub throughput: f64,
    /// The time average of its firings under way, or of its timers.
    pub busy: f64,
}

/// How a net dies.
#[derive(Debug, Clone, Copy, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Absorption {
    /// The states in which nothing can happen.
    pub states: u64,
    /// The probability of reaching one, by the time that was asked for or at all.
    pub probability: f64,
    /// The mean time at which the runs that do so get there.
    pub time: Option<f64>,
}

/// The outcome of a [`Solver`](crate::Solver). It prints as a table.
///
/// Where the net can end up in several closed classes of states, each figure is the mean over
/// them, by the chance of each.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Solution {
    /// The time that it is for; `None` for the long run.
    pub until: Option<f64>,
    /// The tangible states. Under `hold`, the firings under way are part of a state.
    pub states: u64,
    /// One for each timed firing in each state, and each state that it can lead to.
    pub edges: u64,
    /// The sets of states that are never left. A dead state is one by itself.
    pub closed_classes: u64,
    /// The most tokens in the places of one tangible state.
    pub max_tokens: u128,
    /// How it dies, if it can.
    pub death: Option<Absorption>,
    /// The flow of probability that does not balance, as a share of all flow, in the worst class.
    pub residual: f64,
    /// Whether the residual is below 1e-9.
    pub converged: bool,
    /// The passes of iteration over a class; 0 if elimination solved all.
    pub sweeps: u64,
    /// The net's own measures, and then those that the solver added. A note says why one has no value.
    pub measures: Vec<(String, Option<f64>)>,
    /// What a user should know before trusting the figures.
    pub notes: Vec<String>,
    /// The wall time that it took.
    pub elapsed: Duration,
    pub(super) net: Net,
    pub(super) places: Vec<PlaceMeans>,
    pub(super) transitions: Vec<TransitionMeans>,
}

impl Solution {
    /// The net that was solved.
    pub fn net(&self) -> &Net {
        &self.net
    }

    /// The value of a measure.
    pub fn measure(&self, name: &str) -> Option<f64> {
        self.measures.iter().find(|measure| measure.0 == name)?.1
    }

    /// A place by name.
    pub fn place(&self, name: &str) -> Option<PlaceMeans> {
        self.net.model.place_names.find(name).map(|place| self.places[place as usize])
    }

    /// A transition by name.
    pub fn transition(&self, name: &str) -> Option<TransitionMeans> {
        self.net.model.transition_names.find(name).map(|t| self.transitions[t as usize])
    }

    /// All places with their names, in the order of the net.
    pub fn places(&self) -> impl ExactSizeIterator<Item = (&str, PlaceMeans)> {
        self.net.places().zip(self.places.iter().copied())
    }

    /// All transitions with their names, in the order of the net.
    pub fn transitions(&self) -> impl ExactSizeIterator<Item = (&str, TransitionMeans)> {
        self.net.transitions().zip(self.transitions.iter().copied())
    }
}
