//! A coloured transition with its guard and its arcs compiled.

use super::declarations::{Declarations, Domain};
use super::lowering::{Lowering, needs_places, variables_in};
use super::multiset::{Multiset, Value};
use super::net::Transition;
use crate::net::error::Problem;
use crate::net::expr::Binary;
use crate::net::formula::{Term, TermKind};
use crate::net::model::Model;

/// Each costs a level of recursion in the search.
const MAX_VARIABLES: usize = 200;

/// One of the conditions that a guard joins by "and".
pub(super) struct Condition {
    pub value: Value,
    /// The slots that it reads.
    pub slots: Vec<u32>,
    /// Whether the variables alone decide it.
    pub is_static: bool,
}

pub(super) struct CompiledTransition<'a> {
    pub source: &'a Transition,
    /// The variable in each slot, and its class.
    pub variables: Vec<u32>,
    pub classes: Domain,
    pub conditions: Vec<Condition>,
    /// The parts of the guard that the unfolded transitions keep.
    pub remaining_guard: Vec<&'a Term>,
    /// For each arc of the source.
    pub multisets: Vec<Multiset>,
}

pub(super) fn slots_of(value: &Value) -> Vec<u32> {
    crate::net::expr::places_read([value])
}

fn conjuncts<'t>(guard: &'t Term, into: &mut Vec<&'t Term>) {
    match &guard.kind {
        TermKind::Chain(Binary::And, parts) => parts.iter().for_each(|part| conjuncts(part, into)),
        _ => into.push(guard),
    }
}

impl<'a> CompiledTransition<'a> {
    /// `model` has the parameters.
    pub fn new(
        source: &'a Transition,
        declarations: &Declarations,
        model: &Model,
    ) -> Result<Self, Problem> {
        let on_arcs = source.arcs.iter().map(|arc| &arc.tokens);
        let variables =
            variables_in(declarations, on_arcs.chain(&source.guard).chain(&source.timing));
        if variables.len() > MAX_VARIABLES {
            return Err(Problem::new(format!("it may have {MAX_VARIABLES} variables at most")));
        }
        let lowering = Lowering::new(declarations, model, &variables);
        let mut multisets = Vec::new();
        for arc in &source.arcs {
            let domain = &declarations.place_domains[arc.place as usize];
            multisets.push(lowering.multiset(&arc.tokens, domain).map_err(|x| x.or_at(arc.at))?);
        }
        let (mut conditions, mut remaining_guard) = (Vec::new(), Vec::new());
        if variables.is_empty() {
            remaining_guard.extend(&source.guard);
        } else {
            let mut parts = Vec::new();
            source.guard.iter().for_each(|guard| conjuncts(guard, &mut parts));
            for part in parts {
                let (value, is_static) = (lowering.value(part, None)?, !needs_places(part));
                conditions.push(Condition { slots: slots_of(&value), value, is_static });
                remaining_guard.extend((!is_static).then_some(part));
            }
        }
        let classes = variables.iter().map(|&x| declarations.variables[x as usize].class).collect();
        Ok(Self { source, variables, classes, conditions, remaining_guard, multisets })
    }

    /// Names the transition in a problem.
    pub fn blame(&self, problem: Problem) -> Problem {
        problem.within("transition", &self.source.name).or_at(self.source.at)
    }
}
