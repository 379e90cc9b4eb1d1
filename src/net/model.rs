//! A checked net, as flat arrays in which nodes are numbers.

use std::ops::Range;

use super::delay::Timing;
use super::expr::{MarkingExpr, places_read};
use super::measure::Measure;
use super::names::Names;
use super::rows::Rows;

/// `count` tokens of a place.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Arc {
    pub place: u32,
    pub count: u32,
}

/// An input arc with its conflict weight, or a branch arc with its share.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct WeightedArc {
    pub place: u32,
    pub count: u32,
    pub weight: f64,
}

/// The value of [`Transition::servers`] that sets no limit.
pub(crate) const UNLIMITED: u32 = u32::MAX;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Transition {
    /// Its place in [`Model::timings`]. Neighbours with the same delay share one entry.
    pub timing: u32,
    pub servers: u32,
    pub priority: i32,
    /// Its own factor of the conflict weight, without those of the input arcs.
    pub weight: MarkingExpr,
    pub guard: Option<Box<MarkingExpr>>,
    pub risk: Option<f64>,
}

/// Everything that a net consists of.
///
/// In each row of `inputs`, `inhibitors` and `outputs` a place occurs once, in ascending order.
#[derive(Debug, Clone, Default)]
pub(crate) struct Model {
    pub name: Option<String>,
    pub param_names: Names,
    pub params: Vec<f64>,
    pub place_names: Names,
    pub tokens: Vec<u64>,
    pub transition_names: Names,
    pub transitions: Vec<Transition>,
    pub timings: Vec<Timing>,
    pub inputs: Rows<WeightedArc>,
    pub inhibitors: Rows<Arc>,
    pub outputs: Rows<Arc>,
    pub branches: Rows<WeightedArc>,
    pub measures: Vec<Measure>,
}

impl Model {
    pub fn place_numbers(&self) -> Range<u32> {
        0..self.tokens.len() as u32
    }

    pub fn transition_numbers(&self) -> Range<u32> {
        0..self.transitions.len() as u32
    }

    #[inline]
    pub fn transition(&self, transition: u32) -> &Transition {
        &self.transitions[transition as usize]
    }

    pub fn timing(&self, transition: u32) -> &Timing {
        &self.timings[self.transition(transition).timing as usize]
    }

    /// The places that a transition's guard, weight and delay read.
    pub fn reads(&self, transition: u32) -> Vec<u32> {
        let Transition { weight, guard, .. } = self.transition(transition);
        let arguments = self.timing(transition).arguments();
        places_read(arguments.iter().chain([weight]).chain(guard.as_deref()))
    }

    /// Every arc along which a transition may deposit tokens.
    pub fn deposits(&self, transition: u32) -> impl Iterator<Item = Arc> + Clone {
        let branches = self.branches[transition].iter().filter(|arc| arc.count > 0);
        let branches = branches.map(|arc| Arc { place: arc.place, count: arc.count });
        self.outputs[transition].iter().copied().chain(branches)
    }

    /// The product of the weights of a transition's input arcs.
    pub fn input_weight(&self, transition: u32) -> f64 {
        self.inputs[transition].iter().map(|arc| arc.weight).product()
    }
}
