//! Calls of functions: the language's own, statistics, and those that a file defines.

use smallvec::SmallVec;

use super::{Leaf, OpenArgument, Scope};
use crate::net::delay_form::Form;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Expr, holds};
use crate::net::formula::function::{
    Arguments, Definition, FUNCTIONS, built_in_names, plain_arguments,
};
use crate::net::formula::parser::AGGREGATES;
use crate::net::formula::{Argument, Reference, Term};
use crate::net::measure::Statistic;
use crate::net::names::{listing, suggestion};

/// The most calls of one definition whose values are remembered.
const MOST_KNOWN: usize = 1 << 10;
/// Calls within this many others can multiply beyond any bound, so each counts as many steps.
const DEEP: usize = 8;
const STEPS_WHEN_DEEP: usize = 100;

impl Scope<'_> {
    pub(super) fn call<L: Leaf>(
        &mut self,
        at: usize,
        name: &str,
        given: &[Argument],
    ) -> Result<Expr<L>, Problem> {
        if let Some(definition) = self.definitions.get(name) {
            let arguments = plain_arguments(at, name, given, definition.parameters.len())?;
            let steps = if self.calls < DEEP { 1 } else { STEPS_WHEN_DEEP };
            return self.nested(at, steps, |scope| scope.expand(definition, &arguments));
        }
        let function = FUNCTIONS.iter().find(|(known, _)| *known == name);
        let wanted = match name {
            "table" => return self.table(at, given).map(Expr::Number),
            "rows" => return self.rows(at, given).map(Expr::Number),
            "schedule" => return self.schedule(at, given),
            "if" => 3,
            "binomial" => 2,
            "min" | "max" => given.len().max(2),
            _ if function.is_some() => 1,
            _ if Statistic::constructor(name).is_some() => {
                return L::statistic(self, at, name, given);
            }
            _ => return Err(Problem::at(at, self.no_function(name))),
        };
        let arguments = plain_arguments(at, name, given, wanted)?;
        match (name, function) {
            (_, Some(&(_, op))) => Ok(Expr::unary(op, self.expr(arguments[0])?)),
            ("binomial", _) => self.chain(Binary::Binomial, arguments.into_iter()),
            ("min", _) => self.chain(Binary::Min, arguments.into_iter()),
            ("max", _) => self.chain(Binary::Max, arguments.into_iter()),
            _ => match self.expr(arguments[0])? {
                Expr::Number(value) if value.is_nan() => Ok(Expr::Number(value)),
                Expr::Number(value) => self.expr(arguments[if holds(value) { 1 } else { 2 }]),
                test => Ok(Expr::If(Box::new([
                    test,
                    self.expr(arguments[1])?,
                    self.expr(arguments[2])?,
                ]))),
            },
        }
    }

    fn expand<L: Leaf>(
        &mut self,
        definition: &Definition,
        arguments: &[&Term],
    ) -> Result<Expr<L>, Problem> {
        let (outer, frame) = (self.visible, self.indices.len());
        let (mut values, mut open) = (Arguments::new(), Vec::new());
        for (slot, &term) in (frame..).zip(arguments) {
            let value = match self.number(term) {
                Err(problem) if L::IS_CONSTANT || !self.may_vary(term) => return Err(problem),
                Err(_) => {
                    open.push(OpenArgument { slot, term: term.clone(), caller: outer..frame });
                    f64::NAN
                }
                Ok(value) => value,
            };
            values.push(value.to_bits());
        }
        // An element stays one, so that `table` finds its row by name. The set is part of the call.
        let set_of =
            |term: &&Term| if self.model.sets.is_empty() { None } else { self.set_of(term) };
        let sets = SmallVec::<[Option<u32>; 4]>::from_iter(arguments.iter().map(set_of));
        values.extend(
            sets.iter()
                .zip(0..)
                .filter_map(|(set, at): (_, u64)| Some(at << 32 | u64::from((*set)?))),
        );
        if let Some(&value) = definition.known.borrow().get(&values).filter(|_| open.is_empty()) {
            return Ok(Expr::Number(value));
        }
        self.open.append(&mut open);
        for ((name, &bits), &set) in definition.parameters.iter().zip(&values).zip(&sets) {
            self.bind(name, f64::from_bits(bits), set);
        }
        (self.visible, self.calls) = (frame, self.calls + 1);
        let value = self.expr(&definition.body);
        self.indices.truncate(frame);
        self.open.retain(|argument| argument.slot < frame);
        (self.visible, self.calls) = (outer, self.calls - 1);
        if let (Ok(Expr::Number(number)), true) = (&value, L::IS_CONSTANT) {
            let mut known = definition.known.borrow_mut();
            if known.len() == MOST_KNOWN {
                known.clear();
            }
            known.insert(values, *number);
        }
        value
    }

    /// Whether a term is sound as a figure of the marking or of the run.
    fn may_vary(&mut self, term: &Term) -> bool {
        self.marking(term).is_ok() || self.measure(term).is_ok()
    }

    /// What a name stands for, if it is such an argument.
    pub(super) fn open_argument<L: Leaf>(
        &mut self,
        reference: &Reference,
    ) -> Option<Result<Expr<L>, Problem>> {
        self.open.last()?;
        let is_named = |&slot: &usize| self.indices[slot].name[..] == *reference.name.as_bytes();
        let slot = (self.visible..self.indices.len()).rfind(is_named)?;
        let is_plain = reference.family.indices.is_empty();
        let OpenArgument { term, caller, .. } =
            self.open.iter().find(|x| x.slot == slot && is_plain)?.clone();
        // The term means what it did where the call stands.
        let inner = self.open.split_off(self.open.partition_point(|x| x.slot < caller.end));
        let (indices, visible) = (self.indices.split_off(caller.end), self.visible);
        self.visible = caller.start;
        let value = self.nested(reference.at, STEPS_WHEN_DEEP, |scope| scope.expr(&term));
        self.visible = visible;
        self.indices.extend(indices);
        self.open.extend(inner);
        Some(value)
    }

    fn no_function(&self, name: &str) -> String {
        if Form::is_named(name) || name == "samples" {
            return format!("`{name}(...)` is a distribution, which can only be a whole delay");
        }
        if AGGREGATES.contains(&name) {
            return format!("`{name}` runs over a family: `{name}(i in 1..n: ...)`");
        }
        let defined = self.definitions.keys().map(String::as_str);
        let known = built_in_names().chain(defined);
        match suggestion(name, known) {
            none if none.is_empty() => format!(
                "there is no function `{name}`; measures are made of {}",
                listing(Statistic::names())
            ),
            hint => format!("there is no function `{name}`{hint}"),
        }
    }
}
