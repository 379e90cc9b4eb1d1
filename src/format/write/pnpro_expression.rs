//! Expressions as GreatSPN reads them. It tells conditions from numbers, and integers from reals.
//! Every operation is in brackets, since its precedence is not ours.

use super::syntax::{self, sign};
use crate::net::expr::{Binary, Expr, MarkingExpr, Unary};

/// An exponent needs a decimal point before it.
pub(super) fn number(value: f64) -> String {
    match syntax::number(value) {
        text if text.contains('e') && !text.contains('.') => text.replace('e', ".0e"),
        text => text,
    }
}

/// The rate with the fewest digits that gives this mean: 0.9, and not 0.8999999999999999.
pub(super) fn rate(mean: f64) -> f64 {
    let rounded = |digits: usize| format!("{:.digits$e}", mean.recip()).parse().ok();
    (0..16).filter_map(rounded).find(|rate: &f64| rate.recip() == mean).unwrap_or(mean.recip())
}

/// Whether an expression is sure to be 0 or more.
fn is_natural(expr: &MarkingExpr) -> bool {
    match expr {
        Expr::Number(value) => *value >= 0.0,
        Expr::Leaf(_) => true,
        Expr::Unary(op, x) => matches!(op, Unary::Floor | Unary::Ceil) && is_natural(x),
        Expr::Binary(_, x) => x.iter().all(is_natural),
        Expr::If(x) => x[1..].iter().all(is_natural),
        Expr::Time | Expr::Schedule(_) | Expr::Lookup(..) => false,
    }
}

/// Whether GreatSPN takes what [`Spelling::real`] writes for an integer.
fn is_integer(expr: &MarkingExpr) -> bool {
    match expr {
        _ if expr.is_comparison() => true,
        Expr::Number(value) => value.fract() == 0.0 && value.abs() < 1e15,
        Expr::Leaf(_) | Expr::Unary(Unary::Floor | Unary::Ceil, _) => true,
        Expr::Unary(op, x) => {
            matches!(op, Unary::Negate | Unary::Abs | Unary::Factorial) && is_integer(x)
        }
        Expr::Binary(Binary::Divide, _) => false,
        Expr::Binary(op, x) => {
            x.iter().all(is_integer) && (*op != Binary::Power || is_natural(&x[1]))
        }
        Expr::If(x) => x[1..].iter().all(is_integer),
        Expr::Time | Expr::Schedule(_) | Expr::Lookup(..) => false,
    }
}

pub(super) struct Spelling<'a> {
    pub places: &'a [String],
}

impl Spelling<'_> {
    pub fn condition(&self, expr: &MarkingExpr) -> String {
        match expr {
            Expr::Number(0.0) => "False".into(),
            Expr::Number(_) => "True".into(),
            Expr::Unary(Unary::Not, x) => format!("(!{})", self.condition(x)),
            Expr::Binary(op, x) if let Some(sign) = sign(*op).filter(|_| op.gives_truth()) => {
                let is_logical = matches!(op, Binary::And | Binary::Or);
                let [a, b] =
                    x.each_ref().map(|x| if is_logical { self.condition(x) } else { self.real(x) });
                format!("({a} {sign} {b})")
            }
            _ => format!("({} != 0)", self.real(expr)),
        }
    }

    /// For the count of an arc, whose value is a whole number.
    pub fn integer(&self, expr: &MarkingExpr) -> String {
        if is_integer(expr) { self.real(expr) } else { format!("Round[{}]", self.real(expr)) }
    }

    pub fn real(&self, expr: &MarkingExpr) -> String {
        match expr {
            _ if expr.is_comparison() => format!("If[{}, 1, 0]", self.condition(expr)),
            Expr::Number(value) if *value < 0.0 => format!("({})", number(*value)),
            Expr::Number(value) => number(*value),
            Expr::Leaf(place) => format!("#{}", self.places[*place as usize]),
            Expr::Unary(Unary::Negate, x) => format!("(-{})", self.real(x)),
            Expr::Unary(op, x) => format!("{op:?}[{}]", self.real(x)),
            Expr::If(x) => {
                format!("If[{}, {}, {}]", self.condition(&x[0]), self.real(&x[1]), self.real(&x[2]))
            }
            Expr::Binary(op, x) => self.operation(*op, x),
            Expr::Time | Expr::Schedule(_) | Expr::Lookup(..) => {
                unreachable!("what reads the clock is refused before it is spelt")
            }
        }
    }

    fn operation(&self, op: Binary, sides: &[MarkingExpr; 2]) -> String {
        let [a, b] = sides.each_ref().map(|side| self.real(side));
        // Between integers, a quotient and a power with a negative exponent would be truncated.
        let as_real =
            || if sides.iter().all(is_integer) { format!("(1.0 * {a})") } else { a.clone() };
        match (op, sign(op)) {
            (Binary::Divide, _) => format!("Fract[{}, {b}]", as_real()),
            (Binary::Power, _) if is_natural(&sides[1]) => format!("Pow[{a}, {b}]"),
            (Binary::Power, _) => format!("Pow[{}, {b}]", as_real()),
            (Binary::Remainder, _) if sides.iter().all(is_natural) => format!("Mod[{a}, {b}]"),
            // `Mod` has the sign of the dividend, and our remainder that of the divisor.
            (Binary::Remainder, _) => format!("Mod[Mod[{a}, {b}] + {b}, {b}]"),
            (_, Some(sign)) => format!("({a} {sign} {b})"),
            (_, None) => format!("{op:?}[{a}, {b}]"),
        }
    }
}
