//! A net's class, and whether a free-choice net is well-formed.

use super::algebra::{BudgetSpent, Vector, is_negative, kernel, rank, transposed};
use super::components::{Forest, strong_components};
use super::skeleton::Skeleton;
use crate::net::rows::Rows;

pub(crate) struct Class {
    pub state_machine: bool,
    pub marked_graph: bool,
    pub free_choice: bool,
    /// Whether some marking makes it live and bounded.
    pub well_formed: Option<bool>,
    /// Why it is, or is not, or why that is not known.
    pub reason: String,
}

impl Class {
    pub fn of(net: &Skeleton<'_>) -> Self {
        let unknown = |free_choice, reason| Self {
            state_machine: false,
            marked_graph: false,
            free_choice,
            well_formed: None,
            reason,
        };
        if let Some(obstacle) = net.first_obstacle() {
            return unknown(false, format!("the net is not free choice: {obstacle}"));
        }
        if net.modes.is_empty() || net.model.tokens.is_empty() {
            return unknown(true, "the theorem needs a place and a transition".into());
        }
        let mut arcs = vec![[0; 2]; net.model.tokens.len()];
        for &mode in &net.modes {
            net.inputs(mode).for_each(|arc| arcs[arc.place as usize][0] += 1);
            net.outputs(mode).for_each(|arc| arcs[arc.place as usize][1] += 1);
        }
        let state_machine =
            net.modes.iter().all(|&x| net.inputs(x).count() == 1 && net.outputs(x).count() == 1);
        let marked_graph = arcs.iter().all(|&arcs| arcs == [1, 1]);
        let verdict = match loose_end(net) {
            Some(reason) => Ok((false, reason)),
            None if state_machine => Ok((true, "it is a strongly connected state machine".into())),
            None if marked_graph => Ok((true, "it is a strongly connected marked graph".into())),
            None => rank_theorem(net),
        };
        let (well_formed, reason) = match verdict {
            Ok((well_formed, reason)) => (Some(well_formed), reason),
            Err(BudgetSpent) => (None, "the rank theorem reached its limit of work".into()),
        };
        Self { state_machine, marked_graph, free_choice: true, well_formed, reason }
    }
}

/// Why the net is not strongly connected, as every well-formed one is.
fn loose_end(net: &Skeleton<'_>) -> Option<String> {
    let (model, places) = (net.model, net.model.tokens.len() as u32);
    let arcs = model.transition_numbers().flat_map(|t| {
        let inputs = model.inputs[t].iter().map(move |arc| (arc.place, places + t));
        inputs.chain(model.deposits(t).map(move |arc| (places + t, arc.place)))
    });
    let components = strong_components(&Rows::group(model.nodes(), arcs.clone()));
    if components.len() == 1 {
        return None;
    }
    let name = |node: u32| match node.checked_sub(places) {
        Some(t) => model.transition_names.get(t),
        None => model.place_names.get(node),
    };
    let mut forest = Forest::new(model.nodes() as u32);
    arcs.for_each(|(from, to)| forest.join([from, to]));
    Some(match (0..model.nodes() as u32).find(|&node| forest.find(node) != 0) {
        Some(apart) => {
            format!("it is not connected: no arcs join `{}` and `{}`", name(0), name(apart))
        }
        None => format!(
            "it is not strongly connected: no path leads from `{}` to `{}`",
            name(components[0][0]),
            name(components[1][0])
        ),
    })
}

/// A connected free-choice net is well-formed exactly if it has a positive S-invariant and a
/// positive T-invariant, and its rank is one less than the number of its clusters.
///
/// Such a net has one T-invariant in which the transitions of each cluster fire equally often,
/// and by duality one such S-invariant. So looking for those takes no search.
fn rank_theorem(net: &Skeleton<'_>) -> Result<(bool, String), BudgetSpent> {
    let (effects, clusters, budget) = (net.effects(), net.sizes.len(), &mut net.budget());
    let found = rank(effects.clone(), budget)?;
    let ranks = format!("its rank is {found} and it has {clusters} conflict sets");
    if found + 1 != clusters {
        return Ok((false, format!("{ranks}, so the rank would have to be {}", clusters - 1)));
    }
    let mut has_even_invariant = |rows: &[Vector], cluster_of: &dyn Fn(usize) -> u32| {
        let mut sums = vec![Vec::new(); clusters];
        rows.iter()
            .enumerate()
            .for_each(|(at, row)| sums[cluster_of(at) as usize].extend_from_slice(&row.0));
        let basis = kernel(sums.into_iter().map(Vector::sum).collect(), budget)?;
        let is_positive = |x: &Vector| {
            x.0.len() == clusters && x.0.iter().all(|y| is_negative(&y.1) == is_negative(&x.0[0].1))
        };
        Ok(matches!(&basis[..], [only] if is_positive(only)))
    };
    let lacks = |kind: &str| {
        Ok((
            false,
            format!("it has no positive {kind}-invariant that is even within each conflict set"),
        ))
    };
    if !has_even_invariant(&effects, &|mode| net.cluster_of_transition(net.modes[mode].transition))?
    {
        return lacks("T");
    }
    if !has_even_invariant(&transposed(&effects, net.model.tokens.len()), &|place| {
        net.cluster_of_place(place as u32)
    })? {
        return lacks("S");
    }
    Ok((true, format!("it has positive S- and T-invariants, {ranks}")))
}
