//! The whole-number division of C and Java, which other tools have. It rounds towards zero, and its
//! remainder has the sign of the dividend. Ours rounds down.

use super::dialect::fill;
use crate::net::error::Problem;
use crate::net::expr::{Binary, Unary};
use crate::net::formula::{ColourOp, Term, TermKind};

/// An operand that may be negative is written three times, so nesting multiplies the size.
const LARGEST_OPERAND: usize = 20_000;

/// What is known of the names in an expression.
#[derive(Clone, Copy)]
pub(super) struct Rounding<'a> {
    /// Whether a name is sure to be 0 or more.
    pub is_natural: &'a dyn Fn(&str) -> bool,
}

impl Rounding<'_> {
    /// Whether a term is sure to be 0 or more.
    pub fn is_natural(self, term: &Term) -> bool {
        let parts = || term.parts().into_iter().all(|part| self.is_natural(part));
        match &term.kind {
            TermKind::Number(number) => *number >= 0.0,
            TermKind::Name(name) => (self.is_natural)(&name.name),
            TermKind::Tokens(_) | TermKind::Colour(ColourOp::Position | ColourOp::Size, _) => true,
            TermKind::Unary(op, _) => *op == Unary::Not,
            TermKind::Binary(op, _) | TermKind::Chain(op, _) => op.gives_truth() || parts(),
            TermKind::Call(name, _) if name == "abs" => true,
            TermKind::Call(name, _) => {
                ["floor", "ceil", "min", "max", "if", "binomial", "factorial"].contains(&&**name)
                    && parts()
            }
            _ => false,
        }
    }

    pub fn towards_zero(self, term: Term) -> Result<Term, Problem> {
        match self.is_natural(&term) {
            true => Ok(Term::call(term.at, "floor", vec![term])),
            false => repeating("if(_0 < 0, ceil(_0), floor(_0))", &[term]),
        }
    }

    pub fn remainder(self, dividend: Term, divisor: Term) -> Result<Term, Problem> {
        match self.is_natural(&dividend) && self.is_natural(&divisor) {
            true => Ok(Term::binary(Binary::Remainder, dividend, divisor)),
            false => repeating("if(_0 < 0, -1, 1) * (abs(_0) % abs(_1))", &[dividend, divisor]),
        }
    }

    /// Gives each remainder its meaning, and with `truncates` each division of two integers.
    /// Returns whether the term is an integer. The arguments of `floor` and `ceil` are real.
    pub fn apply(
        self,
        term: &mut Term,
        truncates: bool,
        is_integer: &dyn Fn(&str) -> bool,
    ) -> Result<bool, Problem> {
        let mut integer = match &term.kind {
            TermKind::Number(number) => number.fract() == 0.0,
            TermKind::Name(name) => is_integer(&name.name),
            TermKind::Call(name, _) if ["floor", "ceil"].contains(&&**name) => {
                term.for_each_part(&mut |part| self.apply(part, false, is_integer).map(drop))?;
                return Ok(true);
            }
            TermKind::Call(name, _) => is_integer(name) && !["sqrt", "exp"].contains(&&**name),
            _ => true,
        };
        term.for_each_part(&mut |part| {
            self.apply(part, truncates, is_integer).map(|own| integer &= own)
        })?;
        match &term.kind {
            TermKind::Binary(Binary::Divide, _) if integer && truncates => {
                *term = self.towards_zero(term.clone())?
            }
            TermKind::Binary(Binary::Remainder, sides) => {
                *term = self.remainder(sides[0].clone(), sides[1].clone())?
            }
            _ => {}
        }
        Ok(integer)
    }
}

fn repeating(template: &str, operands: &[Term]) -> Result<Term, Problem> {
    let at = operands[0].at;
    match operands[0].size() <= LARGEST_OPERAND {
        true => Ok(fill(at, template, operands)),
        false => Err(Problem::at(at, "divisions of numbers that may be negative nest too deeply")),
    }
}
