//! A checked net, as flat arrays in which nodes are numbers.

use std::ops::Range;
use std::path::PathBuf;

pub(crate) use super::arcs::{Arc, ArcKind, VaryingCount, WeightedArc};
use super::code::Code;
use super::data::DataSource;
use super::expr::{MarkingExpr, places_read};
use super::folded::FoldedNet;
use super::geometry::Geometry;
use super::measure::Measure;
use super::names::Names;
use super::rows::Rows;
use super::rules::{DropPolicy, Firing, Memory};
use super::sets::Sets;
use super::timing::Timing;

/// What only a transition of a `race` net can have.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct RaceTerms {
    pub memory: Memory,
    pub drop: DropPolicy,
    /// The delay of a timer that starts at time 0.
    pub first: Option<f64>,
    /// The run ends at this firing.
    pub stops_after: Option<u64>,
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
    pub race: Option<Box<RaceTerms>>,
}

impl Transition {
    pub fn race(&self) -> RaceTerms {
        self.race.as_deref().copied().unwrap_or_default()
    }
}

/// Everything that a net consists of.
///
/// In each row of `inputs`, `inhibitors` and `outputs` a place occurs once, in ascending order.
#[derive(Debug, Clone, Default)]
pub(crate) struct Model {
    pub name: Option<String>,
    pub firing: Firing,
    /// Whether the file could have named the rule, and did not.
    pub is_rule_assumed: bool,
    pub param_names: Names,
    pub params: Vec<f64>,
    pub sets: Sets,
    /// Where data come from while the net is read, and afterwards the files that they came from.
    pub data: Option<std::sync::Arc<dyn DataSource>>,
    pub data_files: Vec<PathBuf>,
    pub place_names: Names,
    pub tokens: Vec<u64>,
    pub transition_names: Names,
    pub transitions: Vec<Transition>,
    pub timings: Vec<Timing>,
    pub inputs: Rows<WeightedArc>,
    pub inhibitors: Rows<Arc>,
    pub outputs: Rows<Arc>,
    pub branches: Rows<WeightedArc>,
    /// Each row is in the order of kinds and positions.
    pub varying: Rows<VaryingCount>,
    /// In a `race` net: nothing fires any more once this holds.
    pub stop: Option<MarkingExpr>,
    pub measures: Vec<Measure>,
    /// Whether its format asks for the figures of all nodes where it names no measure.
    pub measures_all: bool,
    /// Its labels, if it was made from processes.
    pub code: Option<Code>,
    /// If it was unfolded from a coloured net, that net. The geometry is then the folded net's.
    pub folded: Option<FoldedNet>,
    pub geometry: Geometry,
    pub notices: Vec<String>,
}

impl Model {
    pub fn nodes(&self) -> usize {
        self.tokens.len() + self.transitions.len()
    }

    pub fn arcs(&self) -> usize {
        self.inputs.items().len()
            + self.inhibitors.items().len()
            + self.outputs.items().len()
            + self.branches.items().len()
    }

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

    /// Whether a firing can concern the whole net.
    pub fn ends_or_resamples(&self) -> bool {
        let concerns_all =
            |terms: RaceTerms| terms.stops_after.is_some() || terms.memory == Memory::Resample;
        self.stop.is_some() || self.transitions.iter().map(Transition::race).any(concerns_all)
    }

    /// A transition's guard, weight and varying counts, and the arguments of its delay.
    pub fn expressions(&self, transition: u32) -> impl Iterator<Item = &MarkingExpr> {
        let Transition { weight, guard, .. } = self.transition(transition);
        let counts = self.varying[transition].iter().map(|x| &x.count);
        self.timing(transition)
            .arguments()
            .iter()
            .chain([weight])
            .chain(guard.as_deref())
            .chain(counts)
    }

    /// The expressions of all transitions and of the stop condition. A shared delay comes once.
    pub fn all_expressions(&self) -> impl Iterator<Item = &MarkingExpr> + Clone {
        let own =
            self.transitions.iter().flat_map(|x| x.guard.as_deref().into_iter().chain([&x.weight]));
        let counts = self.varying.items().iter().map(|x| &x.count);
        self.timings.iter().flat_map(Timing::arguments).chain(own).chain(counts).chain(&self.stop)
    }

    pub fn reads_clock(&self) -> bool {
        self.all_expressions().any(MarkingExpr::reads_clock)
    }

    /// The places that a transition's guard, weight, delay and counts read, and those of which it
    /// takes a varying count.
    pub fn reads(&self, transition: u32) -> Vec<u32> {
        let taken: Vec<_> = self.varying[transition]
            .iter()
            .filter(|x| x.kind == ArcKind::Input)
            .map(|x| MarkingExpr::Leaf(x.place))
            .collect();
        places_read(self.expressions(transition).chain(&taken))
    }

    /// Every place that a transition takes from or looks at, some perhaps twice.
    pub fn depends_on(&self, transition: u32) -> impl Iterator<Item = u32> + Clone {
        let inputs = self.inputs[transition].iter().map(|arc| arc.place);
        inputs
            .chain(self.inhibitors[transition].iter().map(|arc| arc.place))
            .chain(self.reads(transition))
    }

    /// Every arc along which a transition may deposit tokens; with count 1 if its count varies.
    pub fn deposits(&self, transition: u32) -> impl Iterator<Item = Arc> + Clone {
        let branches = self.branches[transition].iter().filter(|arc| arc.count > 0);
        let branches = branches.map(|arc| Arc { place: arc.place, count: arc.count });
        let varying = self.varying[transition].iter().filter(|x| x.kind != ArcKind::Input);
        let outputs = self.outputs[transition].iter().copied().filter(|arc| arc.count > 0);
        outputs.chain(branches).chain(varying.map(|x| Arc { place: x.place, count: 1 }))
    }

    /// Branch arcs and varying counts have accounts of their own, numbered in this order.
    pub fn varying_accounts(&self, transition: u32) -> Range<usize> {
        let (range, branches) = (self.varying.range(transition), self.branches.items().len());
        branches + range.start..branches + range.end
    }

    /// The numbers of all accounts of a transition's arcs.
    pub fn accounts(&self, transition: u32) -> impl Iterator<Item = usize> + use<> {
        self.branches.range(transition).chain(self.varying_accounts(transition))
    }

    /// The transition whose arc has an account.
    pub fn owner(&self, account: usize) -> u32 {
        match account.checked_sub(self.branches.items().len()) {
            Some(varying) => self.varying.row_of(varying),
            None => self.branches.row_of(account),
        }
    }

    /// The product of the weights of a transition's input arcs.
    pub fn input_weight(&self, transition: u32) -> f64 {
        self.inputs[transition].iter().map(|arc| arc.weight).product()
    }
}
