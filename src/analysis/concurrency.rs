//! How many firings of a transition can be under way at once.

use smallvec::SmallVec;

use super::graph::Graph;
use crate::net::model::Model;

/// The search is local, so that its cost per transition is a constant.
const MAX_PLACES: usize = 12;
const MAX_DEGREE: usize = 8;
const MAX_STEPS: u32 = 40;
/// A net of up to this many transitions can afford a search four times as wide.
const SMALL_NET: usize = 100;

/// An upper bound, also on the timers under `race`: the transition's servers, or fewer where the tokens around it allow no more.
///
/// It looks for a small set of places, with one of the inputs among them, to which no firing
/// gives more than it took from them. Such a set never has more tokens than it started with.
pub(crate) fn most_under_way(model: &Model, graph: &Graph, transition: u32) -> u32 {
    let mut most = u64::from(model.transition(transition).servers);
    for arc in model.inputs[transition].iter().filter(|arc| arc.count > 0).take(MAX_DEGREE) {
        if most == 1 {
            break;
        }
        let mut search =
            Search { model, graph, places: SmallVec::from_elem(arc.place, 1), steps: 0 };
        if search.close() {
            let tokens: u64 = search.places.iter().map(|&place| model.tokens[place as usize]).sum();
            most = most.min((tokens / u64::from(arc.count)).max(1));
        }
    }
    most as u32
}

struct Search<'a> {
    model: &'a Model,
    graph: &'a Graph,
    places: SmallVec<[u32; MAX_PLACES]>,
    steps: u32,
}

impl Search<'_> {
    /// Grows the set until no transition adds to it.
    fn close(&mut self) -> bool {
        self.steps += 1;
        let width = if self.model.transitions.len() <= SMALL_NET { 4 } else { 1 };
        let producers = |&place: &u32| &self.graph.producers[place];
        let crowded = |place| {
            let arcs = producers(place);
            arcs.len() > MAX_DEGREE
                || arcs.iter().any(|arc| {
                    self.degree(arc.transition) > 4 * MAX_DEGREE
                        || !self.model.varying[arc.transition].is_empty()
                })
        };
        if self.steps > MAX_STEPS * width as u32 || self.places.iter().any(crowded) {
            return false;
        }
        let mut feeders = self.places.iter().flat_map(producers).map(|arc| arc.transition);
        let Some(feeder) = feeders.find(|&feeder| self.adds_tokens(feeder)) else { return true };
        for arc in &self.model.inputs[feeder] {
            if self.places.len() < MAX_PLACES * width && !self.places.contains(&arc.place) {
                self.places.push(arc.place);
                if self.close() {
                    return true;
                }
                self.places.pop();
            }
        }
        false
    }

    fn degree(&self, transition: u32) -> usize {
        let Model { inputs, outputs, branches, .. } = self.model;
        inputs[transition].len() + outputs[transition].len() + branches[transition].len()
    }

    fn adds_tokens(&self, transition: u32) -> bool {
        let inside =
            |place: u32, count: u32| u64::from(count) * u64::from(self.places.contains(&place));
        let Model { inputs, outputs, branches, .. } = self.model;
        let taken: u64 = inputs[transition].iter().map(|arc| inside(arc.place, arc.count)).sum();
        let given: u64 = outputs[transition].iter().map(|arc| inside(arc.place, arc.count)).sum();
        let branched = branches[transition].iter().map(|arc| inside(arc.place, arc.count)).max();
        given + branched.unwrap_or(0) > taken
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Reader;
    use crate::net::model::UNLIMITED;

    fn bounds(text: &str) -> Vec<u32> {
        let model = Reader::new().parse(text).unwrap().model;
        let graph = Graph::of(&model);
        model.transition_numbers().map(|t| most_under_way(&model, &graph, t)).collect()
    }

    #[test]
    fn a_cycle_is_bounded_by_its_tokens_and_an_open_line_is_not() {
        let cycle = "place A = 5, B = 1\n transition T { in A count 2; out B count 2 }
                     transition U { in B; out A }";
        assert_eq!(bounds(cycle), [3, 6]);
        let open = "place A\n transition Source { out A }\n transition T { in A }";
        assert_eq!(bounds(open), [1, UNLIMITED]);
        assert_eq!(bounds("place A = 1\n transition T { in A; out A count 2 }"), [UNLIMITED]);
    }
}
