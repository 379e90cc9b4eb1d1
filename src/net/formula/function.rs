//! The functions that an expression can call: those built in, and those that a file defines.

use std::cell::RefCell;
use std::collections::BTreeMap;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::parser::AGGREGATES;
use super::{Argument, Term};
use crate::net::delay_form::Form;
use crate::net::error::Problem;
use crate::net::expr::Unary;
use crate::net::measure::Statistic;

pub(crate) const FUNCTIONS: [(&str, Unary); 13] = [
    ("floor", Unary::Floor),
    ("ceil", Unary::Ceil),
    ("abs", Unary::Abs),
    ("sqrt", Unary::Sqrt),
    ("exp", Unary::Exp),
    ("log", Unary::Log),
    ("sin", Unary::Sin),
    ("cos", Unary::Cos),
    ("tan", Unary::Tan),
    ("asin", Unary::Asin),
    ("acos", Unary::Acos),
    ("atan", Unary::Atan),
    ("factorial", Unary::Factorial),
];

/// A file may define its own functions of these names, which then take the place of ours.
const REDEFINABLE: [&str; 6] = ["peak", "peak_time", "sojourn", "quantile", "share", "schedule"];

/// `let name(parameters) = body`
#[derive(Debug, Clone)]
pub(crate) struct Definition {
    pub name: String,
    pub parameters: Vec<String>,
    pub(super) body: Term,
    /// Some recent arguments with their values. A family calls with the same ones again and again.
    pub(super) known: RefCell<HashMap<Arguments, f64>>,
}

/// By name.
pub(crate) type Definitions = BTreeMap<String, Definition>;

/// The bits of each value.
pub(super) type Arguments = SmallVec<[u64; 4]>;

pub(crate) fn built_in_names<'a>() -> impl Iterator<Item = &'a str> {
    FUNCTIONS
        .iter()
        .map(|&(name, _)| name)
        .chain(Statistic::names())
        .chain(AGGREGATES)
        .chain(["if", "binomial", "schedule"])
}

impl Definition {
    pub fn new(name: String, parameters: Vec<String>, body: Term) -> Self {
        Self { name, parameters, body, known: RefCell::default() }
    }

    /// Whether a file may not define a function of this name.
    pub fn is_reserved(name: &str) -> bool {
        let mut known = built_in_names().chain(Form::ALL.iter().map(|form| form.name));
        known.any(|known| known == name) && !REDEFINABLE.contains(&name)
    }
}

pub(super) fn plain_arguments<'t>(
    at: usize,
    name: &str,
    given: &'t [Argument],
    wanted: usize,
) -> Result<SmallVec<[&'t Term; 4]>, Problem> {
    if given.len() != wanted {
        let plural = if wanted == 1 { "" } else { "s" };
        let cause = format!("`{name}` takes {wanted} argument{plural}, not {}", given.len());
        return Err(Problem::at(at, cause));
    }
    let mut terms = SmallVec::new();
    for argument in given {
        let Argument::Plain(term) = argument else {
            return Err(Problem::at(at, format!("`{name}` takes its arguments without names")));
        };
        terms.push(term);
    }
    Ok(terms)
}
