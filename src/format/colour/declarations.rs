//! What the names in a coloured net's expressions mean.

use std::cell::Cell;

use hashbrown::HashMap;

use super::class::Class;
use crate::net::error::Problem;
use crate::net::formula::{Argument, ColourOp, MAX_DEPTH, Term, TermKind};
use crate::net::limits::MAX_UNFOLDED_NODES;
use crate::net::names::{Names, suggestion};

/// The most classes in a product.
pub(super) const MAX_COMPONENTS: usize = 32;

/// The classes of a tuple's components. Plain tokens have none. The colours of a domain are
/// numbered in lexicographic order.
pub(super) type Domain = Vec<u32>;

#[derive(Debug, Clone)]
pub(in crate::format) enum Meaning {
    /// A class, or a product of classes.
    Domain(Domain),
    Subclass {
        class: u32,
        number: usize,
    },
    Variable(u32),
    /// A named multiset or a function. Its body is put in wherever its name stands.
    Definition {
        parameters: Vec<String>,
        body: Term,
    },
}

#[derive(Debug)]
pub(super) struct Variable {
    pub name: String,
    pub class: u32,
}

#[derive(Debug, Default)]
pub(in crate::format) struct Declarations {
    pub classes: Vec<Class>,
    pub(super) variables: Vec<Variable>,
    pub places: Names,
    pub(super) place_domains: Vec<Domain>,
    meanings: HashMap<String, Meaning>,
    colours: u64,
    /// The terms that definitions have expanded to so far.
    expanded: Cell<usize>,
}

impl Declarations {
    pub fn meaning(&self, name: &str) -> Option<&Meaning> {
        self.meanings.get(name)
    }

    pub fn declare(&mut self, name: &str, meaning: Meaning) -> Result<(), Problem> {
        match self.meanings.insert(name.into(), meaning) {
            None => Ok(()),
            Some(_) => Err(Problem::new(format!("`{name}` is declared twice"))),
        }
    }

    /// Must be called before a range of colours is written out.
    pub fn reserve_colours(&mut self, count: f64) -> Result<(), Problem> {
        self.colours = self.colours.saturating_add(count as u64);
        match self.colours <= MAX_UNFOLDED_NODES as u64 {
            true => Ok(()),
            false => Err(Problem::new(format!(
                "the colour classes may have {MAX_UNFOLDED_NODES} colours together at most"
            ))),
        }
    }

    /// Returns the number of the class, which has no name in expressions yet.
    pub fn add_class(&mut self, class: Class) -> Result<u32, Problem> {
        if class.size() == 0 {
            return Err(Problem::new(format!("the class `{}` has no colours", class.name)));
        }
        self.classes.push(class);
        Ok(self.classes.len() as u32 - 1)
    }

    pub fn add_subclass(
        &mut self,
        name: &str,
        class: u32,
        positions: Vec<u32>,
    ) -> Result<(), Problem> {
        let subclasses = &mut self.classes[class as usize].subclasses;
        subclasses.push(positions);
        let number = subclasses.len() - 1;
        self.declare(name, Meaning::Subclass { class, number })
    }

    /// The name, the class and the positions of each subclass.
    pub(super) fn subclasses(&self) -> impl Iterator<Item = (&str, u32, &[u32])> {
        self.meanings.iter().filter_map(|(name, meaning)| match *meaning {
            Meaning::Subclass { class, number } => {
                Some((name.as_str(), class, &self.class(class).subclasses[number][..]))
            }
            _ => None,
        })
    }

    pub(super) fn class_names(&self, domain: &[u32]) -> Vec<String> {
        domain.iter().map(|&class| self.class(class).name.clone()).collect()
    }

    /// The names of the functions and the named multisets, in alphabetical order.
    pub(super) fn definitions(&self) -> Vec<&str> {
        let defined = self.meanings.iter().filter(|x| matches!(x.1, Meaning::Definition { .. }));
        let mut names = Vec::from_iter(defined.map(|(name, _)| name.as_str()));
        names.sort_unstable();
        names
    }

    /// Expressions call it `key`, and bindings are ordered by `name`. A variable of a product
    /// stands for a tuple of variables.
    pub fn add_variable(&mut self, key: &str, name: &str, domain: &[u32]) -> Result<(), Problem> {
        if let &[class] = domain {
            self.variables.push(Variable { name: name.into(), class });
            return self.declare(key, Meaning::Variable(self.variables.len() as u32 - 1));
        }
        let mut components = Vec::new();
        for (number, &class) in (1..).zip(domain) {
            let key = format!("{key}.{number:02}");
            self.add_variable(&key, &format!("{name}.{number:02}"), &[class])?;
            components.push(Term::name(0, &key));
        }
        let body = Term::colour(0, ColourOp::Tuple, components);
        self.declare(key, Meaning::Definition { parameters: Vec::new(), body })
    }

