//! The colour sets of CANDL. All of them wrap round.

use super::source::SetDefinition;
use crate::format::colour::{Class, ClassKind, ColouredNet, Meaning};
use crate::net::delay::whole;
use crate::net::error::Problem;
use crate::net::formula::{ColourOp, Reference, Scope, Term, TermKind};
use crate::net::model::Model;
use crate::net::names::Names;

pub(super) struct SetReader<'a> {
    pub net: &'a mut ColouredNet,
    /// It has the constants.
    pub model: &'a Model,
    /// The words that are colours. Each has its number as its value, in every set.
    pub symbols: Names,
}

impl SetReader<'_> {
    pub fn add(&mut self, name: &str, definition: &SetDefinition) -> Result<(), Problem> {
        let declarations = &self.net.declarations;
        let of = |set: &Reference| declarations.domain(&set.name).map_err(|x| x.or_at(set.at));
        let domain = match definition {
            SetDefinition::Listed(colours) if is_dot(colours) => Vec::new(),
            SetDefinition::Listed(colours) => {
                let class = self.listed(name, colours)?;
                vec![self.net.declarations.add_class(class)?]
            }
            SetDefinition::Product(sets) => declarations
                .product(sets.iter().map(of).collect::<Result<Vec<_>, _>>()?.concat())?,
            SetDefinition::Subset(set, None) => of(set)?.into(),
            SetDefinition::Subset(set, Some(condition)) => {
                let &[class] = of(set)? else {
                    let cause =
                        "a subset of a product is not supported; put its condition into the guards";
                    return Err(Problem::at(set.at, cause));
                };
                let subset = self.subset(name, class, condition)?;
                vec![self.net.declarations.add_class(subset)?]
            }
        };
        self.net.declarations.declare(name, Meaning::Domain(domain))
    }

    fn word<'t>(&self, term: &'t Term) -> Option<&'t str> {
        let is_number = |name: &&str| {
            self.model.param_names.find(name).is_some() || ["true", "false"].contains(name)
        };
        term.bare_name().filter(|name| !is_number(name))
    }

    fn listed(&mut self, name: &str, colours: &[(Term, Option<Term>)]) -> Result<Class, Problem> {
        if self.word(&colours[0].0).is_some() {
            let mut class = Class::new(name, ClassKind::Symbols, true);
            for (colour, last) in colours {
                let word = self.word(colour).filter(|_| last.is_none());
                let word = word
                    .ok_or_else(|| Problem::at(colour.at, "a set has either words or numbers"))?;
                class.add_with_value(word, self.symbols.find_or_add(word).0.into())?;
            }
            return Ok(class);
        }
        let mut class = Class::new(name, ClassKind::Integers, true);
        let integer = |term: &Term| {
            whole("a colour", Scope::new(self.model).number(term)?, -1e15, 1e15)
                .map_err(|cause| Problem::at(term.at, cause))
        };
        for (first, last) in colours {
            let (low, high) = (integer(first)?, integer(last.as_ref().unwrap_or(first))?);
            self.net.declarations.reserve_colours(high - low + 1.0)?;
            let truth = first.bare_name().filter(|name| ["true", "false"].contains(name));
            for value in low as i64..=high as i64 {
                class.add_with_value(truth.unwrap_or(&value.to_string()), value as f64)?;
            }
        }
        Ok(class)
    }

    /// Variables are declared after the sets. So the one name in the condition that means nothing
    /// yet is the variable.
    fn subset(&mut self, name: &str, parent: u32, condition: &Term) -> Result<Class, Problem> {
        let (model, mut condition, mut variable) = (self.model, condition.clone(), None);
        self.resolve(&mut condition, &mut variable)?;
        let variable = variable
            .ok_or_else(|| Problem::at(condition.at, "a subset needs a condition on a variable"))?;
        let declarations = &mut self.net.declarations;
        let size = declarations.classes[parent as usize].size();
        declarations.reserve_colours(size as f64 * (1 + condition.size() / 100) as f64)?;
        let parent = &declarations.classes[parent as usize];
        let mut class = Class::new(name, parent.kind, true);
        for (position, colour) in (0..).zip(parent.colours.iter()) {
            let value = parent.value(position);
            if Scope::new(model).number_with(&condition, &variable, value)? != 0.0 {
                class.add_with_value(colour, value)?;
            }
        }
        Ok(class)
    }

    /// Puts in the values of the colours that a condition names, and finds its variable.
    fn resolve(&self, term: &mut Term, variable: &mut Option<String>) -> Result<(), Problem> {
        match self.word(term).map(|word| (word, self.symbols.find(word))) {
            Some((_, Some(value))) => *term = Term::number(term.at, value.into()),
            Some((word, None)) => _ = variable.get_or_insert_with(|| word.into()),
            None => term.for_each_part(&mut |part| self.resolve(part, variable))?,
        }
        Ok(())
    }
}

fn is_dot(colours: &[(Term, Option<Term>)]) -> bool {
    matches!(colours, [(Term { kind: TermKind::Colour(ColourOp::Tuple, parts), .. }, None)] if parts.is_empty())
}
