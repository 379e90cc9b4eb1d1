//! Transitions that might go on firing without time passing.

use super::graph::Graph;
use crate::net::model::Model;

/// Marks the transitions that could start without end in one instant: those that may take no time,
/// and whose every input place is refilled by another such transition.
pub(crate) fn may_loop(model: &Model, graph: &Graph) -> Vec<bool> {
    let mut marked: Vec<bool> =
        model.transition_numbers().map(|t| model.timing(t).can_be_zero()).collect();
    let feeders =
        |place| graph.producers[place].iter().filter(|x| marked[x.transition as usize]).count();
    let mut feeders: Vec<usize> = model.place_numbers().map(feeders).collect();
    let mut dry: Vec<u32> =
        model.place_numbers().filter(|&place| feeders[place as usize] == 0).collect();
    while let Some(place) = dry.pop() {
        for consumer in graph.consumers[place].iter().filter(|arc| arc.count > 0) {
            if std::mem::take(&mut marked[consumer.transition as usize]) {
                for arc in model.deposits(consumer.transition) {
                    feeders[arc.place as usize] -= 1;
                    if feeders[arc.place as usize] == 0 {
                        dry.push(arc.place);
                    }
                }
            }
        }
    }
    marked
}

/// The loop that keeps `culprit` firing: what feeds it, less those that only hang off the loop.
pub(crate) fn loop_behind(
    model: &Model,
    graph: &Graph,
    may_loop: &[bool],
    culprit: u32,
) -> Vec<u32> {
    let feeders = |transition: u32| {
        let producers = model.inputs[transition].iter().flat_map(|arc| &graph.producers[arc.place]);
        producers.map(|producer| producer.transition).filter(|&feeder| may_loop[feeder as usize])
    };
    // For each transition upstream of the culprit, how many arcs lead on to others upstream.
    let mut feeds = std::collections::BTreeMap::from([(culprit, 0usize)]);
    let mut unvisited = vec![culprit];
    while let Some(transition) = unvisited.pop() {
        for feeder in feeders(transition) {
            let arcs = feeds.entry(feeder).or_insert_with(|| {
                unvisited.push(feeder);
                0
            });
            *arcs += 1;
        }
    }
    let mut ends = Vec::from_iter((feeds[&culprit] == 0).then_some(culprit));
    while let Some(transition) = ends.pop() {
        if model.inputs[transition].iter().any(|arc| arc.count > 0) {
            feeds.remove(&transition);
        }
        for feeder in feeders(transition) {
            let arcs = feeds.get_mut(&feeder).expect("it still feeds this transition");
            *arcs -= 1;
            if *arcs == 0 {
                ends.push(feeder);
            }
        }
    }
    feeds.into_keys().collect()
}
