//! The arcs of a net, seen from its places.

use crate::net::model::{ArcKind, Model};
use crate::net::rows::Rows;

/// An arc from a place to a transition.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Consumer {
    pub transition: u32,
    pub count: u32,
}

/// An output or branch arc into a place.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Producer {
    pub transition: u32,
    pub count: u32,
    /// For a branch arc or a varying count, the number of its own account.
    pub account: Option<u32>,
}

/// For each place, the transitions around it, in ascending order.
#[derive(Debug)]
pub(crate) struct Graph {
    pub producers: Rows<Producer>,
    pub consumers: Rows<Consumer>,
    /// The accounts of the input arcs whose count varies. Among the consumers those have count 0.
    pub drains: Rows<u32>,
    pub inhibited: Rows<Consumer>,
    /// Transitions whose guard, weight or delay reads the place.
    pub readers: Rows<u32>,
}

impl Graph {
    pub fn of(model: &Model) -> Self {
        let places = model.tokens.len();
        let all = model.transition_numbers();
        let varying = |t: u32| model.varying[t].iter().zip(model.varying_accounts(t));
        let drains = all
            .clone()
            .flat_map(varying)
            .filter(|(x, _)| x.kind == ArcKind::Input)
            .map(|(x, number)| (x.place, number as u32));
        let producers = all.clone().flat_map(|transition| {
            let outputs = model.outputs[transition].iter().map(|arc| (arc.place, arc.count, None));
            let branches = model.branches[transition].iter().zip(model.branches.range(transition));
            let branches =
                branches.map(|(arc, number)| (arc.place, arc.count, Some(number as u32)));
            let varying = varying(transition)
                .filter(|(x, _)| x.kind != ArcKind::Input)
                .map(|(x, number)| (x.place, 1, Some(number as u32)));
            let arcs = outputs.chain(branches).chain(varying).filter(|&(_, count, _)| count > 0);
            arcs.map(move |(place, count, account)| {
                (place, Producer { transition, count, account })
            })
        });
        let consumers = all.clone().flat_map(|transition| {
            let arcs = model.inputs[transition].iter();
            arcs.map(move |arc| (arc.place, Consumer { transition, count: arc.count }))
        });
        let inhibited = all.clone().flat_map(|transition| {
            let arcs = model.inhibitors[transition].iter();
            arcs.map(move |arc| (arc.place, Consumer { transition, count: arc.count }))
        });
        let readers = all.flat_map(|transition| {
            model.reads(transition).into_iter().map(move |place| (place, transition))
        });
        Self {
            producers: Rows::group(places, producers),
            consumers: Rows::group(places, consumers),
            drains: Rows::group(places, drains),
            inhibited: Rows::group(places, inhibited),
            readers: Rows::group(places, readers),
        }
    }
}
