//! The expression language that every format shares: text to [`Term`], and [`Term`] to values.

mod function;
mod parser;
mod scope;
mod timing;
mod token;

pub(crate) use function::{Definition, Definitions, FUNCTIONS};
pub(crate) use parser::{Parser, parse, quoted};
pub(crate) use scope::{Scope, spell};
pub(crate) use token::Token;

use super::expr::{Binary, Unary};

/// An expression as written, with the byte at which it starts.
#[derive(Debug, Clone)]
pub(crate) struct Term {
    pub at: usize,
    pub kind: TermKind,
}

impl Term {
    /// The terms that it is directly made of, without the indices of a node.
    pub fn parts(&self) -> Vec<&Term> {
        match &self.kind {
            TermKind::Number(_) | TermKind::Name(_) | TermKind::Tokens(_) => Vec::new(),
            TermKind::Unary(_, part) => vec![part],
            TermKind::Binary(_, parts) => parts.iter().collect(),
            TermKind::Chain(_, parts) => parts.iter().collect(),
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
}
