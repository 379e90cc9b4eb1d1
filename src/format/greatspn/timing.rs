//! GreatSPN's exponential and immediate transitions, and what a reader says about a whole net.

use super::expression::Symbols;
use crate::format::import::Import;
use crate::net::Delay;
use crate::net::delay_form::Form;
use crate::net::draft::Draft;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr};
use crate::net::formula::{Term, TermKind};
use crate::net::model::{Model, UNLIMITED};
use crate::net::names::{listing, stem};

/// So many tokens in a place are a population of individuals or molecules.
const POPULATION: u64 = 1000;

impl Import<'_> {
    /// `servers` is `None` for infinite ones. The input arcs must have been added.
    pub(super) fn greatspn_exponential(
        &mut self,
        name: &str,
        rate: &Term,
        servers: Option<f64>,
    ) -> Result<(), Problem> {
        let value = self.scope().marking(rate)?;
        let is_total = match self.is_binding {
            true => value.constant().is_none(),
            false => !matches!(rate.kind, TermKind::Number(_) | TermKind::Name(_)),
        };
        let is_surprising = is_total && servers != Some(1.0) && value.constant().is_some();
        if is_surprising && !self.draft.is_mass_action {
            self.remark(name, "as in GreatSPN's solvers, a rate that is an expression is the whole rate, whatever the servers");
        }
        if value.constant().is_some_and(|rate| rate < 0.0) {
            self.remark(name, "a rate below 0 is read as 0");
        }
        self.rate(name, Expr::binary(Binary::Max, value, Expr::Number(0.0)))?;
        match servers {
            _ if is_total || self.draft.is_mass_action => {
                self.parts.servers(Some(1.0)).map_err(Problem::new)
            }
            None => self.infinite_servers(name),
            servers => self.parts.servers(servers).map_err(Problem::new),
        }
    }

    /// A rate that the user has given is the total rate, as that of outside code is. It may also be
    /// a whole delay.
    pub(super) fn greatspn_supplied(&mut self, name: &str, rate: &Term) -> Result<(), Problem> {
        self.parts.has_total_rate = true;
        if matches!(&rate.kind, TermKind::Call(function, _) if Form::is_named(function)) {
            self.parts.timing = Some(self.scope().timing(rate)?);
            return Ok(());
        }
        let rate = self.scope().marking(rate)?;
        self.rate(name, rate)
    }

    pub(super) fn greatspn_immediate(
        &mut self,
        name: &str,
        weight: &Term,
        priority: f64,
    ) -> Result<(), Problem> {
        let weight = self.scope().marking(weight)?;
        match weight.constant() {
            Some(0.0) => self
                .remark(name, "weight 0 is read as firing only when no other of its priority can"),
            Some(_) => {}
            None => {
                self.parts.guard(Expr::binary(Binary::Greater, weight.clone(), Expr::Number(0.0)))
            }
        }
        self.parts.weight(weight).and(self.parts.priority(priority)).map_err(Problem::new)?;
        self.delay(Delay::Constant(0.0))
    }

    /// A measure that cannot be read does not change the net, so it is left out with a notice.
    pub(super) fn greatspn_measure(&mut self, name: &str, formula: Result<Term, Problem>) {
        let formula = formula.and_then(|term| self.scope().measure(&term));
        let known = self.draft.has_measure(name);
        let added = formula
            .and_then(|formula| if known { Ok(()) } else { self.draft.measure(name, formula) });
        if let Err(problem) = added {
            self.draft.notice(format!("the measure `{name}` is left out: {}", problem.cause));
        }
    }

    pub(super) fn finish_greatspn(self, symbols: &Symbols<'_>) -> Draft {
        let mut draft = self.finish();
        if symbols.has_negated_sum.get() {
            draft.notice(
                "as in GreatSPN, a minus sign in front takes the whole sum after it: `-a + b` is `-(a + b)`",
            );
        }
        let model = &draft.model;
        let reactions = model.transition_numbers().filter(|&t| looks_like_a_reaction(model, t));
        let mut names = Vec::from_iter(reactions.map(|t| stem(model.transition_names.get(t))));
        names.dedup();
        if !names.is_empty() {
            let names = listing(names);
            draft.notice(format!(
                "the net looks written for mass action, where the rate of {names} grows with the product of \
                 the tokens that meet; here it grows with their minimum, unless you give `--mass-action`"
            ));
        }
        draft
    }
}

/// Whether tokens meet in a transition that has a constant rate for each server, and either
/// multiply there, as in an infection, or come from a population.
fn looks_like_a_reaction(model: &Model, t: u32) -> bool {
    let (inputs, timing) = (&model.inputs[t], model.timing(t));
    let multiplies = |place: u32, count: u32| {
        model.outputs[t].iter().any(|output| output.place == place && output.count > count)
    };
    let is_population = |place: u32| model.tokens[place as usize] >= POPULATION;
    timing.is_exponential()
        && timing.fixed().is_some()
        && model.transition(t).servers == UNLIMITED
        && inputs.iter().map(|arc| u64::from(arc.count)).sum::<u64>() >= 2
        && inputs.iter().any(|arc| multiplies(arc.place, arc.count) || is_population(arc.place))
}
