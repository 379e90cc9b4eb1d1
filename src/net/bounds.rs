//! Interval arithmetic: bounds on an expression over a stretch of time.
//!
//! The bounds may be wider than the values, but those of a shorter stretch are never wider than
//! those of one that contains it. Where a value may be undefined, they hold for the others.

use std::f64::consts::{FRAC_PI_2, PI, TAU};

use super::expr::{Binary, Expr, Unary};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Bounds {
    pub low: f64,
    pub high: f64,
}

impl Bounds {
    const ANY: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    pub fn new(low: f64, high: f64) -> Self {
        if low <= high { Self { low, high } } else { Self::ANY }
    }

    fn exactly(value: f64) -> Self {
        Self::new(value, value)
    }

    fn around(values: impl IntoIterator<Item = f64>) -> Self {
        values.into_iter().map(Self::exactly).reduce(Self::or).unwrap_or(Self::ANY)
    }

    fn or(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    pub fn is_point(self) -> bool {
        self.low == self.high
    }

    fn has(self, value: f64) -> bool {
        (self.low..=self.high).contains(&value)
    }

    /// Whether it has `phase` plus some multiple of `period`.
    fn has_any(self, phase: f64, period: f64) -> bool {
        self.high - self.low >= period
            || ((self.low - phase) / period).ceil() <= (self.high - phase) / period
    }

    fn truth(is_sure: bool, is_possible: bool) -> Self {
        Self { low: is_sure.into(), high: is_possible.into() }
    }

    fn as_truth(self) -> Self {
        Self::truth(!self.has(0.0), self != Self::exactly(0.0))
    }

    fn unary(self, op: Unary) -> Self {
        let at_ends = |x: Self| Self::around([x.low, x.high].map(|end| op.apply(end)));
        let within = |low: f64, high: f64| Self::new(self.low.max(low), self.high.min(high));
        let wave = |crest: f64| {
            let ends = if self.high - self.low < TAU { at_ends(self) } else { Self::ANY };
            Self {
                low: if self.has_any(crest + PI, TAU) { -1.0 } else { ends.low },
                high: if self.has_any(crest, TAU) { 1.0 } else { ends.high },
            }
        };
        match op {
            _ if self.is_point() => Self::exactly(op.apply(self.low)),
            Unary::Negate | Unary::Floor | Unary::Ceil | Unary::Exp | Unary::Atan => at_ends(self),
            Unary::Not => at_ends(self.as_truth()),
            Unary::Abs if self.has(0.0) => at_ends(self).or(Self::exactly(0.0)),
            Unary::Abs => at_ends(self),
            Unary::Sqrt | Unary::Log => at_ends(within(0.0, f64::INFINITY)),
            Unary::Asin | Unary::Acos => at_ends(within(-1.0, 1.0)),
            Unary::Sin => wave(FRAC_PI_2),
            Unary::Cos => wave(0.0),
            Unary::Tan if self.has_any(FRAC_PI_2, PI) => Self::ANY,
            Unary::Tan => at_ends(self),
            Unary::Factorial => Self::new(1.0, op.apply(self.high.ceil())),
        }
    }

    fn binary(self, op: Binary, other: Self) -> Self {
        let (a, b) = (self, other);
        let at_corners = |a: Self, apply: &dyn Fn(f64, f64) -> f64| {
            let corners = [(a.low, b.low), (a.low, b.high), (a.high, b.low), (a.high, b.high)];
            Self::around(corners.map(|(x, y)| apply(x, y)))
        };
        let monotone = |a: Self| at_corners(a, &|x, y| op.apply(x, y));
        match op {
            _ if a.is_point() && b.is_point() => Self::exactly(op.apply(a.low, b.low)),
            Binary::Add => Self::new(a.low + b.low, a.high + b.high),
            // An infinite end stands for large numbers, and 0 times those is 0.
            Binary::Multiply => {
                at_corners(a, &|x, y| if x == 0.0 || y == 0.0 { 0.0 } else { x * y })
            }
            Binary::Divide if b.has(0.0) => Self::ANY,
            Binary::Divide => a.binary(Binary::Multiply, Self::new(1.0 / b.high, 1.0 / b.low)),
            Binary::Remainder if b.is_point() && a.high - a.low < b.low.abs() => {
                let (first, last) = (op.apply(a.low, b.low), op.apply(a.high, b.low));
                if first <= last { Self::new(first, last) } else { b.or(Self::exactly(0.0)) }
            }
            Binary::Remainder => b.or(Self::exactly(0.0)),
            Binary::Power if a.low >= 0.0 => monotone(a),
            Binary::Power if !b.is_point() || (b.low < 0.0 && a.has(0.0)) => Self::ANY,
            Binary::Power if b.low.fract() != 0.0 => monotone(Self::new(0.0, a.high)),
            Binary::Power if a.has(0.0) => monotone(a).or(monotone(Self::exactly(0.0))),
            Binary::Power | Binary::Min | Binary::Max => monotone(a),
            Binary::Less | Binary::AtMost | Binary::AtLeast | Binary::Greater => monotone(a),
            Binary::Equal => Self::truth(false, a.low <= b.high && b.low <= a.high),
            Binary::Unequal => Self::truth(a.low > b.high || b.low > a.high, true),
            Binary::And => a.as_truth().binary(Binary::Min, b.as_truth()),
            Binary::Or => a.as_truth().binary(Binary::Max, b.as_truth()),
            Binary::Binomial if b.is_point() && a.low >= 0.0 => monotone(a),
            Binary::Binomial => Self::ANY,
        }
    }
}

impl<L> Expr<L> {
    /// Bounds on its values at these times, while the leaves keep theirs.
    pub fn bounds(&self, times: Bounds, leaf: &impl Fn(&L) -> f64) -> Bounds {
        let of = |part: &Self| part.bounds(times, leaf);
        match self {
            Self::Number(_) | Self::Leaf(_) | Self::Lookup(..) => Bounds::exactly(self.eval(leaf)),
            Self::Time => times,
            Self::Schedule(schedule) => {
                let (low, high) = schedule.range(times.low, times.high);
                Bounds { low, high }
            }
            Self::Unary(op, x) => of(x).unary(*op),
            Self::Binary(op, x) => of(&x[0]).binary(*op, of(&x[1])),
            Self::If(x) => match of(&x[0]).as_truth() {
                Bounds { low: 1.0, .. } => of(&x[1]),
                Bounds { high: 0.0, .. } => of(&x[2]),
                _ => of(&x[1]).or(of(&x[2])),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::formula::{Scope, parse};
    use crate::net::model::Model;

    #[test]
    fn bounds_hold_the_values_and_shrink_with_the_stretch() {
        let formulas = [
            "sin(time) * cos(2 * time - 1)",
            "abs(time - 3) ^ 1.5 + (time - 4) ^ 2 - (time - 2) ^ 3",
            "1 / (time - 2.1) + 1 / (-1 - time) + (time - 5.1) ^ -2",
            "tan(time) + atan(time) + asin(time / 4 - 1) + acos(time / 8)",
            "(time % 1.7) + (time % -2.3) + floor(time) * ceil(-time)",
            "if(time > 2 && time <= 5 || floor(time) == 7, sqrt(time - 1), -log(time))",
            "min(time, 3) * max(2 - time, -1) + !(floor(time) != 4) + 0.5 ^ time",
            "schedule(1: 2, 2: -3, period = 2.5) * exp(-time)",
            "binomial(floor(time), 2) + factorial(floor(time))",
        ];
        for text in formulas {
            let expr = Scope::new(&Model::default()).marking(&parse(text).unwrap()).unwrap();
            let bounds = |from: f64, to: f64| expr.bounds(Bounds::new(from, to), &|_| 0.0);
            for (start, width) in (0..64).flat_map(|x| [0.01, 0.4, 3.0].map(|w| (x, w))) {
                let from = 0.013 + f64::from(start) / 8.0;
                let (outer, inner) = (bounds(from, from + width), bounds(from, from + width / 2.0));
                let slack = 1e-9 * (1.0 + outer.low.abs().max(outer.high.abs()));
                for step in 0..=20 {
                    let value = expr.eval_at(from + width * f64::from(step) / 20.0, &|_| 0.0);
                    let is_inside = outer.low - slack <= value && value <= outer.high + slack;
                    assert!(value.is_nan() || is_inside, "{text} from {from}: {value} {outer:?}");
                }
                assert!(inner == Bounds::ANY || outer.or(inner) == outer, "{text} from {from}");
            }
        }
    }
}
