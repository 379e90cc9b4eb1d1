//! The places and transitions of a coloured net before unfolding, with totals over their members.

use crate::api::{PlaceFigures, Results, TransitionFigures};
use crate::net::folded::FoldedNode;
use crate::study::{PlaceMeans, Solution, TransitionMeans};

/// The values of a node that add up over a family.
pub(super) trait Total: Copy {
    /// `members` is not empty.
    fn total(members: &[Self]) -> Self;
}

/// The time of all tokens over the number that left, from each member's mean tokens and wait.
/// A wait of 0 does not tell how many left, so it can only join others of 0.
fn wait_of_all(members: impl Iterator<Item = (f64, Option<f64>)> + Clone) -> Option<f64> {
    let waits = members.clone().filter_map(|(mean, wait)| Some((mean, wait?)));
    let tokens: f64 = members.map(|(mean, _)| mean).sum();
    let flow: f64 = waits.clone().map(|(mean, wait)| mean / wait).sum();
    match waits.clone().next()? {
        _ if tokens == 0.0 => Some(0.0),
        _ => Some(tokens / flow).filter(|wait| wait.is_finite()),
    }
}

impl Total for PlaceFigures {
    fn total(members: &[Self]) -> Self {
        Self {
            mean: members.iter().map(|x| x.mean).sum(),
            final_tokens: members.iter().map(|x| x.final_tokens).sum(),
            wait: wait_of_all(members.iter().map(|x| (x.mean, x.wait))),
        }
    }
}

impl Total for TransitionFigures {
    fn total(members: &[Self]) -> Self {
        Self {
            firings: members.iter().map(|x| x.firings).sum(),
            throughput: members.iter().map(|x| x.throughput).sum(),
            busy: members.iter().map(|x| x.busy).sum(),
        }
    }
}

impl Total for PlaceMeans {
    /// `max` is the most tokens of one colour.
    fn total(members: &[Self]) -> Self {
        Self {
            mean: members.iter().map(|x| x.mean).sum(),
            final_tokens: members.iter().map(|x| x.final_tokens).sum(),
            wait: wait_of_all(members.iter().map(|x| (x.mean, x.wait))),
            max: members.iter().map(|x| x.max).fold(0, u64::max),
        }
    }
}

impl Total for TransitionMeans {
    fn total(members: &[Self]) -> Self {
        Self {
            throughput: members.iter().map(|x| x.throughput).sum(),
            busy: members.iter().map(|x| x.busy).sum(),
        }
    }
}

/// The rows of the two tables of nodes.
pub(super) struct Nodes<'a, P, T> {
    pub places: Vec<(&'a str, P)>,
    pub transitions: Vec<(&'a str, T)>,
}

fn totals<'a, T: Total>(
    families: &'a [FoldedNode],
    all: impl Iterator<Item = (&'a str, T)>,
) -> Vec<(&'a str, T)> {
    let all = Vec::from_iter(all.map(|(_, values)| values));
    let total = |family: &'a FoldedNode| match &all
        [family.members.start as usize..family.members.end as usize]
    {
        &[only] => (family.name.as_str(), only),
        members => (family.name.as_str(), T::total(members)),
    };
    families.iter().map(total).collect()
}

impl Results {
    pub(super) fn members(&self) -> Nodes<'_, PlaceFigures, TransitionFigures> {
        Nodes { places: self.places().collect(), transitions: self.transitions().collect() }
    }

    /// `None` unless the net is coloured.
    pub(super) fn families(&self) -> Option<Nodes<'_, PlaceFigures, TransitionFigures>> {
        let folded = self.net().model.folded.as_ref()?;
        let places = totals(&folded.places, self.places());
        Some(Nodes { places, transitions: totals(&folded.transitions, self.transitions()) })
    }
}

impl Solution {
    pub(super) fn members(&self) -> Nodes<'_, PlaceMeans, TransitionMeans> {
        Nodes { places: self.places().collect(), transitions: self.transitions().collect() }
    }

    /// `None` unless the net is coloured.
    pub(super) fn families(&self) -> Option<Nodes<'_, PlaceMeans, TransitionMeans>> {
        let folded = self.net().model.folded.as_ref()?;
        let places = totals(&folded.places, self.places());
        Some(Nodes { places, transitions: totals(&folded.transitions, self.transitions()) })
    }
}
