//! The minimal S- and T-invariants, and the bounds that follow.

use dashu_int::IBig;
use hashbrown::HashMap;

use super::algebra::{Vector, semiflows};
use super::skeleton::Skeleton;
use crate::net::rows::Rows;

/// Invariants of minimal support, without negative weights.
pub(crate) struct Semiflows {
    pub found: Vec<Vector>,
    /// Whether there are no others.
    pub is_complete: bool,
}

impl Semiflows {
    /// Of the rows that `is_known` accepts.
    fn of(net: &Skeleton<'_>, rows: Vec<Vector>, is_known: impl Fn(u32) -> bool) -> Self {
        let (numbers, rows): (Vec<u32>, _) = (0..).zip(rows).filter(|x| is_known(x.0)).unzip();
        let (mut found, is_complete) = semiflows(rows, &mut net.budget());
        found
            .iter_mut()
            .flat_map(|x| &mut x.0)
            .for_each(|entry| entry.0 = numbers[entry.0 as usize]);
        Self { found, is_complete }
    }

    /// Over the modes. A transition with a varying count is in none.
    pub fn of_transitions(net: &Skeleton<'_>) -> Self {
        Self::of(net, net.effects(), |mode| {
            net.model.varying[net.modes[mode as usize].transition].is_empty()
        })
    }
}

/// The weighted sums of tokens that no firing changes. Under `hold`, a firing under way keeps its share.
pub(crate) struct Conservation {
    pub invariants: Semiflows,
    /// The sum of each.
    pub tokens: Vec<IBig>,
    /// For each place, its invariants and its position in each.
    of_place: Rows<(u32, u32)>,
}

impl Conservation {
    /// A place at an arc of varying count is in no invariant.
    pub fn of(net: &Skeleton<'_>) -> Self {
        let initial = &net.model.tokens;
        let mut is_known = vec![true; initial.len()];
        net.model.varying.items().iter().for_each(|arc| is_known[arc.place as usize] = false);
        let invariants =
            Semiflows::of(net, net.effects_by_place(), |place| is_known[place as usize]);
        let sum =
            |x: &Vector| x.0.iter().map(|(place, weight)| weight * initial[*place as usize]).sum();
        let members = invariants.found.iter().zip(0..).flat_map(|(invariant, number)| {
            invariant.0.iter().zip(0..).map(move |(entry, position)| (entry.0, (number, position)))
        });
        Self {
            tokens: invariants.found.iter().map(sum).collect(),
            of_place: Rows::group(initial.len(), members),
            invariants,
        }
    }

    fn weights(&self, place: u32) -> impl Iterator<Item = (u32, &IBig)> {
        let weight = |&(number, position): &(u32, u32)| {
            (number, &self.invariants.found[number as usize].0[position as usize].1)
        };
        self.of_place[place].iter().map(weight)
    }

    /// The most tokens that a place can have.
    pub fn bound(&self, place: u32) -> Option<IBig> {
        self.weights(place).map(|(number, weight)| &self.tokens[number as usize] / weight).min()
    }

    /// The invariants that a place is in.
    pub fn cover(&self, place: u32) -> usize {
        self.of_place[place].len()
    }

    /// Whether no marking has all these tokens at once.
    pub fn rules_out(&self, needs: impl Iterator<Item = (u32, u32)>) -> bool {
        let mut sums = HashMap::<u32, IBig>::new();
        for (place, count) in needs {
            self.weights(place)
                .for_each(|(number, weight)| *sums.entry(number).or_default() += weight * count);
        }
        sums.iter().any(|(&number, sum)| *sum > self.tokens[number as usize])
    }
}
