//! The communicating classes of a chain, and where its probability goes in the long run.

use std::borrow::Cow;

use super::balance::Balance;
use super::matrix::Chain;
use super::status::SolverStatus;
use super::{direct, iterative};
use crate::analysis::components::strong_components;
use crate::markov::Abort;
use crate::net::rows::Rows;

impl Balance<'_> {
    /// The time in each state; in a closed class, its share of the time.
    fn solve(&self, effort: &mut SolverStatus<'_>) -> Result<Vec<f64>, Abort> {
        let mut weights = match direct::solve(self, effort)? {
            Some(weights) => weights,
            None => iterative::solve(self, effort)?,
        };
        let total = if self.is_closed { weights.iter().sum() } else { 1.0 };
        weights.iter_mut().for_each(|weight| *weight /= total);
        let (mut surplus, mut flow) = (self.sources.clone(), 0.0);
        for (state, &weight) in weights.iter().enumerate() {
            self.chain.row(state).for_each(|(target, rate)| surplus[target] += weight * rate);
            let out = weight * (self.chain.outflow(state) + self.exits[state]);
            (surplus[state], flow) = (surplus[state] - out, flow + out);
        }
        match surplus.iter().map(|x| x.abs()).sum::<f64>() / flow {
            residual if residual.is_nan() => {
                return Err(Abort::Fault("the rates are too far apart to compute with".into()));
            }
            residual => effort.residual = effort.residual.max(residual),
        }
        Ok(weights)
    }
}

/// The sets of states that reach each other.
pub(crate) struct Classes {
    /// Edges lead only to earlier ones.
    members: Rows<u32>,
    /// For each state, its position in all members.
    positions: Vec<u32>,
    is_closed: Vec<bool>,
}

impl Classes {
    pub fn of(chain: &Chain) -> Self {
        let (members, mut positions) = (strong_components(&chain.targets), vec![0; chain.len()]);
        (0..)
            .zip(members.items())
            .for_each(|(position, &state)| positions[state as usize] = position);
        let is_closed = |class| {
            let mut targets = members[class].iter().flat_map(|&state| &chain.targets[state]);
            targets.all(|&target| positions[target as usize] as usize >= members.range(class).start)
        };
        Self { is_closed: (0..members.len() as u32).map(is_closed).collect(), members, positions }
    }

    /// The classes that are never left.
    pub fn closed(&self) -> impl Iterator<Item = &[u32]> {
        (0..).zip(&self.is_closed).filter(|x| *x.1).map(|(class, _)| &self.members[class])
    }

    pub fn transient_states(&self) -> impl Iterator<Item = usize> {
        let open = (0..).zip(&self.is_closed).filter(|x| !*x.1);
        open.flat_map(|(class, _)| &self.members[class]).map(|&state| state as usize)
    }

    /// The position of a state in the class that starts at `first`, if that class leads to it.
    fn position(&self, state: usize, first: u32) -> Option<u32> {
        self.positions[state].checked_sub(first)
    }

    fn balance<'a>(
        &self,
        chain: &'a Chain,
        members: &[u32],
        sources: Option<Vec<f64>>,
    ) -> Balance<'a> {
        let (first, mut exits) = (self.positions[members[0] as usize], vec![0.0; members.len()]);
        let mut own = if members.len() == chain.len() {
            Cow::Borrowed(chain)
        } else {
            Cow::Owned(Chain::default())
        };
        if let Cow::Owned(own) = &mut own {
            let mut row = Vec::new();
            for (&state, exit) in members.iter().zip(&mut exits) {
                chain.row(state as usize).for_each(|(target, rate)| {
                    match self.position(target, first) {
                        Some(position) => row.push((position, rate)),
                        None => *exit += rate,
                    }
                });
                own.push(&mut row);
            }
        }
        Balance {
            chain: own,
            is_closed: sources.is_none(),
            sources: sources.unwrap_or_else(|| exits.clone()),
            exits,
        }
    }

    /// Lets `mass` run through the chain. A transient state then has the time that was spent in
    /// it, and any other the mass that entered its class there.
    pub fn pass_through(
        &self,
        chain: &Chain,
        mass: &mut [f64],
        effort: &mut SolverStatus<'_>,
    ) -> Result<(), Abort> {
        for class in (0..self.members.len() as u32).rev().filter(|&x| !self.is_closed[x as usize]) {
            let members = &self.members[class];
            if let [only] = *members {
                mass[only as usize] /= chain.outflow(only as usize);
            } else if members.iter().any(|&state| mass[state as usize] > 0.0) {
                let sources = members.iter().map(|&state| mass[state as usize]).collect();
                let times = self.balance(chain, members, Some(sources)).solve(effort)?;
                members.iter().zip(times).for_each(|(&state, time)| mass[state as usize] = time);
            }
            let first = self.members.range(class).start as u32;
            for &state in members {
                let leaving =
                    chain.row(state as usize).filter(|edge| self.position(edge.0, first).is_none());
                leaving.for_each(|(target, rate)| mass[target] += mass[state as usize] * rate);
            }
        }
        Ok(())
    }

    /// The share of the time that a closed class spends in each of its members.
    pub fn stationary(
        &self,
        chain: &Chain,
        members: &[u32],
        effort: &mut SolverStatus<'_>,
    ) -> Result<Vec<f64>, Abort> {
        if members.len() == 1 {
            Ok(vec![1.0])
        } else {
            self.balance(chain, members, None).solve(effort)
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;

    use super::*;

    /// Against each other, on chains with rates that are orders of magnitude apart.
    #[test]
    fn elimination_and_iteration_agree() {
        let (mut word, stop) = (1u64, AtomicBool::new(false));
        let mut below = |bound: usize| {
            word = word.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (word >> 33) as usize % bound
        };
        for round in 0..200 {
            let (size, is_closed, mut chain) = (2 + below(120), round % 2 == 0, Chain::default());
            for state in 0..size {
                // A bare cycle that runs against the sweep makes Gauss-Seidel periodic.
                let targets = Vec::from_iter(
                    (0..round % 3).map(|_| below(size)).chain([(state + size - 1) % size]),
                );
                chain.push(
                    &mut targets
                        .into_iter()
                        .map(|x| (x as u32, 10f64.powi(below(4) as i32)))
                        .collect(),
                );
            }
            let (mut exits, mut sources) = (vec![0.0; size], vec![0.0; size]);
            (exits[below(size)], sources[below(size)]) =
                if is_closed { (0.0, 0.0) } else { (1e-6, 0.5) };
            let balance = Balance { chain: Cow::Owned(chain), exits, sources, is_closed };
            let exact = balance.solve(&mut SolverStatus::new(&stop)).unwrap();
            let found = iterative::solve(&balance, &mut SolverStatus::new(&stop)).unwrap();
            let scale = if is_closed { found.iter().sum() } else { 1.0 };
            let error: f64 = exact.iter().zip(found).map(|(a, b)| (a - b / scale).abs()).sum();
            assert!(error < 1e-6 * exact.iter().sum::<f64>(), "round {round}: {error}");
        }
    }
}
