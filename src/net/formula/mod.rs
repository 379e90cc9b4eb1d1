//! The expression language that every format shares: text to [`Term`], and [`Term`] to values.

mod colour_op;
mod function;
mod parser;
mod scope;
mod timing;
mod token;

pub(crate) use colour_op::ColourOp;
pub(crate) use function::{Definition, Definitions, FUNCTIONS, built_in_names};
pub(crate) use parser::{MAX_DEPTH, Parser, parse, quoted};
pub(crate) use scope::Scope;
pub(crate) use token::Token;

use super::error::Problem;
use super::expr::{Binary, Unary};

/// An expression as written, with the byte at which it starts.
#[derive(Debug, Clone)]
pub(crate) struct Term {
    pub at: usize,
    pub kind: TermKind,
}

impl Term {
    pub fn number(at: usize, value: f64) -> Self {
        Self { at, kind: TermKind::Number(value) }
    }

    pub fn name(at: usize, name: &str) -> Self {
        Self { at, kind: TermKind::Name(Reference::plain(at, name)) }
    }

    pub fn tokens(at: usize, place: &str) -> Self {
        Self { at, kind: TermKind::Tokens(Reference::plain(at, place)) }
    }

    pub fn unary(op: Unary, operand: Self) -> Self {
        Self { at: operand.at, kind: TermKind::Unary(op, Box::new(operand)) }
    }

    pub fn binary(op: Binary, left: Self, right: Self) -> Self {
        Self { at: left.at, kind: TermKind::Binary(op, Box::new([left, right])) }
    }

    /// One term or more, joined by an associative operator.
    pub fn chain(op: Binary, mut terms: Vec<Self>) -> Self {
        match terms.len() {
            1 => terms.remove(0),
            _ => Self { at: terms[0].at, kind: TermKind::Chain(op, terms) },
        }
    }

    pub fn call(at: usize, function: &str, arguments: Vec<Self>) -> Self {
        let arguments = arguments.into_iter().map(Argument::Plain).collect();
        Self { at, kind: TermKind::Call(function.into(), arguments) }
    }

    pub fn colour(at: usize, op: ColourOp, parts: Vec<Self>) -> Self {
        Self { at, kind: TermKind::Colour(op, parts) }
    }

    /// The name, if the term is one and has no indices.
    pub fn bare_name(&self) -> Option<&str> {
        match &self.kind {
            TermKind::Name(reference) if reference.family.indices.is_empty() => {
                Some(&reference.name)
            }
            _ => None,
        }
    }

    /// Whether it or a term within it passes a test.
    pub fn contains(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.parts().into_iter().any(|part| part.contains(test))
    }

    /// The number of terms that it consists of.
    pub fn size(&self) -> usize {
        1 + self.parts().into_iter().map(Self::size).sum::<usize>()
    }

    /// Calls `visit` on each of [`Self::parts`], but for the indices of a sum or its like.
    pub fn for_each_part(
        &mut self,
        visit: &mut impl FnMut(&mut Self) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        match &mut self.kind {
            TermKind::Number(_) | TermKind::Name(_) | TermKind::Tokens(_) => Ok(()),
            TermKind::Unary(_, part) => visit(part),
            TermKind::Binary(_, parts) => parts.iter_mut().try_for_each(visit),
            TermKind::Chain(_, parts) | TermKind::Colour(_, parts) => {
                parts.iter_mut().try_for_each(visit)
            }
            TermKind::Call(_, arguments) => {
                arguments.iter_mut().try_for_each(|argument| match argument {
                    Argument::Plain(part) | Argument::Named(_, part) => visit(part),
                    Argument::Pair(first, second) => visit(first).and_then(|()| visit(second)),
                })
            }
            TermKind::Aggregate(_, parts) => {
                let (family, body) = &mut **parts;
                family.condition.as_deref_mut().into_iter().chain([body]).try_for_each(visit)
            }
        }
    }

    /// The terms that it is directly made of, without the indices of a node.
    pub fn parts(&self) -> Vec<&Term> {
        match &self.kind {
            TermKind::Number(_) | TermKind::Name(_) | TermKind::Tokens(_) => Vec::new(),
            TermKind::Unary(_, part) => vec![part],
            TermKind::Binary(_, parts) => parts.iter().collect(),
            TermKind::Chain(_, parts) | TermKind::Colour(_, parts) => parts.iter().collect(),
            TermKind::Call(_, arguments) => (arguments.iter())
                .flat_map(|argument| match argument {
                    Argument::Plain(part) | Argument::Named(_, part) => vec![part],
                    Argument::Pair(first, second) => vec![first, second],
                })
                .collect(),
            TermKind::Aggregate(_, parts) => {
                let indices = parts.0.indices.iter().flat_map(|index| match index {
                    Index::Value(value) => vec![value],
                    Index::Range(_, low, high) => vec![low, high],
                    Index::Set(..) => Vec::new(),
                });
                indices.chain(parts.0.condition.as_deref()).chain([&parts.1]).collect()
            }
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) enum TermKind {
    Number(f64),
    /// A parameter or an index; as the argument of a statistic, a node.
    Name(Reference),
    Tokens(Reference),
    Unary(Unary, Box<Term>),
    Binary(Binary, Box<[Term; 2]>),
    /// `a + b + ...`, `a && b && ...` or `a || b || ...`, kept flat however long it is.
    Chain(Binary, Vec<Term>),
    Call(String, Vec<Argument>),
    /// `sum(i in 1..n: body)` and its like.
    Aggregate(String, Box<(Family, Term)>),
    Colour(ColourOp, Vec<Term>),
}

#[derive(Debug, Clone)]
pub(crate) enum Argument {
    Plain(Term),
    Named(String, Term),
    /// `value: weight`
    Pair(Term, Term),
}

/// `Queue`, `Queue[i + 1]`, or the whole family `Queue[i in 1..n if i != 3]`.
#[derive(Debug, Clone)]
pub(crate) struct Reference {
    pub at: usize,
    pub name: String,
    pub family: Family,
}

impl Reference {
    pub fn plain(at: usize, name: &str) -> Self {
        Self { at, name: name.into(), family: Family::default() }
    }
}

/// What stands between square brackets.
#[derive(Debug, Clone, Default)]
pub(crate) struct Family {
    pub indices: Vec<Index>,
    pub condition: Option<Box<Term>>,
}

#[derive(Debug, Clone)]
pub(crate) enum Index {
    Value(Term),
    /// `name in low..high`, both ends included.
    Range(String, Term, Term),
    /// `name in Set`
    Set(String, Reference),
}

impl Index {
    pub fn at(&self) -> usize {
        match self {
            Self::Value(term) | Self::Range(_, term, _) => term.at,
            Self::Set(_, set) => set.at,
        }
    }

    /// The name that it binds.
    pub fn name(&self) -> Option<&str> {
        match self {
            Self::Value(_) => None,
            Self::Range(name, ..) | Self::Set(name, _) => Some(name),
        }
    }
}
