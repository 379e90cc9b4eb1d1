//! Rates that grow with the number of ways to pick the tokens of a firing.

use super::delay::Delay;
use super::delay_form::Form;
use super::expr::{Binary, Expr, MarkingExpr};
use super::timing::Timing;

/// `constant` times binomial(tokens, count) for each place and count.
pub(crate) fn rate(
    constant: MarkingExpr,
    reactants: impl IntoIterator<Item = (u32, MarkingExpr)>,
) -> MarkingExpr {
    let ways = |(place, count)| Expr::binary(Binary::Binomial, Expr::Leaf(place), count);
    let factors = [constant].into_iter().chain(reactants.into_iter().map(ways));
    Expr::join(Binary::Multiply, factors.collect()).expect("the constant is a factor")
}

/// The rate of an exponential delay, or the constant of a `mass_action` one.
pub(super) fn constant_of(timing: &Timing) -> Option<MarkingExpr> {
    match timing {
        Timing::Fixed(Delay::Exponential { mean }) => Some(Expr::Number(mean.recip())),
        Timing::Varying { form, arguments } if form.is_rate() || *form == Form::MASS_ACTION => {
            Some(arguments[0].clone())
        }
        Timing::Varying { arguments, .. } if timing.is_exponential() => {
            Some(Expr::binary(Binary::Divide, Expr::Number(1.0), arguments[0].clone()))
        }
        _ => None,
    }
}
