//! Which measures a simulation has, and which of them its options name.

use std::ops::Range;

use crate::api::option_error::OptionName::{Distribution, Grid, Precision, Steady, Until};
use crate::api::option_error::{option_error, require};
use crate::api::{OptionError, OptionName, Simulation};
use crate::net::expr::{Binary, Expr};
use crate::net::folded::FoldedNode;
use crate::net::formula::{Scope, TermKind, parse};
use crate::net::measure::{Measure, Statistic};
use crate::net::model::Model;
use crate::net::names::{Names, listing, suggestion};

const MOST_NODES_MEASURED: usize = 2000;
const MOST_GRID_FIGURES: usize = 1_000_000;

/// The fields are those of [`Job`](super::job::Job).
#[derive(Default)]
pub(super) struct Selection {
    pub measures: Vec<Measure>,
    pub targets: Vec<usize>,
    pub measures_all: bool,
    pub distributions: Vec<usize>,
}

fn compile(
    model: &Model,
    option: OptionName,
    name: &str,
    text: &str,
) -> Result<Measure, OptionError> {
    let formula =
        parse(text).and_then(|term| Scope::new(model).measure(&term)).map_err(|problem| {
            option_error!(option => problem.within("measure", name).cause).in_measure(name)
        })?;
    Ok(Measure { name: name.into(), formula })
}

/// The net's own measures, and then the added ones, which are given by name and formula.
pub(crate) fn measures_with(
    model: &Model,
    added: &[(String, String)],
) -> Result<Vec<Measure>, OptionError> {
    let (mut measures, option) = (model.measures.clone(), OptionName::Measure);
    for (name, formula) in added {
        if measures.iter().any(|other| other.name == *name) {
            let cause = format!("there is already a measure named `{name}`");
            return Err(option_error!(option => cause).in_measure(name));
        }
        require!(!name.trim().is_empty(), option => "a measure needs a name");
        measures.push(compile(model, option, name, formula)?);
    }
    Ok(measures)
}

impl Selection {
    /// For a simulation whose grid has so many different times.
    pub fn of(options: &Simulation, grid_times: usize) -> Result<Self, OptionError> {
        let model = &options.net.model;
        let measures = measures_with(model, &options.measures)?;
        let mut selection = Self { measures, ..Self::default() };
        for wanted in &options.distributions {
            let found = selection.find_or_add(model, Distribution, wanted)?;
            selection.distributions.extend(found);
        }
        selection.distributions.sort_unstable();
        selection.distributions.dedup();
        let count = selection.measures.len();
        require!(grid_times == 0 || count > 0, Grid => "a grid of times needs a measure to follow");
        require!(
            grid_times * count <= MOST_GRID_FIGURES,
            Grid => format!(
                "the grid may have {MOST_GRID_FIGURES} values at most: the number of times multiplied by the number of measures"
            )
        );
        if options.until.is_none() {
            selection.choose_targets(model, &options.steady)?;
        } else if options.precision.is_some() {
            require!(count > 0, Precision => Precision, " needs a measure to apply to");
        }
        Ok(selection)
    }

    /// The measure or the family of this name, or else a new measure of this formula.
    fn find_or_add(
        &mut self,
        model: &Model,
        option: OptionName,
        wanted: &str,
    ) -> Result<Vec<usize>, OptionError> {
        let with_suffix = |fits: fn(&str) -> bool| {
            let is_named =
                |&at: &usize| self.measures[at].name.strip_prefix(wanted).is_some_and(fits);
            Some(Vec::from_iter((0..self.measures.len()).filter(is_named)))
                .filter(|found| !found.is_empty())
        };
        if let Some(found) =
            with_suffix(str::is_empty).or_else(|| with_suffix(|suffix| suffix.starts_with('[')))
        {
            return Ok(found);
        }
        if !parse(wanted).is_ok_and(|term| matches!(term.kind, TermKind::Name(_))) {
            self.measures.push(compile(model, option, wanted, wanted)?);
            return Ok(vec![self.measures.len() - 1]);
        }
        let names = self.measures.iter().map(|measure| measure.name.as_str());
        let hint = match suggestion(wanted, names.clone()) {
            hint if !hint.is_empty() => hint,
            _ if self.measures.is_empty() => "; give a formula, such as `wait(Place)`".into(),
            _ => format!("; the net has {}", listing(names)),
        };
        Err(option_error!(option => format!("there is no measure `{wanted}`{hint}"))
            .in_measure(wanted))
    }

