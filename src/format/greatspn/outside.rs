//! Rates that call outside code or read outside data, and the formulas that a user gives for them.

use crate::format::reader::{Reader, Refusal};
use crate::net::error::Problem;
use crate::net::formula::{Term, TermKind, parse};
use crate::net::names::{listing, suggestion};

/// `FN:name` is read as a call of this.
pub(super) const VERBATIM: &str = "FN:";
pub(super) const FUNCTIONS: [&str; 6] =
    [VERBATIM, "Call", "FromList", "FromTable", "FromTimeTable", "FBA"];

/// The name of a function or a file, as a term. The quotation mark keeps it apart from variables.
pub(super) fn label(at: usize, text: &str) -> Term {
    Term::name(at, &format!("\"{text}"))
}

/// The function that a term calls and its label, if it is outside.
fn outside_call(term: &Term) -> Option<(&str, &str)> {
    let TermKind::Call(name, _) = &term.kind else { return None };
    let label = term.parts().first().and_then(|first| first.bare_name()?.strip_prefix('"'));
    FUNCTIONS.contains(&name.as_str()).then(|| (name.as_str(), label.unwrap_or_default()))
}

fn first_outside_call(term: &Term) -> Option<(&str, &str)> {
    outside_call(term).or_else(|| term.parts().into_iter().find_map(first_outside_call))
}

pub(super) fn refuse(term: &Term) -> Result<(), Problem> {
    let Some((function, label)) = first_outside_call(term) else { return Ok(()) };
    let name = if function == VERBATIM { format!("{VERBATIM}{label}") } else { function.into() };
    let cause = format!("`{name}` refers to outside code or data, which parapetri cannot simulate");
    Err(Problem::at(term.at, cause))
}

/// The formulas that were given, each for a transition or for an outside function.
pub(super) struct Formulas<'a> {
    given: Vec<(&'a str, Term)>,
    /// The names that a formula could be given for.
    known: Vec<String>,
    /// The transitions that still call outside code, and the problem with the first.
    lacking: Vec<String>,
    problem: Option<Problem>,
}

impl<'a> Formulas<'a> {
    pub fn new(reader: &'a Reader) -> Result<Self, Refusal> {
        let parsed = |(name, text): &'a (String, String)| {
            let refusal = |x: Problem| Refusal::Settings(x.within("the rate for", name).cause);
            Ok((name.as_str(), parse(text).map_err(refusal)?))
        };
        let given = reader.rates.iter().map(parsed).collect::<Result<_, Refusal>>()?;
        Ok(Self { given, known: Vec::new(), lacking: Vec::new(), problem: None })
    }

    fn formula(&mut self, name: &str) -> Option<Term> {
        self.known.extend((!self.given.is_empty()).then(|| name.into()));
        self.given.iter().rfind(|(known, _)| *known == name).map(|(_, formula)| formula.clone())
    }

    fn replace_calls(&mut self, term: &mut Term, is_replaced: &mut bool) -> Result<(), Problem> {
        let Some((_, label)) = outside_call(term) else {
            return term.for_each_part(&mut |part| self.replace_calls(part, is_replaced));
        };
        if let Some(formula) = self.formula(label) {
            (*term, *is_replaced) = (formula, true);
        }
        Ok(())
    }

    /// The rate of a timed transition with the user's formulas put in, if any applies.
    pub fn supply(&mut self, transition: &str, written: &Term) -> Result<Option<Term>, Problem> {
        let (mut term, mut is_replaced) = (written.clone(), false);
        self.replace_calls(&mut term, &mut is_replaced)?;
        if let Some(formula) = self.formula(transition) {
            return Ok(Some(formula));
        }
        if let Err(problem) = refuse(&term) {
            self.lacking.push(transition.into());
            self.problem.get_or_insert(problem.within("transition", transition));
        }
        Ok(is_replaced.then_some(term))
    }

    /// Fails if a formula has found no use, or if one is lacking.
    pub fn finish(self) -> Result<(), Refusal> {
        let known = || self.known.iter().map(String::as_str);
        if let Some((name, _)) = self.given.iter().find(|(name, _)| !known().any(|x| x == *name)) {
            return Err(Refusal::Settings(format!(
                "`--rate`: there is no timed transition or outside function `{name}`{}",
                suggestion(name, known())
            )));
        }
        let Some(problem) = self.problem else { return Ok(()) };
        let others = match &self.lacking[1..] {
            [] => String::new(),
            others => format!(
                ", and likewise for {}; the name of a function stands for all its calls",
                listing(others.iter().map(String::as_str))
            ),
        };
        let (cause, first) = (&problem.cause, &self.lacking[0]);
        let cause = format!("{cause}; give its rate with `--rate '{first}=FORMULA'`{others}");
        Err(Problem { cause, ..problem }.into())
    }
}
