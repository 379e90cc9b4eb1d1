//! Arithmetic over leaves of any kind: places in a guard, statistics in a measure.

use std::sync::Arc;

use super::math;
use super::schedule::{Lookup, Schedule};

/// [`Expr::join`] joins up to this many terms from left to right.
pub(crate) const SHORT_LIST: usize = 8;

/// An expression whose names are resolved and whose constant parts are folded.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Expr<L> {
    Number(f64),
    Leaf(L),
    Unary(Unary, Box<Self>),
    Binary(Binary, Box<[Self; 2]>),
    If(Box<[Self; 3]>),
    /// The simulated time.
    Time,
    Schedule(Arc<Schedule>),
    /// A schedule in a plan, where a leaf counts the changes so far.
    Lookup(Arc<Lookup>, L),
}

/// An expression of the marking: each leaf is the number of a place.
pub(crate) type MarkingExpr = Expr<u32>;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Unary {
    Negate,
    Not,
    Floor,
    Ceil,
    Abs,
    Sqrt,
    Exp,
    Log,
    Sin,
    Cos,
    Tan,
    Asin,
    Acos,
    Atan,
    Factorial,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Binary {
    Add,
    Multiply,
    Divide,
    Remainder,
    Power,
    Less,
    AtMost,
    Equal,
    Unequal,
    AtLeast,
    Greater,
    And,
    Or,
    Min,
    Max,
    Binomial,
}

/// Whether a value counts as true.
#[inline]
pub(crate) fn holds(value: f64) -> bool {
    value != 0.0 && !value.is_nan()
}

impl Unary {
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Negate => 0.0 - x,
            Self::Not if x.is_nan() => x,
            Self::Not => f64::from(x == 0.0),
            Self::Floor => x.floor(),
            Self::Ceil => x.ceil(),
            Self::Abs => x.abs(),
            Self::Sqrt => x.sqrt(),
            Self::Exp => math::exp(x),
            Self::Log => math::ln(x),
            Self::Sin => math::sin(x),
            Self::Cos => math::cos(x),
            Self::Tan => math::tan(x),
            Self::Asin => math::asin(x),
            Self::Acos => math::acos(x),
            Self::Atan => math::atan(x),
            Self::Factorial if x >= 0.0 && x.fract() == 0.0 => {
                statrs::function::factorial::factorial(x as u64)
            }
            Self::Factorial => f64::NAN,
        }
    }
}

impl Binary {
    /// An undefined operand makes the result undefined, unless the other one settles it alone.
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,

            Self::Multiply => a * b,
            Self::Divide => a / b,
            Self::And if a == 0.0 || b == 0.0 => 0.0,
            Self::Or if holds(a) || holds(b) => 1.0,
            _ if a.is_nan() || b.is_nan() => f64::NAN,
            // The sign follows the divisor, so that `(i - 1) % n` goes round a ring.
            Self::Remainder => match a % b {
                rest if rest != 0.0 && (rest < 0.0) != (b < 0.0) => rest + b,
                rest => rest + 0.0,
            },
            Self::Power => math::pow(a, b),
            Self::Less => f64::from(a < b),
            Self::AtMost => f64::from(a <= b),
            Self::Equal => f64::from(a == b),
            Self::Unequal => f64::from(a != b),
            Self::AtLeast => f64::from(a >= b),
            Self::Greater => f64::from(a > b),
            Self::And => 1.0,
            Self::Or => 0.0,
            // Unlike `f64::min`, this says which of two zeros it gives.
            Self::Min if b < a => b,
            Self::Max if a < b => b,
            Self::Min | Self::Max => a,
            Self::Binomial if b < 0.0 || b.fract() != 0.0 => f64::NAN,
            Self::Binomial if (0.0..b).contains(&a) => 0.0,
            // Beyond a thousand factors it has overflowed.
            Self::Binomial => (0..b.min(a - b).clamp(0.0, 1100.0) as u32)
                .map(f64::from)
                .fold(1.0, |ways, i| ways * (a - i) / (i + 1.0)),
        }
    }

    pub fn gives_truth(self) -> bool {
        use Binary::*;
        matches!(self, Less | AtMost | Equal | Unequal | AtLeast | Greater | And | Or)
    }
}