    /// The measures that are `named`, or else all that have a steady state.
    fn choose_targets(&mut self, model: &Model, named: &[String]) -> Result<(), OptionError> {
        for wanted in named {
            let targets = self.find_or_add(model, Steady, wanted)?;
            if !targets.iter().all(|&target| self.measures[target].has_steady_state()) {
                let cause = format!(
                    "`{wanted}` has no steady state: only `mean`, `throughput`, `busy`, `wait` and figures \
                     of `sojourn` are long-run averages; use "
                );
                return Err(
                    option_error!(Steady => cause, Until, " for the others").in_measure(wanted)
                );
            }
            self.targets.extend(targets);
        }
        if named.is_empty() {
            if model.measures_all && !self.measures.iter().any(Measure::has_steady_state) {
                self.measure_all_nodes(model);
            }
            let all = 0..self.measures.len();
            self.targets.extend(all.filter(|&at| self.measures[at].has_steady_state()));
        }
        require!(
            !self.targets.is_empty(),
            Steady => "the net has no measure with a steady state; name one with ", Steady,
            ", or give a time with ", Until,
            ". In the file, a measure is a line such as `measure queue = mean(#Place)`"
        );
        Ok(())
    }

    /// The mean of each place that tokens leave, and the throughput of each transition; in a large
    /// net, only the throughput of all together. A coloured net has totals over the colours.
    fn measure_all_nodes(&mut self, model: &Model) {
        let throughput = |transitions: Range<u32>| {
            Expr::join(
                Binary::Add,
                transitions.map(|t| Expr::Leaf(Statistic::Throughput(t))).collect(),
            )
        };
        let nodes =
            model.folded.as_ref().map_or(model.nodes(), |x| x.places.len() + x.transitions.len());
        if nodes > MOST_NODES_MEASURED {
            let sum = throughput(model.transition_numbers());
            self.measures.extend(sum.map(|formula| Measure { name: "throughput".into(), formula }));
            return;
        }
        let mut is_drained = vec![false; model.tokens.len()];
        model.inputs.items().iter().for_each(|arc| is_drained[arc.place as usize] = true);
        for (name, places) in groups(&model.place_names, model.folded.as_ref().map(|x| &x.places)) {
            let is_wanted = places.clone().any(|place| is_drained[place as usize]);
            let total =
                Expr::join(Binary::Add, places.map(Expr::Leaf).collect()).filter(|_| is_wanted);
            let mean = total.map(|total| Expr::Leaf(Statistic::Mean(total)));
            self.measures
                .extend(mean.map(|formula| Measure { name: format!("mean(#{name})"), formula }));
        }
        for (name, own) in
            groups(&model.transition_names, model.folded.as_ref().map(|x| &x.transitions))
        {
            let name = format!("throughput({name})");
            self.measures.extend(throughput(own).map(|formula| Measure { name, formula }));
        }
        self.measures_all = true;
    }
}

/// Each coloured node with its members, or else each node by itself.
fn groups<'a>(names: &'a Names, folded: Option<&'a Vec<FoldedNode>>) -> Vec<(&'a str, Range<u32>)> {
    match folded {
        Some(nodes) => {
            nodes.iter().map(|node| (node.name.as_str(), node.members.clone())).collect()
        }
        None => names.iter().zip(0..).map(|(name, number)| (name, number..number + 1)).collect(),
    }
}
