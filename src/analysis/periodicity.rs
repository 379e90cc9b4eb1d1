//! How a net depends on the clock in the long run: from when on it repeats, and with what period.

use std::f64::consts::{PI, TAU};

use crate::net::bounds::Bounds;
use crate::net::expr::{Binary, Expr, MarkingExpr, Unary};
use crate::net::math::powi;
use crate::net::measure::Measure;
use crate::net::model::Model;

/// Periods fit together if some multiples differ by less than this share, as with π to six digits.
const TOLERANCE: f64 = 1e-6;
/// A common period is sought up to this many of the longer one.
const MOST_MULTIPLES: u32 = 400;

/// From `settled` on, a value repeats with `period`, but for a steady rise of `slope`.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Pattern {
    pub settled: f64,
    pub period: Option<f64>,
    slope: f64,
}

/// If there is none within reach, the longer one still keeps the batches nearly alike.
fn common_period(a: f64, b: f64) -> f64 {
    let (shorter, longer) = (a.min(b), a.max(b));
    let is_common = |&length: &f64| {
        (length / shorter - (length / shorter).round()).abs() <= TOLERANCE * length / shorter
    };
    (1..=MOST_MULTIPLES).map(|times| f64::from(times) * longer).find(is_common).unwrap_or(longer)
}

impl Pattern {
    fn plus(self, other: Self) -> Self {
        let period = match (self.period, other.period) {
            (Some(a), Some(b)) => Some(common_period(a, b)),
            (a, b) => a.or(b),
        };
        let slope = self.slope + other.slope;
        let slope = if slope.abs() <= 1e-12 * self.slope.abs() { 0.0 } else { slope };
        Self { settled: self.settled.max(other.settled), period, slope }
    }

    fn times(self, factor: f64) -> Self {
        Self { slope: self.slope * factor, ..self }
    }

    /// After a function that repeats each time its argument has risen by `rise`.
    fn wrapped(self, rise: f64) -> Self {
        let period = Some((rise / self.slope).abs()).filter(|x| x.is_normal());
        Self { slope: 0.0, ..self.plus(Self { period, ..Self::default() }) }
    }

    fn of_parts<'a>(mut parts: impl Iterator<Item = &'a MarkingExpr>) -> Option<Self> {
        parts.try_fold(Self::default(), |all, part| {
            Some(all.plus(Self::of(part).filter(|x| x.slope == 0.0)?))
        })
    }

    /// By the form of the expression.
    fn written(expr: &MarkingExpr) -> Option<Self> {
        Some(match expr {
            Expr::Time => Self { slope: 1.0, ..Self::default() },
            Expr::Schedule(schedule) => {
                let (last, period) = (schedule.steps().last()?.0, schedule.period());
                Self { settled: if period.is_none() { last } else { 0.0 }, period, slope: 0.0 }
            }
            Expr::Unary(Unary::Negate, x) => Self::of(x)?.times(-1.0),
            Expr::Unary(Unary::Sin | Unary::Cos, x) => Self::of(x)?.wrapped(TAU),
            Expr::Unary(Unary::Tan, x) => Self::of(x)?.wrapped(PI),
            Expr::Unary(Unary::Floor | Unary::Ceil, x) => {
                Self::of(x).map(|inner| Self { slope: inner.slope, ..inner.wrapped(1.0) })?
            }
            Expr::Binary(op, sides) => match (op, &**sides) {
                (Binary::Add, [a, b]) => Self::of(a)?.plus(Self::of(b)?),
                (Binary::Multiply, [Expr::Number(c), x] | [x, Expr::Number(c)]) => {
                    Self::of(x)?.times(*c)
                }
                (Binary::Divide, [x, Expr::Number(c)]) => Self::of(x)?.times(1.0 / c),
                (Binary::Remainder, [x, Expr::Number(c)]) => Self::of(x)?.wrapped(*c),
                _ => Self::of_parts(sides.iter())?,
            },
            _ => Self::of_parts(expr.parts().iter())?,
        })
    }

    /// `None` if it neither repeats nor comes to rest.
    fn of(expr: &MarkingExpr) -> Option<Self> {
        Self::written(expr).or_else(|| {
            let is_at_rest = |&from: &f64| {
                expr.bounds(Bounds::new(from, f64::INFINITY), &|_| f64::NAN).is_point()
            };
            let settled = (-20..=40).map(|power| powi(2.0, power)).find(is_at_rest)?;
            Some(Self { settled, ..Self::default() })
        })
    }

    /// That of a net and of its long-run measures, or who keeps it from having one.
    pub fn of_net(model: &Model, measures: &[Measure]) -> Result<Self, String> {
        let mut all = Self::default();
        for t in model.transition_numbers() {
            let own = Self::of_parts(model.expressions(t).filter(|x| x.reads_clock()));
            all = all.plus(own.ok_or_else(|| model.transition_names.get(t))?);
        }
        let mut others = Vec::from_iter(&model.stop);
        for measure in measures.iter().filter(|measure| measure.has_steady_state()) {
            measure.formula.for_each_leaf(&mut |statistic| others.extend(statistic.expr()));
        }
        Ok(all.plus(
            Self::of_parts(others.into_iter().filter(|x| x.reads_clock())).unwrap_or_default(),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::net::formula::{Scope, parse};

    fn pattern(text: &str) -> Option<(f64, Option<f64>)> {
        let expr = Scope::new(&Model::default()).marking(&parse(text).unwrap()).unwrap();
        let found = Pattern::of_parts([&expr].into_iter())?;
        Some((found.settled, found.period.map(|period| (period * 1e3).round() / 1e3)))
    }

    #[test]
    fn periods_and_ends_follow_from_the_formula() {
        assert_eq!(pattern("2 + sin(2 * 3.14159265 * (time - 6) / 24)"), Some((0.0, Some(24.0))));
        assert_eq!(
            pattern("(time % 6) * schedule(0: 1, 3: 2, period = 10)"),
            Some((0.0, Some(30.0)))
        );
        assert_eq!(pattern("floor(time / 8) % 3"), Some((0.0, Some(24.0))));
        assert_eq!(pattern("time - 5 * floor(time / 5)"), Some((0.0, Some(5.0))));
        assert_eq!(pattern("schedule(0: 1, 50: 2) + (time % 2)"), Some((50.0, Some(2.0))));
        assert_eq!(pattern("min(time, 100)"), Some((128.0, None)));
        assert_eq!(pattern("1 + time"), None);
        assert_eq!(pattern("sin(time ^ 2)"), None);
    }
}