/// The value of `if(condition, yes, no)`.
pub(crate) fn choose(condition: f64, yes: impl FnOnce() -> f64, no: impl FnOnce() -> f64) -> f64 {
    match condition {
        0.0 => no(),
        _ if condition.is_nan() => condition,
        _ => yes(),
    }
}

impl<L> Expr<L> {
    pub fn unary(op: Unary, x: Self) -> Self {
        match x {
            Self::Number(x) => Self::Number(op.apply(x)),
            x => Self::Unary(op, Box::new(x)),
        }
    }

    pub fn binary(op: Binary, a: Self, b: Self) -> Self {
        match (a, b) {
            (Self::Number(a), Self::Number(b)) => Self::Number(op.apply(a, b)),
            (a, b) => Self::Binary(op, Box::new([a, b])),
        }
    }

    /// Joins terms with an associative operator. Long lists become balanced trees, which keeps
    /// recursion shallow and lets one changed leaf be followed up in logarithmic time.
    pub fn join(op: Binary, mut terms: Vec<Self>) -> Option<Self> {
        while terms.len() > SHORT_LIST {
            let mut rest = std::mem::take(&mut terms).into_iter();
            while let Some(a) = rest.next() {
                terms.push(match rest.next() {
                    Some(b) => Self::binary(op, a, b),
                    None => a,
                });
            }
        }
        terms.into_iter().reduce(|a, b| Self::binary(op, a, b))
    }

    pub fn constant(&self) -> Option<f64> {
        match self {
            Self::Number(x) => Some(*x),
            _ => None,
        }
    }

    /// Whether its last operation is a comparison or a logical one.
    pub fn is_comparison(&self) -> bool {
        matches!(self, Self::Unary(Unary::Not, _))
            || matches!(self, Self::Binary(op, _) if op.gives_truth())
    }

    /// Whether the value is always 0 or 1, given which leaves are.
    pub fn is_condition(&self, leaf: &impl Fn(&L) -> bool) -> bool {
        let all = |parts: &[Self]| parts.iter().all(|part| part.is_condition(leaf));
        match self {
            Self::Leaf(x) => leaf(x),
            Self::Number(x) => *x == 0.0 || *x == 1.0,
            Self::If(x) => all(&x[1..]),
            Self::Binary(Binary::Multiply | Binary::Min | Binary::Max, x) => all(&x[..]),
            Self::Binary(Binary::Add, x) => {
                matches!(&**x, [Self::Number(1.0), Self::Unary(Unary::Negate, x)] if x.is_condition(leaf))
            }
            _ => self.is_comparison(),
        }
    }

    /// What reads the clock is undefined here.
    #[inline]
    pub fn eval(&self, leaf: &impl Fn(&L) -> f64) -> f64 {
        self.eval_at(f64::NAN, leaf)
    }

    pub fn eval_at(&self, time: f64, leaf: &impl Fn(&L) -> f64) -> f64 {
        let of = |part: &Self| part.eval_at(time, leaf);
        match self {
            Self::Number(x) => *x,
            Self::Leaf(x) => leaf(x),
            Self::Unary(op, x) => op.apply(of(x)),
            Self::Binary(op, x) => op.apply(of(&x[0]), of(&x[1])),
            Self::If(x) => choose(of(&x[0]), || of(&x[1]), || of(&x[2])),
            Self::Time => time,
            Self::Schedule(schedule) => schedule.at(time),
            Self::Lookup(lookup, changes) => lookup.after(leaf(changes) as u64),
        }
    }

