//! The expression language that every format shares: text to [`Term`], and [`Term`] to values.

mod parser;
mod scope;
mod timing;
mod token;

pub(crate) use parser::{Parser, parse, quoted};
pub(crate) use scope::{Definition, FUNCTIONS, Scope, spell};
pub(crate) use token::Token;

use super::expr::{Binary, Unary};

/// An expression as written, with the byte at which it starts.
#[derive(Debug, Clone)]
pub(crate) struct Term {
    pub at: usize,
    pub kind: TermKind,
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
