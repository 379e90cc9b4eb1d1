//! Simulated time as a whole number of ticks.
//!
//! Whole numbers make ties exact, and make sums over time the same in any order of addition.

use crate::net::Delay;
use crate::net::math::powi;

pub(crate) type Tick = u64;

/// The latest time that a run can reach. No delay is longer, so their sum never overflows.
pub(crate) const LAST_TICK: Tick = i64::MAX as Tick - 1;
pub(crate) const NEVER: Tick = Tick::MAX;

/// Nets with ordinary delays all get this power of ten as their scale, so that a change to one
/// delay leaves the rounding of the others alone.
const USUAL_EXPONENT: i32 = 8;
/// The ticks in the shortest usual delay, at least and at most.
const RESOLUTION: (f64, f64) = (1e6, 1e9);
/// The resolution may rise this far to hold constants exactly.
const EXACT_RESOLUTION: f64 = 1e13;

/// Converts between the net's unit of time and ticks.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Clock {
    /// Ticks in one unit.
    scale: f64,
}

/// What a clock has to cover beyond the delays that are written in the net.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Span {
    /// A length of time that must be many ticks.
    pub shortest: f64,
    /// A time that must be within reach.
    pub latest: f64,
}

impl Default for Span {
    fn default() -> Self {
        Self { shortest: f64::INFINITY, latest: 0.0 }
    }
}

fn is_whole(ticks: f64) -> bool {
    (ticks - ticks.round()).abs() <= ticks * 4.0 * f64::EPSILON
}

/// The denominator of `value` without its twos and fives, if `value` is a simple fraction.
fn odd_denominator(value: f64) -> Option<f64> {
    let (mut before, mut denominator, mut rest) = (0.0, 1.0, value);
    while !is_whole(value * denominator) {
        rest = 1.0 / rest.fract();
        (before, denominator) = (denominator, rest.floor() * denominator + before);
        if denominator > 1e6 {
            return None;
        }
    }
    for factor in [2.0, 5.0] {
        while denominator % factor == 0.0 {
            denominator /= factor;
        }
    }
    Some(denominator)
}

impl Clock {
    /// The clock for a net whose shortest usual delay is `shortest`.
    pub fn fit<'a>(delays: impl Iterator<Item = &'a Delay>, shortest: f64, span: Span) -> Self {
        let shortest = shortest.min(span.shortest).clamp(1e-290, 1e290);
        let mut exponent = USUAL_EXPONENT;
        while shortest * powi(10.0, exponent) > RESOLUTION.1 {
            exponent -= 1;
        }
        while shortest * powi(10.0, exponent) < RESOLUTION.0 {
            exponent += 1;
        }
        let mut scale = powi(10.0, exponent);
        for value in delays.flat_map(Delay::exact_values) {
            if is_whole(value * scale) {
                continue;
            }
            let odd = [Some(1.0), odd_denominator(value)].into_iter().flatten();
            let scales =
                odd.flat_map(|odd| (0..8).map(move |digits| scale * odd * powi(10.0, digits)));
            let mut allowed = scales.filter(|scale| shortest * scale <= EXACT_RESOLUTION);
            match allowed.find(|scale| value * scale < 1e14 && is_whole(value * scale)) {
                Some(finer) => scale = finer,
                // It has to be rounded, so round it finely.
                None => {
                    while shortest * scale < 10.0 * RESOLUTION.1 {
                        scale *= 10.0;
                    }
                }
            }
        }
        while span.latest * scale >= LAST_TICK as f64 {
            scale /= 10.0;
        }
        Self { scale }
    }

    pub fn scale(self) -> f64 {
        self.scale
    }

    /// A delay in ticks. One that is above 0 is at least a tick.
    pub fn delay(self, length: f64) -> Tick {
        if length == 0.0 { 0 } else { nearest_tick(length * self.scale) }
    }

    /// The last tick that is not after `time`, or `None` beyond the clock's reach.
    pub fn tick_at(self, time: f64) -> Option<Tick> {
        let ticks = time * self.scale;
        let tick = if is_whole(ticks) { ticks.round() } else { ticks.floor() };
        (tick < LAST_TICK as f64).then_some(tick as Tick)
    }

    pub fn holds_exactly(self, length: f64) -> bool {
        is_whole(length * self.scale)
    }

    pub fn time(self, ticks: Tick) -> f64 {
        ticks as f64 / self.scale
    }
}

/// Rounds a positive length in ticks to a whole number from 1 up.
#[inline(always)]
pub(crate) fn nearest_tick(ticks: f64) -> Tick {
    ((ticks + 0.5) as i64).max(1) as Tick
}

#[cfg(test)]
mod tests {
    use super::*;

    fn clock(constants: &[f64]) -> Clock {
        let delays: Vec<_> = constants.iter().map(|&value| Delay::Constant(value)).collect();
        Clock::fit(delays.iter(), constants[0], Span::default())
    }

    #[test]
    fn decimals_and_simple_fractions_add_up_exactly() {
        for [a, b, sum] in [
            [0.1, 0.2, 0.3],
            [1.0 / 3.0, 2.0 / 3.0, 1.0],
            [1.0 / 365.0, 1.0 / 7.0, 372.0 / 2555.0],
            [0.123456789012, 1.0, 1.123456789012],
            [1e-12, 2e-12, 3e-12],
            [1e12, 1e12 + 1.0, 2e12 + 1.0],
        ] {
            let clock = clock(&[a, b, sum]);
            assert!([a, b, sum].iter().all(|&length| clock.holds_exactly(length)), "{a} + {b}");
            assert_eq!(clock.delay(a) + clock.delay(b), clock.delay(sum), "{a} + {b}");
            assert_eq!(clock.tick_at(sum), Some(clock.delay(sum)));
        }
    }

    #[test]
    fn a_clock_stretches_to_the_latest_time_asked_for() {
        assert_eq!(clock(&[1.0]).tick_at(1e15), None);
        let span = Span { latest: 1e15, ..Span::default() };
        assert_eq!(Clock::fit([].iter(), 1.0, span).tick_at(1e15), Some(10u64.pow(18)));
    }
}
