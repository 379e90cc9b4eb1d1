//! What a transition reads from the marking at the start of a round.

use super::fault::Cause;
use crate::net::delay::not_negative;
use crate::net::expr::holds;
use crate::plan::Plan;
use crate::plan::sampler::Sampler;

/// The fewest ticks in a usual delay for which rounding does not show in the results.
const MIN_TICKS: f64 = 1e4;

/// The values that a transition keeps for a round.
#[derive(Debug, Clone)]
pub(crate) struct Terms {
    /// Its own factor of the conflict weight.
    pub weight: f64,
    /// Its delay, if that reads the marking.
    pub sampler: Option<Sampler>,
}

impl Terms {
    /// The terms of a transition that has its tokens and a server, or `None` if its guard fails.
    pub fn read(
        plan: &Plan,
        number: u32,
        tokens: &impl Fn(&u32) -> f64,
    ) -> Result<Option<Self>, Cause> {
        let bad = |cause: String| Cause::BadValue(number, cause);
        let transition = plan.model.transition(number);
        match transition.guard.as_ref().map_or(1.0, |guard| guard.eval(tokens)) {
            value if value.is_nan() => return Err(bad("its guard is not a number".into())),
            value if !holds(value) => return Ok(None),
            _ => {}
        }
        let weight = transition.weight.eval(tokens);
        not_negative("the weight", weight).map_err(bad)?;
        if plan.sampler(number).is_some() {
            return Ok(Some(Self { weight, sampler: None }));
        }
        let delay = plan.model.timing(number).given(tokens).map_err(bad)?;
        match delay.usual() {
            Some((length, _)) if length * plan.clock.scale() < MIN_TICKS => {
                Err(Cause::ClockTooCoarse(number, length))
            }
            _ => Ok(Some(Self { weight, sampler: Some(Sampler::new(&delay, plan.clock)) })),
        }
    }
}

/// The firings that `tokens` allow along an arc. It is out of line so that a caller's test for a
/// count of 1 is not compiled into a division.
#[inline(never)]
pub(crate) fn divide(tokens: u64, count: u32) -> u64 {
    tokens / u64::from(count)
}
