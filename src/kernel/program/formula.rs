//! Expressions of the marking. They have the values that [`MarkingExpr::eval`] gives, to the bit.
//!
//! Most cannot be anything but a finite number. The lowering finds that out, and leaves the tests
//! for an undefined value out of them.

use super::lowering::Lowering;
use crate::kernel::machine::{Comparison, ExactFunction, Likelihood, Machine, Program};
use crate::kernel::state::State;
use crate::kernel::state::layout::Operand;
use crate::net::expr::{Binary, Expr, MarkingExpr, Unary};

/// The operations that a program does not spell out.
const UNARY_CALLS: [Unary; 9] = {
    use Unary::*;
    [Exp, Log, Sin, Cos, Tan, Asin, Acos, Atan, Factorial]
};
const BINARY_CALLS: [Binary; 3] = [Binary::Remainder, Binary::Power, Binary::Binomial];

#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) enum Formula {
    Number(Operand),
    Tokens {
        place: Operand,
        may_be_huge: bool,
    },
    /// 1 or 0.
    Truth(Box<Condition>),
    Square(Box<Self>),
    Unary(Unary, Box<Self>),
    Binary {
        op: Binary,
        sides: Box<[Self; 2]>,
        are_finite: bool,
    },
    If(Box<Condition>, Box<[Self; 2]>),
    /// An `if` whose test may be undefined.
    Choose(Box<[Self; 3]>),
    Time,
    /// The number of a lookup of the plan, and the place that it reads.
    Lookup(Operand, Operand),
}

/// A formula that is never undefined, as a truth value.
#[derive(Debug, PartialEq, Eq, Hash)]
pub(crate) enum Condition {
    /// The tokens of a place against a whole number.
    Tokens {
        op: Binary,
        place: Operand,
        number: Operand,
    },
    Compare(Binary, [Formula; 2]),
    Not(Box<Self>),
    And(Box<[Self; 2]>),
    Or(Box<[Self; 2]>),
    NotZero(Formula),
}

/// A formula, and a bound on its size that is infinite if it may be anything.
type Bounded = (Formula, f64);

fn is_comparison(op: Binary) -> bool {
    use Binary::*;
    matches!(op, Less | AtMost | Equal | Unequal | AtLeast | Greater)
}

fn truth(condition: Condition) -> Bounded {
    (Formula::Truth(Box::new(condition)), 1.0)
}

impl Formula {
    pub fn lower<P: Program>(lowering: &mut Lowering<'_, P>, expr: &MarkingExpr) -> Self {
        Self::bounded(lowering, expr).0
    }

    /// As a condition, unless it may be undefined.
    pub fn lower_test<P: Program>(
        lowering: &mut Lowering<'_, P>,
        expr: &MarkingExpr,
    ) -> Result<Condition, Self> {
        let (formula, bound) = Self::bounded(lowering, expr);
        if bound.is_finite() { Ok(formula.into_condition()) } else { Err(formula) }
    }

    pub fn into_condition(self) -> Condition {
        match self {
            Self::Truth(condition) => *condition,
            other => Condition::NotZero(other),
        }
    }

    fn bounded<P: Program>(lowering: &mut Lowering<'_, P>, expr: &MarkingExpr) -> Bounded {
        match expr {
            Expr::Number(number) => {
                let bound = if number.is_nan() { f64::INFINITY } else { number.abs() };
                (Self::Number(lowering.writer.number(*number)), bound)
            }
            Expr::Leaf(place) => {
                let may_be_huge = lowering.facts(*place).may_overflow;
                let place = lowering.writer.address(lowering.place(*place));
                (Self::Tokens { place, may_be_huge }, u64::MAX as f64)
            }
            Expr::Unary(op, x) => {
                let (x, bound) = Self::bounded(lowering, x);
                let bound = match op {
                    Unary::Not if bound.is_finite() => {
                        return truth(Condition::Not(Box::new(x.into_condition())));
                    }
                    Unary::Negate | Unary::Floor | Unary::Ceil | Unary::Abs => bound + 1.0,
                    _ => f64::INFINITY,
                };
                (Self::Unary(*op, Box::new(x)), bound)
            }
            Expr::Time => (Self::Time, f64::MAX),
            Expr::Lookup(lookup, place) => {
                let number = lowering.writer.plain(lookup.number);
                (
                    Self::Lookup(number, lowering.writer.address(lowering.place(*place))),
                    lookup.largest,
                )
            }
            // A plan that still has one here is never run.
            Expr::Schedule(_) => Self::bounded(lowering, &Expr::Number(f64::NAN)),
            Expr::Binary(op, sides) => Self::bounded_binary(lowering, *op, sides),
            Expr::If(parts) => {
                let test = Self::lower_test(lowering, &parts[0]);
                let [(yes, a), (no, b)] = [1, 2].map(|at| Self::bounded(lowering, &parts[at]));
                match test {
                    Ok(test) => (Self::If(Box::new(test), Box::new([yes, no])), a.max(b)),
                    Err(test) => (Self::Choose(Box::new([test, yes, no])), f64::INFINITY),
                }
            }
        }
    }

