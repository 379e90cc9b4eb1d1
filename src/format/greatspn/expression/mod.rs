//! GreatSPN's expressions, multisets, colour classes and measures.

mod class;
mod cursor;
mod lexer;
mod multiset;
mod scalar;

use cursor::Parser;
pub(super) use cursor::{Position, Symbols};
pub(super) use lexer::is_word;
pub(super) use scalar::DENSITY_VARIABLE;

use super::outside;
use crate::format::colour::ColouredNet;
use crate::net::error::Problem;
use crate::net::formula::Term;
use crate::net::model::Model;

/// Each method parses a text that stands at the byte `at` of the file.
impl Symbols<'_> {
    /// It may refer to outside code.
    pub fn rate(&self, at: usize, text: &str, position: Position) -> Result<Term, Problem> {
        if let Some(function) = text.trim().strip_prefix("FN:") {
            return Ok(Term::call(
                at,
                outside::VERBATIM,
                vec![outside::label(at, function.trim())],
            ));
        }
        self.parse(at, text, position, |parser| Ok(parser.expression()?.term))
    }

    pub fn scalar(&self, at: usize, text: &str, position: Position) -> Result<Term, Problem> {
        let term = self.rate(at, text, position)?;
        outside::refuse(&term).map(|()| term)
    }

    pub fn multiset(&self, at: usize, text: &str) -> Result<Term, Problem> {
        self.parse(at, text, Position::Integer, |parser| parser.multiset())
    }

    /// Declares a class that is no product.
    pub fn class(
        &self,
        at: usize,
        (name, definition): (&str, &str),
        net: &mut ColouredNet,
        model: &Model,
    ) -> Result<(), Problem> {
        self.parse(at, definition, Position::Integer, |parser| parser.class(name, net, model))
    }

    pub fn measure(&self, text: &str) -> Result<Term, Problem> {
        let mut braces = text.split('{').skip(1).map(|rest| rest.split('}').next().unwrap_or(rest));
        let conditional = |inside: &str| {
            inside.replace("/=", "").split_once('/').is_some_and(|(before, after)| {
                !before.contains(['<', '>', '='])
                    && after.contains(['<', '>', '='])
                    && after.contains('#')
            })
        };
        if braces.any(conditional) {
            return Err(Problem::new(
                "write its condition as `mean(if(CONDITION, VALUE, 0)) / mean(CONDITION)`",
            ));
        }
        self.scalar(0, text, Position::Measure)
    }

    fn parse<T>(
        &self,
        at: usize,
        text: &str,
        position: Position,
        read: impl FnOnce(&mut Parser<'_>) -> Result<T, Problem>,
    ) -> Result<T, Problem> {
        let value = Parser::new(self, at, text, position).and_then(|mut parser| {
            let value = read(&mut parser)?;
            parser.finish(value)
        });
        value.map_err(|problem| problem.or_at(at))
    }
}
