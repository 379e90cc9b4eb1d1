//! Reads a term such as `weibull(shape = 2, scale = 10)` as a delay.

use super::function::plain_arguments;
use super::scope::Scope;
use super::{Argument, Term, TermKind};
use crate::net::Delay;
use crate::net::delay_form::Form;
use crate::net::error::Problem;
use crate::net::names::suggestion;
use crate::net::timing::Timing;

/// The distributions that are made of others, or of data.
const COMPOUNDS: [&str; 4] = ["mixture", "shifted", "capped", "samples"];

impl Scope<'_> {
    pub fn timing(&mut self, term: &Term) -> Result<Timing, Problem> {
        let TermKind::Call(name, given) = &term.kind else {
            let cause =
                "a delay is a distribution, such as `constant(2)` or `exponential(mean = 2)`";
            return Err(Problem::at(term.at, cause));
        };
        if name == "if" {
            let arguments = plain_arguments(term.at, name, given, 3)?;
            let chosen = if self.condition(arguments[0])? { 1 } else { 2 };
            return self.timing(arguments[chosen]);
        }
        if COMPOUNDS.contains(&name.as_str()) {
            return self
                .compound_delay(term.at, name, given)?
                .checked()
                .map(Timing::Fixed)
                .map_err(|cause| Problem::at(term.at, cause));
        }
        let matched = Form::written()
            .filter(|form| form.name == name)
            .find_map(|form| Some((form, in_order(form, given)?)));
        let (form, terms) = matched.ok_or_else(|| Problem::at(term.at, no_form(name, given)))?;
        let arguments: Vec<_> =
            terms.iter().map(|term| self.marking(term)).collect::<Result<_, _>>()?;
        Timing::new(form, arguments).map_err(|cause| Problem::at(term.at, cause))
    }

    fn compound_delay(
        &mut self,
        at: usize,
        name: &str,
        given: &[Argument],
    ) -> Result<Delay, Problem> {
        if name == "samples" {
            return self.samples(at, given);
        }
        let mut part = |delay: &Term, number: &Term| match self.timing(delay)? {
            Timing::Fixed(delay) => Ok((delay, self.number(number)?)),
            Timing::Varying { .. } => Err(Problem::at(
                delay.at,
                format!("a part of `{name}` cannot read the marking or the clock"),
            )),
        };
        let misuse = || {
            Problem::at(
                at,
                "write `mixture(DELAY: weight, ...)`, `shifted(DELAY, by = ...)` or `capped(DELAY, at = ...)`",
            )
        };
        match (name, given) {
            ("shifted", [Argument::Plain(delay), Argument::Named(label, by)]) if label == "by" => {
                part(delay, by).map(|(delay, by)| Delay::Shifted { delay: Box::new(delay), by })
            }
            ("capped", [Argument::Plain(delay), Argument::Named(label, at)]) if label == "at" => {
                part(delay, at).map(|(delay, at)| Delay::Capped { delay: Box::new(delay), at })
            }
            ("mixture", _) => {
                let parts = given.iter().map(|argument| match argument {
                    Argument::Pair(delay, weight) => part(delay, weight),
                    _ => Err(misuse()),
                });
                parts.collect::<Result<_, _>>().map(Delay::Mixture)
            }
            _ => Err(misuse()),
        }
    }
}

/// The arguments in the order of the form's parameters, if they fit it.
fn in_order(form: Form, given: &[Argument]) -> Option<Vec<&Term>> {
    if form.parameters.is_empty() {
        let pairs = given.iter().map(|argument| match argument {
            Argument::Pair(value, weight) => Some([value, weight]),
            _ => None,
        });
        return Some(pairs.collect::<Option<Vec<_>>>()?.concat());
    }
    let argument = |(position, parameter): (usize, &&str)| match &given[position] {
        Argument::Plain(term) if form.positional => Some(term),
        _ => given.iter().find_map(|argument| match argument {
            Argument::Named(name, term) if name == parameter => Some(term),
            _ => None,
        }),
    };
    let fits = given.len() == form.parameters.len();
    fits.then(|| form.parameters.iter().enumerate().map(argument).collect())?
}

fn no_form(name: &str, given: &[Argument]) -> String {
    let known_names = Form::written().map(|form| form.name).chain(COMPOUNDS);
    let forms = || Form::written().filter(|form| form.name == name);
    if forms().next().is_none() {
        let hint = suggestion(name, known_names);
        let hint = match name {
            "deterministic" | "det" | "fixed" => "; a fixed delay is `constant(...)`",
            _ => &hint,
        };
        return format!("there is no distribution `{name}`{hint}");
    }
    if forms().any(|form| form.parameters.is_empty()) {
        return format!("write `{name}(value: weight, ...)`");
    }
    let spelt = forms().map(|form| {
        let parameters: Vec<_> =
            form.parameters.iter().map(|name| format!("{name} = ...")).collect();
        format!("`{name}({})`", parameters.join(", "))
    });
    let known = || forms().flat_map(|form| form.parameters.iter().copied());
    let unknown = given.iter().find_map(|argument| match argument {
        Argument::Named(label, _) if !known().any(|known| known == label) => Some(label),
        _ => None,
    });
    let why = match (unknown, given) {
        (Some(label), _) => format!("`{name}` has no parameter `{label}`"),
        (None, [Argument::Plain(_)]) if name == "exponential" => {
            "a bare number could be the mean or the rate".into()
        }
        (None, _) => format!("these arguments do not fit `{name}`"),
    };
    let caution = if name == "lognormal" {
        ", which are the mean and the deviation of the logarithm"
    } else {
        ""
    };
    format!("{why}; write {}{caution}", spelt.collect::<Vec<_>>().join(" or "))
}
