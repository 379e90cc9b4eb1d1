//! A position among the tokens of one expression.

use std::cell::Cell;

use super::lexer::{Token, tokens};
use crate::net::error::Problem;
use crate::net::formula::MAX_DEPTH;

/// What the parser must know of the names on a page.
pub(in crate::format::greatspn) struct Symbols<'a> {
    pub is_integer: &'a dyn Fn(&str) -> bool,
    /// Whether a parameter is sure to be 0 or more.
    pub is_natural: &'a dyn Fn(&str) -> bool,
    /// Whether it is a coloured place or a coloured constant.
    pub is_multiset: &'a dyn Fn(&str) -> bool,
    /// Whether some expression had a minus sign in front of a sum.
    pub has_negated_sum: Cell<bool>,
}

/// Where an expression stands, which decides what it may have and how it divides.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::format::greatspn) enum Position {
    /// Also a condition.
    Integer,
    Real,
    /// `x` is its variable.
    Density,
    Measure,
}

pub(super) struct Parser<'a> {
    pub symbols: &'a Symbols<'a>,
    /// The byte of the file that all terms point at.
    pub at: usize,
    pub position: Position,
    /// Whether integers are divided as such here.
    pub truncates: bool,
    pub tokens: Vec<Token<'a>>,
    pub next: usize,
    depth: usize,
}

impl<'a> Parser<'a> {
    pub fn new(
        symbols: &'a Symbols<'a>,
        at: usize,
        text: &'a str,
        position: Position,
    ) -> Result<Self, Problem> {
        let (tokens, truncates) = (tokens(text)?, position == Position::Integer);
        Ok(Self { symbols, at, position, truncates, tokens, next: 0, depth: 0 })
    }

    pub fn peek(&self) -> Token<'a> {
        self.ahead(0)
    }

    pub fn ahead(&self, count: usize) -> Token<'a> {
        self.tokens.get(self.next + count).copied().unwrap_or(Token::End)
    }

    pub fn is_at(&self, text: &str) -> bool {
        matches!(self.peek(), Token::Sign(found) | Token::Word(found) if found == text)
    }

    pub fn eat(&mut self, text: &str) -> bool {
        let found = self.is_at(text);
        self.next += usize::from(found);
        found
    }

    pub fn expect(&mut self, text: &str) -> Result<(), Problem> {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    pub fn word(&mut self, what: &str) -> Result<&'a str, Problem> {
        let Token::Word(word) = self.peek() else { return Err(self.expected(what)) };
        self.next += 1;
        Ok(word)
    }

    pub fn expected(&self, what: &str) -> Problem {
        let found = match self.peek() {
            Token::End => "the end".into(),
            Token::Number { value, .. } => format!("`{value}`"),
            Token::Word(text) | Token::Text(text) | Token::Sign(text) => {
                format!("`{}`", String::from_iter(text.chars().take(40)).escape_debug())
            }
        };
        Problem::at(self.at, format!("expected {what}, found {found}"))
    }

    /// Counts a level of the term that is being built.
    pub fn descend(&mut self) -> Result<(), Problem> {
        self.depth += 1;
        match self.depth <= MAX_DEPTH {
            true => Ok(()),
            false => Err(Problem::new(format!("an expression may nest {MAX_DEPTH} deep at most"))),
        }
    }

    /// Forgets the levels that `inner` counts.
    pub fn at_same_depth<T>(
        &mut self,
        inner: impl FnOnce(&mut Self) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        let depth = self.depth;
        inner(self).inspect(|_| self.depth = depth)
    }

    pub fn nested<T>(
        &mut self,
        inner: impl FnOnce(&mut Self) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        self.at_same_depth(|parser| parser.descend().and_then(|()| inner(parser)))
    }

    pub fn truncating<T>(
        &mut self,
        truncates: bool,
        inner: impl FnOnce(&mut Self) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        let outer = std::mem::replace(&mut self.truncates, truncates);
        inner(self).inspect(|_| self.truncates = outer)
    }

    pub fn finish<T>(&mut self, value: T) -> Result<T, Problem> {
        self.eat(";");
        match self.peek() {
            Token::End => Ok(value),
            _ => Err(self.expected("an operator or the end of the expression")),
        }
    }
}
