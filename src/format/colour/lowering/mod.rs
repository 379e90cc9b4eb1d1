//! Compiling the terms of a coloured net, and checking that their colours fit together.

mod multiset;
mod value;

use super::class::ClassKind;
use super::declarations::{Declarations, MAX_COMPONENTS, Meaning};
use crate::net::error::Problem;
use crate::net::formula::{ColourOp, Term, TermKind};
use crate::net::model::Model;

/// The names in force in the terms of one node.
#[derive(Clone, Copy)]
pub(super) struct Lowering<'a> {
    pub declarations: &'a Declarations,
    /// It has the parameters.
    pub model: &'a Model,
    /// The variable in each slot.
    pub variables: &'a [u32],
    /// Within a filter, the classes of the tuple that it tests. Its components have the next slots.
    filtered: &'a [u32],
}

/// Whether a term has no value until the places exist.
pub(super) fn needs_places(term: &Term) -> bool {
    term.contains(&|x| matches!(x.kind, TermKind::Tokens(_) | TermKind::Colour(ColourOp::Size, _)))
}

/// The variables in some terms, in the alphabetical order of their names.
pub(super) fn variables_in<'t>(
    declarations: &Declarations,
    terms: impl IntoIterator<Item = &'t Term>,
) -> Vec<u32> {
    let (mut variables, mut open) = (Vec::new(), Vec::from_iter(terms));
    while let Some(term) = open.pop().filter(|_| !declarations.variables.is_empty()) {
        match term.bare_name().and_then(|name| declarations.meaning(name)) {
            Some(&Meaning::Variable(variable)) => variables.push(variable),
            _ => open.extend(term.parts()),
        }
    }
    variables.sort_by_key(|&variable| (&declarations.variables[variable as usize].name, variable));
    variables.dedup();
    variables
}

impl<'a> Lowering<'a> {
    pub fn new(declarations: &'a Declarations, model: &'a Model, variables: &'a [u32]) -> Self {
        Self { declarations, model, variables, filtered: &[] }
    }

    /// Slots for these variables, none of which has a colour yet.
    pub fn empty_slots(variables: &[u32]) -> Vec<f64> {
        vec![f64::NAN; variables.len() + MAX_COMPONENTS]
    }

    /// The class of a term that is a colour or a set of colours.
    pub fn class_of(&self, term: &Term, expected: Option<u32>) -> Option<u32> {
        use ColourOp::*;
        match &term.kind {
            TermKind::Colour(Constant { class, .. }, _) => Some(*class),
            TermKind::Colour(Component(index), parts) => {
                self.component(term.at, *index, parts).ok().map(|x| self.filtered[x])
            }
            TermKind::Colour(Step(_) | SubclassOf | Union | Sum | Difference, parts) => {
                parts.iter().find_map(|part| self.class_of(part, expected))
            }
            _ => match self.declarations.meaning(term.bare_name()?) {
                Some(&Meaning::Variable(x)) => Some(self.declarations.variables[x as usize].class),
                Some(&Meaning::Subclass { class, .. }) => Some(class),
                Some(Meaning::Domain(domain)) if domain.len() == 1 => Some(domain[0]),
                _ => self.named_colour(term.bare_name()?, expected).map(|(class, _)| class),
            },
        }
    }

    /// The class and the position of a colour. A parameter of the same name hides it.
    fn named_colour(&self, name: &str, expected: Option<u32>) -> Option<(u32, u32)> {
        let is_parameter = self.model.param_names.find(name).is_some();
        self.declarations.find_colour(name, expected).filter(|_| !is_parameter)
    }

    /// The position in the filtered tuple of `@[index]`, or of `@Class[index]`.
    fn component(&self, at: usize, index: usize, class: &[Term]) -> Result<usize, Problem> {
        let class = class.first().map(|name| self.class_of(name, None));
        let is_counted = |&x: &usize| class.is_none_or(|class| class == Some(self.filtered[x]));
        (0..self.filtered.len()).filter(is_counted).nth(index).ok_or_else(|| {
            Problem::at(at, "`@` must name a component of the tuple that a filter follows")
        })
    }

    /// Fails unless a term can be a colour of this class.
    pub fn check_class(&self, term: &Term, expected: u32) -> Result<(), Problem> {
        let wanted = self.declarations.class(expected);
        let found = match self.class_of(term, Some(expected)) {
            Some(class) if class == expected => return Ok(()),
            Some(class) => Some(self.declarations.class(class)),
            None => None,
        };
        let cause = match found {
            Some(found) if found.kind == wanted.kind && found.kind != ClassKind::Enumeration => {
                return Ok(());
            }
            Some(found) => format!("found one of `{}`", found.name),
            None if self.value(term, Some(expected))?.is_comparison() || is_condition(term) => {
                "found a condition".into()
            }
            None if wanted.kind == ClassKind::Integers => return Ok(()),
            None => "found a number".into(),
        };
        Err(Problem::at(term.at, format!("expected a colour of `{}`, {cause}", wanted.name)))
    }
}

fn is_condition(term: &Term) -> bool {
    matches!(term.kind, TermKind::Binary(op, _) | TermKind::Chain(op, _) if op.gives_truth())
}
