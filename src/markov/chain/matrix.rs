//! A chain as a sparse matrix of rates.

use crate::net::rows::Rows;

/// The rates between different states, or their probabilities in a chain without time.
#[derive(Debug, Clone, Default)]
pub(crate) struct Chain {
    pub(super) targets: Rows<u32>,
    rates: Vec<f64>,
}

impl Chain {
    pub fn len(&self) -> usize {
        self.targets.len()
    }

    pub fn edges(&self) -> usize {
        self.rates.len()
    }

    /// Adds a state, and leaves `row` empty. An edge back to the state changes nothing.
    pub fn push(&mut self, row: &mut Vec<(u32, f64)>) {
        row.retain(|&(target, rate)| target as usize != self.len() && rate > 0.0);
        self.targets.push(row.iter().map(|edge| edge.0));
        self.rates.extend(row.drain(..).map(|edge| edge.1));
    }

    #[inline]
    pub fn row(&self, state: usize) -> impl Iterator<Item = (usize, f64)> {
        let range = self.targets.range(state as u32);
        let targets = self.targets.items()[range.clone()].iter().map(|&target| target as usize);
        targets.zip(self.rates[range].iter().copied())
    }

    pub fn outflow(&self, state: usize) -> f64 {
        self.row(state).map(|edge| edge.1).sum()
    }
}
