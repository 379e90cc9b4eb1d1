//! Proofs that the states of a net never end, for the two usual causes: a source and a counter.

use hashbrown::HashMap;

use super::chain::Chain;
use super::state::{State, States};
use crate::analysis::graph::Graph;
use crate::net::expr::places_read;
use crate::net::model::Model;
use crate::plan::stream::Salt;

const STEPS: u64 = 5000;

/// A transition that can fire any number of times before anything takes what it gives.
pub(super) fn free_source(model: &Model) -> Option<String> {
    let graph = Graph::of(model);
    let is_source = |&t: &u32| {
        model.depends_on(t).next().is_none()
            && model.transition(t).guard.is_none()
            && !model.timing(t).is_immediate()
    };
    let piles_up = |place: u32| {
        let is_slow =
            graph.consumers[place].iter().all(|arc| !model.timing(arc.transition).is_immediate());
        is_slow && graph.drains[place].is_empty()
    };
    let mut sources = model.transition_numbers().filter(is_source).filter(|_| model.stop.is_none());
    sources.find_map(|t| {
        let mut given = model.outputs[t].iter().filter(|arc| arc.count > 0);
        let place = model.place_names.get(given.find(|arc| piles_up(arc.place))?.place);
        let source = model.transition_names.get(t);
        Some(format!(
            "`{source}` can always add to `{place}`; bound it, as with `inhibit {place} count 100`"
        ))
    })
}

/// A place that nothing depends on, and that gains on a way through the chain which can be repeated.
pub(super) fn counter(model: &Model, chain: &Chain, states: &States) -> Option<String> {
    let mut is_counter = vec![true; model.tokens.len()];
    let used = model.transition_numbers().flat_map(|t| model.depends_on(t));
    used.chain(places_read(&model.stop)).for_each(|place| is_counter[place as usize] = false);
    let counters = Vec::from_iter((0..is_counter.len()).filter(|&place| is_counter[place]));
    let (mut state, mut others, mut seen, mut at) =
        (State::default(), States::default(), HashMap::new(), 0);
    for step in (0..STEPS).filter(|_| !counters.is_empty()) {
        states.load(at as u32, &mut state);
        let counts =
            Vec::from_iter(counters.iter().map(|&place| std::mem::take(&mut state.words[place])));
        let before = seen.entry(others.number(&state)).or_insert_with(|| counts.clone());
        if let Some(grown) = (0..counts.len()).find(|&x| counts[x] > before[x]) {
            let name = model.place_names.get(counters[grown] as u32);
            return Some(format!(
                "`{name}` only fills; leave it out, and measure a throughput instead"
            ));
        }
        let onward = Vec::from_iter(chain.row(at).filter(|edge| edge.0 < chain.len()));
        match onward.get(Salt::of("").with(step).bits() as usize % onward.len().max(1)) {
            Some(&(next, _)) => at = next,
            // Only states of one way may be compared.
            None => {
                seen.clear();
                at = 0;
            }
        }
    }
    None
}