    fn bounded_binary<P: Program>(
        lowering: &mut Lowering<'_, P>,
        op: Binary,
        sides: &[MarkingExpr; 2],
    ) -> Bounded {
        match (op, sides) {
            // The usual factor of a mass-action rate.
            (Binary::Binomial, [x @ Expr::Leaf(_), Expr::Number(1.0)]) => {
                return Self::bounded(lowering, x);
            }
            (Binary::Power, [x, Expr::Number(2.0)]) => {
                let (x, bound) = Self::bounded(lowering, x);
                return (Self::Square(Box::new(x)), bound * bound);
            }
            (_, &[Expr::Leaf(place), Expr::Number(number)])
                if is_comparison(op) && f64::from(number as u32) == number =>
            {
                let place = lowering.writer.address(lowering.place(place));
                let number = lowering.writer.plain(number as u32);
                return truth(Condition::Tokens { op, place, number });
            }
            _ => {}
        }
        let [(left, a), (right, b)] = sides.each_ref().map(|side| Self::bounded(lowering, side));
        let (are_finite, both) = (a.is_finite() && b.is_finite(), [left, right]);
        // Rounding is monotone, so the same operation on the bounds gives a bound.
        let bound = match (op, &sides[1]) {
            _ if !are_finite => f64::INFINITY,
            _ if is_comparison(op) => return truth(Condition::Compare(op, both)),
            (Binary::And, _) => {
                return truth(Condition::And(Box::new(both.map(Self::into_condition))));
            }
            (Binary::Or, _) => {
                return truth(Condition::Or(Box::new(both.map(Self::into_condition))));
            }
            (Binary::Add, _) => a + b,
            (Binary::Multiply, _) => a * b,
            (Binary::Min | Binary::Max, _) => a.max(b),
            (Binary::Divide, Expr::Number(_)) if b > 0.0 => a / b,
            (Binary::Remainder, Expr::Number(_)) if b > 0.0 => b,
            _ => f64::INFINITY,
        };
        (Self::Binary { op, sides: Box::new(both), are_finite }, bound)
    }

    pub fn value<M: Machine>(&self, m: &M, row: M::Row) -> M::Real {
        extern "C" fn time<R>(state: &State<R>, _: u64, _: u64, _: u64) -> u64 {
            state.time().to_bits()
        }
        extern "C" fn look_up<R>(state: &State<R>, number: u64, changes: u64, _: u64) -> u64 {
            let nodes = state.plan().schedule_nodes();
            nodes.map_or(0, |nodes| nodes.lookups[number as usize].after(changes).to_bits())
        }
        match self {
            Self::Time => m.bits_to_real(m.serve(time, [m.int(0); 3])),
            Self::Lookup(number, place) => {
                let changes = m.load(m.address(row, *place));
                m.bits_to_real(m.serve(look_up, [m.operand(row, *number), changes, m.int(0)]))
            }
            Self::Number(number) => m.number(row, *number),
            Self::Tokens { place, may_be_huge } => {
                let tokens = m.load(m.address(row, *place));
                if *may_be_huge { m.unsigned_to_real(tokens) } else { m.signed_to_real(tokens) }
            }
            Self::Truth(condition) => flag(m, condition.holds(m, row)),
            Self::Square(x) => {
                let x = x.value(m, row);
                x * x
            }
            Self::Unary(op, x) => unary(m, *op, x.value(m, row)),
            Self::Binary { op, sides, are_finite } => {
                binary(m, *op, [sides[0].value(m, row), sides[1].value(m, row)], *are_finite)
            }
            Self::If(test, ways) => {
                let way = |at: usize| move || ways[at].value(m, row);
                m.branch_real(test.holds(m, row), Likelihood::Even, way(0), way(1))
            }
            Self::Choose(parts) => {
                let test = parts[0].value(m, row);
                let way = |at: usize| move || parts[at].value(m, row);
                let value = m.branch_real(is_zero(m, test), Likelihood::Even, way(2), way(1));
                m.select_real(m.is_nan(test), test, value)
            }
        }
    }
}