    pub fn domain(&self, name: &str) -> Result<&[u32], Problem> {
        if let Some(Meaning::Domain(domain)) = self.meaning(name) {
            return Ok(domain);
        }
        let mut known = Vec::from_iter(
            self.meanings.iter().filter(|x| matches!(x.1, Meaning::Domain(_))).map(|x| &**x.0),
        );
        known.sort_unstable();
        Err(Problem::new(format!("there is no colour class `{name}`{}", suggestion(name, known))))
    }

    /// Checks that the colours of a product can be numbered.
    pub fn product(&self, domain: Domain) -> Result<Domain, Problem> {
        let size = domain.iter().try_fold(1u64, |size, &x| size.checked_mul(self.class(x).size()));
        match size.is_some() && domain.len() <= MAX_COMPONENTS {
            true => Ok(domain),
            false => Err(Problem::new(format!(
                "a product may have {MAX_COMPONENTS} components and 1e19 colours at most"
            ))),
        }
    }

    #[inline]
    pub(super) fn class(&self, class: u32) -> &Class {
        &self.classes[class as usize]
    }

    pub(super) fn size(&self, domain: &[u32]) -> u64 {
        domain.iter().map(|&class| self.class(class).size()).product()
    }

    /// The position of each component of a colour, the last first.
    pub(super) fn components(
        &self,
        domain: &[u32],
        mut colour: u64,
    ) -> impl Iterator<Item = (usize, u32)> {
        domain.iter().enumerate().rev().map(move |(component, &class)| {
            let size = self.class(class).size();
            let position = (colour % size) as u32;
            colour /= size;
            (component, position)
        })
    }

    /// The class and the position of a colour, preferably in the `expected` class.
    pub(super) fn find_colour(&self, name: &str, expected: Option<u32>) -> Option<(u32, u32)> {
        let mut classes = expected.into_iter().chain(0..self.classes.len() as u32);
        classes.find_map(|class| Some((class, self.class(class).colours.find(name)?)))
    }

    pub fn is_colour_or_variable(&self, name: &str) -> bool {
        matches!(self.meaning(name), Some(Meaning::Variable(_)))
            || self.find_colour(name, None).is_some()
    }

    pub fn is_coloured_place(&self, name: &str) -> bool {
        self.places.find(name).is_some_and(|place| !self.place_domains[place as usize].is_empty())
    }

    /// "; did you mean ...?" among the variables and the colours.
    pub(super) fn suggestion(&self, name: &str) -> String {
        let colours = self.classes.iter().flat_map(|class| class.colours.iter().take(1000));
        suggestion(name, self.variables.iter().map(|x| x.name.as_str()).chain(colours))
    }

    /// Writes the name of a family's member, such as `Queue[a,2]`, over `into`.
    pub(super) fn spell(&self, into: &mut String, family: &str, domain: &[u32], positions: &[u32]) {
        into.clear();
        into.push_str(family);
        for (component, (&class, &position)) in domain.iter().zip(positions).enumerate() {
            into.push(if component == 0 { '[' } else { ',' });
            into.push_str(self.class(class).colours.get(position));
        }
        if !domain.is_empty() {
            into.push(']');
        }
    }

    /// Replaces each name of a definition by its body.
    pub fn expand(&self, term: &mut Term) -> Result<(), Problem> {
        self.expand_within(term, 0)
    }

    fn expand_within(&self, term: &mut Term, depth: usize) -> Result<(), Problem> {
        if depth > 4 * MAX_DEPTH {
            return Err(Problem::at(
                term.at,
                "this nests too deeply; does a definition use itself?",
            ));
        }
        let (name, arguments) = match &term.kind {
            TermKind::Call(name, arguments) => (Some(name.as_str()), &arguments[..]),
            _ => (term.bare_name(), &[][..]),
        };
        let Some((name, Meaning::Definition { parameters, body })) =
            name.and_then(|name| Some((name, self.meaning(name)?)))
        else {
            return term.for_each_part(&mut |part| self.expand_within(part, depth + 1));
        };
        if parameters.len() != arguments.len() {
            let cause = format!("`{name}` takes {} arguments", parameters.len());
            return Err(Problem::at(term.at, cause));
        }
        let mut body = body.clone();
        self.substitute(&mut body, term.at, parameters, arguments)?;
        *term = body;
        self.expand_within(term, depth + 1)
    }

    /// A part of the body that has no position in the file gets that of the call.
    fn substitute(
        &self,
        body: &mut Term,
        at: usize,
        parameters: &[String],
        arguments: &[Argument],
    ) -> Result<(), Problem> {
        let parameter = parameters.iter().position(|name| Some(name.as_str()) == body.bare_name());
        let argument = parameter.and_then(|position| match &arguments[position] {
            Argument::Plain(argument) => Some(argument),
            _ => None,
        });
        self.expanded.set(self.expanded.get() + argument.map_or(1, Term::size));
        if self.expanded.get() > MAX_UNFOLDED_NODES / 5 {
            return Err(Problem::at(at, "its definitions expand to too many terms"));
        }
        match argument {
            Some(argument) => *body = argument.clone(),
            None => {
                body.at = if body.at == 0 { at } else { body.at };
                body.for_each_part(&mut |part| self.substitute(part, at, parameters, arguments))?;
            }
        }
        Ok(())
    }
}
