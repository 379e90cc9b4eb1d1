//! Simulated time as a whole number of ticks.
//!
//! Whole numbers make ties exact, and make sums over time the same in any order of addition.
//!
//! The engines count ticks in 63 bits. A stiff model needs more, and gets a *long* clock: its kernel
//! still counts in 63 bits, but skips the idle time between events and keeps that sum apart.

use crate::net::Delay;
use crate::net::math::powi;

pub(crate) type Tick = u64;

/// The latest time that a run can reach. No delay is longer, so their sum never overflows.
pub(crate) const LAST_TICK: Tick = i64::MAX as Tick - 1;
pub(crate) const NEVER: Tick = Tick::MAX;

/// Ticks that may include skipped time.
pub(crate) type LongTick = u128;

/// [`LAST_TICK`] of a long clock.
const LAST_LONG_TICK: LongTick = 1 << 126;
/// A long clock keeps the digits of a constant up to this, so that long decimals tie too.
const MOST_DIGITS: f64 = 1e14;

/// Nets with ordinary delays all get this power of ten as their scale, so that a change to one
/// delay leaves the rounding of the others alone.
const USUAL_EXPONENT: i32 = 8;
/// The ticks in the shortest typical delay, at least and at most.
const MIN_RESOLUTION: f64 = 1e6;
const MAX_RESOLUTION: f64 = 1e9;
/// The resolution may rise this far to hold constants exactly.
const EXACT_RESOLUTION: f64 = 1e13;

/// Converts between the net's unit of time and ticks.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Clock {
    /// Ticks in one unit.
    scale: f64,
    is_long: bool,
}

/// What a clock has to cover beyond the delays that are written in the net.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct TimeRange {
    /// A length of time that must be many ticks.
    pub shortest: f64,
    /// A time that must be within reach.
    pub latest: f64,
    /// No run goes past this.
    pub horizon: f64,
    /// Whether the clock is to be a long one.
    pub is_long: bool,
}

impl Default for TimeRange {
    fn default() -> Self {
        Self { shortest: f64::INFINITY, latest: 0.0, horizon: f64::INFINITY, is_long: false }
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
    /// The clock for a net whose shortest typical delay is `shortest`.
    pub fn fit<'a>(
        delays: impl Iterator<Item = &'a Delay>,
        shortest: f64,
        time_range: TimeRange,
    ) -> Self {
        let shortest = shortest.min(time_range.shortest).clamp(1e-290, 1e290);
        let mut exponent = USUAL_EXPONENT;
        while shortest * powi(10.0, exponent) > MAX_RESOLUTION {
            exponent -= 1;
        }
        while shortest * powi(10.0, exponent) < MIN_RESOLUTION {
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
                    while shortest * scale < 10.0 * MAX_RESOLUTION {
                        scale *= 10.0;
                    }
                }
            }
        }
        let mut clock = Self { scale, is_long: time_range.is_long };
        while time_range.latest * clock.scale >= clock.last_tick() as f64 {
            clock.scale /= 10.0;
        }
        clock
    }

    pub fn is_long(self) -> bool {
        self.is_long
    }

    /// The latest time that a run can reach.
    pub fn last_tick(self) -> LongTick {
        if self.is_long { LAST_LONG_TICK } else { LAST_TICK.into() }
    }

    pub fn scale(self) -> f64 {
        self.scale
    }

    /// A delay in ticks. One that is above 0 is at least a tick.
    pub fn delay(self, length: f64) -> Tick {
        if length == 0.0 { 0 } else { nearest_tick(length * self.scale) }
    }

    /// The same, where it may be longer than 63 bits.
    pub fn long_delay(self, length: f64) -> LongTick {
        match self.leading_digits(length) {
            (_, 0) => self.delay(length).into(),
            (digits, zeros) => {
                let unit = LongTick::saturating_pow(10, zeros);
                (digits.round() as LongTick).saturating_mul(unit).min(LAST_LONG_TICK + 1)
            }
        }
    }

    /// The ticks of a length, as a number and the power of ten to multiply it by.
    fn leading_digits(self, length: f64) -> (f64, u32) {
        let (ticks, mut zeros) = ((length * self.scale).min(f64::MAX), 0);
        while self.is_long && ticks / powi(10.0, zeros) >= MOST_DIGITS {
            zeros += 1;
        }
        (ticks / powi(10.0, zeros), zeros as u32)
    }

    /// The last tick that is not after `time`, or `None` beyond the clock's reach.
    pub fn tick_at(self, time: f64) -> Option<LongTick> {
        let tick = match self.leading_digits(time) {
            (ticks, 0) if is_whole(ticks) => ticks.round() as LongTick,
            (ticks, 0) => ticks.floor() as LongTick,
            _ => self.long_delay(time),
        };
        (tick < self.last_tick()).then_some(tick)
    }

    pub fn holds_exactly(self, length: f64) -> bool {
        is_whole(self.leading_digits(length).0)
    }

    #[inline]
    pub fn time(self, ticks: impl Into<LongTick>) -> f64 {
        float(ticks.into()) / self.scale
    }
}

/// A time on a clock that is not long. Later ones are all beyond its reach.
#[inline(always)]
pub(crate) fn short(ticks: LongTick) -> Tick {
    ticks.min(LongTick::from(LAST_TICK) + 1) as Tick
}

/// `as f64` is a library call for a `u128`.
#[inline(always)]
pub(crate) fn float(number: u128) -> f64 {
    #[cold]
    #[inline(never)]
    fn large(number: u128) -> f64 {
        number as f64
    }
    i64::try_from(number).map_or_else(|_| large(number), |small| small as f64)
}

/// [`nearest_tick`], where it may be longer than 63 bits.
#[inline(always)]
pub(crate) fn nearest_long_tick(ticks: f64) -> LongTick {
    if ticks >= LAST_TICK as f64 {
        std::hint::cold_path();
        return (ticks as LongTick).min(LAST_LONG_TICK + 1);
    }
    nearest_tick(ticks).into()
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
        Clock::fit(delays.iter(), constants[0], TimeRange::default())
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
            assert_eq!(clock.tick_at(sum), Some(clock.long_delay(sum)));
        }
    }

    #[test]
    fn a_clock_stretches_to_the_latest_time_asked_for() {
        assert_eq!(clock(&[1.0]).tick_at(1e15), None);
        let time_range = TimeRange { latest: 1e15, ..TimeRange::default() };
        assert_eq!(Clock::fit([].iter(), 1.0, time_range).tick_at(1e15), Some(10u128.pow(18)));
    }

    #[test]
    fn a_long_clock_keeps_its_resolution_and_the_ties_of_long_decimals() {
        let time_range = TimeRange { latest: 1e20, is_long: true, ..TimeRange::default() };
        let clock = Clock::fit([].iter(), 1e-6, time_range);
        assert_eq!(clock.long_delay(1e-6), 1_000_000);
        assert_eq!(clock.tick_at(1e20), Some(10u128.pow(32)));
        assert_eq!(clock.long_delay(0.1e17) + clock.long_delay(0.2e17), clock.long_delay(0.3e17));
        assert!(clock.holds_exactly(0.3e17) && !clock.holds_exactly(1e17 / 3.0));
        assert_eq!((clock.tick_at(1e30), clock.tick_at(f64::INFINITY)), (None, None));
    }
}