impl Condition {
    pub fn holds<M: Machine>(&self, m: &M, row: M::Row) -> M::Bool {
        match self {
            Self::Tokens { op, place, number } => {
                let tokens = m.load(m.address(row, *place));
                let number = m.operand(row, *number);
                match op {
                    Binary::Less => m.below(tokens, number),
                    Binary::AtMost => !m.below(number, tokens),
                    Binary::Equal => m.equal(tokens, number),
                    Binary::Unequal => !m.equal(tokens, number),
                    Binary::AtLeast => !m.below(tokens, number),
                    _ => m.below(number, tokens),
                }
            }
            Self::Compare(op, [a, b]) => compare(m, *op, a.value(m, row), b.value(m, row)),
            Self::Not(x) => !x.holds(m, row),
            Self::And(sides) => sides[0].holds(m, row) & sides[1].holds(m, row),
            Self::Or(sides) => sides[0].holds(m, row) | sides[1].holds(m, row),
            Self::NotZero(x) => holds(m, x.value(m, row)),
        }
    }
}

#[inline(always)]
fn is_zero<M: Machine>(m: &M, x: M::Real) -> M::Bool {
    m.compare(Comparison::Equal, x, m.real(0.0))
}

/// Whether a value counts as true.
#[inline(always)]
pub(crate) fn holds<M: Machine>(m: &M, x: M::Real) -> M::Bool {
    m.compare(Comparison::Less, m.real(0.0), m.apply(ExactFunction::Abs, x))
}

#[inline(always)]
fn flag<M: Machine>(m: &M, truth: M::Bool) -> M::Real {
    m.signed_to_real(m.one_if(truth))
}

#[inline(always)]
fn compare<M: Machine>(m: &M, op: Binary, a: M::Real, b: M::Real) -> M::Bool {
    match op {
        Binary::Less => m.compare(Comparison::Less, a, b),
        Binary::AtMost => m.compare(Comparison::AtMost, a, b),
        Binary::Equal => m.compare(Comparison::Equal, a, b),
        Binary::Unequal => m.compare(Comparison::Unequal, a, b),
        Binary::AtLeast => m.compare(Comparison::AtMost, b, a),
        _ => m.compare(Comparison::Less, b, a),
    }
}

#[inline(always)]
fn unary<M: Machine>(m: &M, op: Unary, x: M::Real) -> M::Real {
    extern "C" fn call<R>(_: &State<R>, op: u64, x: u64, _: u64) -> u64 {
        UNARY_CALLS[op as usize].apply(f64::from_bits(x)).to_bits()
    }
    match op {
        Unary::Negate => m.real(0.0) - x,
        Unary::Not => m.select_real(m.is_nan(x), x, flag(m, is_zero(m, x))),
        Unary::Floor => m.apply(ExactFunction::Floor, x),
        Unary::Ceil => m.apply(ExactFunction::Ceil, x),
        Unary::Abs => m.apply(ExactFunction::Abs, x),
        Unary::Sqrt => m.apply(ExactFunction::Sqrt, x),
        _ => {
            let op = UNARY_CALLS.iter().position(|&other| other == op).expect("it is a call");
            m.bits_to_real(m.serve(call, [m.int(op as u64), m.real_to_bits(x), m.int(0)]))
        }
    }
}

#[inline(always)]
fn binary<M: Machine>(m: &M, op: Binary, [a, b]: [M::Real; 2], are_finite: bool) -> M::Real {
    extern "C" fn call<R>(_: &State<R>, op: u64, a: u64, b: u64) -> u64 {
        BINARY_CALLS[op as usize].apply(f64::from_bits(a), f64::from_bits(b)).to_bits()
    }
    let if_defined = |value: M::Real| {
        let unless_nan = |x, value| m.select_real(m.is_nan(x), m.real(f64::NAN), value);
        if are_finite { value } else { unless_nan(a, unless_nan(b, value)) }
    };
    match op {
        Binary::Add => a + b,
        Binary::Multiply => a * b,
        Binary::Divide => a / b,
        Binary::And => {
            m.select_real(is_zero(m, a) | is_zero(m, b), m.real(0.0), if_defined(m.real(1.0)))
        }
        Binary::Or => {
            m.select_real(holds(m, a) | holds(m, b), m.real(1.0), if_defined(m.real(0.0)))
        }
        Binary::Min => if_defined(m.select_real(m.compare(Comparison::Less, b, a), b, a)),
        Binary::Max => if_defined(m.select_real(m.compare(Comparison::Less, a, b), b, a)),
        _ if is_comparison(op) => if_defined(flag(m, compare(m, op, a, b))),
        _ => {
            let op = BINARY_CALLS.iter().position(|&other| other == op).expect("it is a call");
            m.bits_to_real(m.serve(call, [m.int(op as u64), m.real_to_bits(a), m.real_to_bits(b)]))
        }
    }
}