    /// Its operands.
    pub fn parts(&self) -> &[Self] {
        match self {
            Self::Unary(_, x) => std::slice::from_ref(x),
            Self::Binary(_, x) => &x[..],
            Self::If(x) => &x[..],
            _ => &[],
        }
    }

    pub fn parts_mut(&mut self) -> &mut [Self] {
        match self {
            Self::Unary(_, x) => std::slice::from_mut(x),
            Self::Binary(_, x) => &mut x[..],
            Self::If(x) => &mut x[..],
            _ => &mut [],
        }
    }

    /// Whether it or an expression within it passes a test.
    pub fn contains(&self, test: &impl Fn(&Self) -> bool) -> bool {
        test(self) || self.parts().iter().any(|part| part.contains(test))
    }

    pub fn reads_time(&self) -> bool {
        self.contains(&|x| matches!(x, Self::Time))
    }

    /// Whether it has `time` or a schedule in it.
    pub fn reads_clock(&self) -> bool {
        self.contains(&|x| matches!(x, Self::Time | Self::Schedule(_) | Self::Lookup(..)))
    }

    /// For an expression that is looked at only when something changes, here in `user`: each
    /// comparison of `time` with a number becomes a schedule, and any other `time` is refused.
    pub fn without_time(mut self, user: &str) -> Result<Self, String> {
        self.turn_comparisons_into_steps();
        match self.reads_time() {
            true => Err(format!(
                "in {user}, `time` can only be compared with a number, as in `time > 10`; use a `schedule` for other patterns"
            )),
            false => Ok(self),
        }
    }

    fn turn_comparisons_into_steps(&mut self) {
        use Binary::{AtLeast, AtMost, Greater, Less};
        let Self::Binary(op @ (Less | AtMost | AtLeast | Greater), sides) = self else {
            return self.parts_mut().iter_mut().for_each(Self::turn_comparisons_into_steps);
        };
        let (moment, later) = match **sides {
            [Self::Time, Self::Number(moment)] => (moment, op.apply(1.0, 0.0)),
            [Self::Number(moment), Self::Time] => (moment, op.apply(0.0, 1.0)),
            _ => return sides.iter_mut().for_each(Self::turn_comparisons_into_steps),
        };
        if moment <= 0.0 {
            *self = Self::Number(later);
        } else if let Ok(step) = Schedule::new(vec![(0.0, 1.0 - later), (moment, later)], None) {
            *self = Self::Schedule(Arc::new(step));
        }
    }

    pub fn for_each_leaf<'a>(&'a self, visit: &mut impl FnMut(&'a L)) {
        match self {
            Self::Leaf(x) | Self::Lookup(_, x) => visit(x),
            _ => self.parts().iter().for_each(|x| x.for_each_leaf(visit)),
        }
    }

    /// Splits `factor * self` into a sum, and visits each term with its coefficient.
    pub fn for_each_term<'a>(&'a self, factor: f64, visit: &mut impl FnMut(f64, &'a Self)) {
        let Self::Binary(op, operands) = self else {
            return match self {
                Self::Unary(Unary::Negate, x) => x.for_each_term(-factor, visit),
                _ => visit(factor, self),
            };
        };
        match (op, &**operands) {
            (Binary::Add, [a, b]) => {
                a.for_each_term(factor, visit);
                b.for_each_term(factor, visit);
            }
            (Binary::Multiply, [Self::Number(c), x] | [x, Self::Number(c)]) => {
                x.for_each_term(factor * c, visit);
            }
            (Binary::Divide, [x, Self::Number(c)]) => x.for_each_term(factor / c, visit),
            _ => visit(factor, self),
        }
    }
}

/// The distinct places that some expressions read, in ascending order.
pub(crate) fn places_read<'a>(exprs: impl IntoIterator<Item = &'a MarkingExpr>) -> Vec<u32> {
    let mut places = Vec::new();
    for expr in exprs {
        expr.for_each_leaf(&mut |&place| places.push(place));
    }
    places.sort_unstable();
    places.dedup();
    places
}
