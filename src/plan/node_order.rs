//! An order of the nodes in which neighbours stand near each other.

use super::Plan;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Node {
    Place(u32),
    Transition(u32),
}

/// Every node, breadth first along the arcs, so that a stretch of the list is a region with a
/// short border whatever the order of the file; and the most nodes that any such border has.
pub(crate) fn breadth_first_order(plan: &Plan) -> (Vec<Node>, usize) {
    /// The search does not go through a place with more arcs, which would lead everywhere at once.
    const MOST_ARCS: usize = 64;
    let (model, graph) = (&plan.model, &plan.graph);
    let places = model.tokens.len();
    let mut seen = vec![false; places + model.transitions.len()];
    let mut order = Vec::with_capacity(seen.len());
    let mut visit = |order: &mut Vec<Node>, node: Node| {
        let slot = match node {
            Node::Place(place) => place as usize,
            Node::Transition(transition) => places + transition as usize,
        };
        if !std::mem::replace(&mut seen[slot], true) {
            order.push(node);
        }
    };
    let (mut next, mut width) = (0, 0);
    let transitions = model.transition_numbers().map(Node::Transition);
    for root in transitions.chain(model.place_numbers().map(Node::Place)) {
        visit(&mut order, root);
        while let Some(&node) = order.get(next) {
            width = width.max(order.len() - next);
            next += 1;
            match node {
                Node::Transition(t) => {
                    let all = model.depends_on(t).chain(model.deposits(t).map(|arc| arc.place));
                    all.for_each(|place| visit(&mut order, Node::Place(place)));
                }
                Node::Place(place) => {
                    let arcs = graph.consumers[place].iter().chain(&graph.inhibited[place]);
                    let all = (arcs.map(|arc| arc.transition))
                        .chain(graph.producers[place].iter().map(|arc| arc.transition))
                        .chain(graph.readers[place].iter().copied());
                    if all.clone().nth(MOST_ARCS).is_none() {
                        all.for_each(|t| visit(&mut order, Node::Transition(t)));
                    }
                }
            }
        }
    }
    (order, width)
}
