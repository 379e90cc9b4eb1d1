//! Exponential delays whose rate follows the clock, drawn by thinning (Lewis and Shedler, 1979).
//!
//! Candidates come at a rate that is at least the true one, and each is kept with the ratio of the
//! two. That is exact for any formula. The upper rate comes from interval arithmetic over a *window*
//! of time, whose length is a power of two ticks and which starts at a multiple of that.

use smallvec::SmallVec;

use super::clock::{Clock, LongTick, float, nearest_long_tick};
use super::stream::Draw;
use super::uniform::half_open_unit;
use super::ziggurat;
use crate::net::Firing;
use crate::net::bounds::Bounds;
use crate::net::expr::{Binary, Expr, MarkingExpr};
use crate::net::timing::Timing;

/// A window is short enough if its bounds are this close, or leave so few candidates undecided.
const CLOSE: f64 = 15.0 / 16.0;
const MOST_UNDECIDED: f64 = 8.0;
/// A draw is given up after this many candidates and windows.
const MOST_STEPS: u32 = 20_000_000;
/// A rate that is negative by less than this share of its bound is 0 but for rounding.
const ROUNDING: f64 = 1e-9;
const HIGHEST_LEVEL: u32 = 126;

/// Whether a delay needs an [`Intensity`]. Under `race` a timer follows the marking, and so a
/// schedule too once that is [a place](super::schedules).
pub(crate) fn follows_clock(timing: &Timing, firing: Firing) -> bool {
    let reads = if firing == Firing::Race { Expr::reads_time } else { Expr::reads_clock };
    timing.is_exponential() && timing.arguments().iter().any(reads)
}

/// A rate as a factor that reads the marking, times a profile that reads the clock.
#[derive(Debug)]
pub(crate) struct Intensity {
    /// The factor, and then the parts of the profile that read the marking.
    pub arguments: Vec<MarkingExpr>,
    /// A leaf is a position among those parts.
    profile: Expr<u32>,
    clock: Clock,
    /// No run goes past this, so a rate need not be valid there.
    horizon: LongTick,
    /// The ticks of the latest candidate that may round to the horizon.
    last_candidate: f64,
}

/// Why a draw has failed.
pub(crate) enum BadRate {
    Invalid(String),
    /// A delay is usually about this long, which is too few ticks.
    TooFast(f64),
}

#[derive(Debug, Clone, Copy, Default)]
struct Window {
    start: LongTick,
    end: LongTick,
    /// The profile is `least` at least, and its size is `most` at most.
    least: f64,
    most: f64,
    /// That of `most`.
    inverse: f64,
    /// It suits the factors from half of this up to it.
    factor: f64,
}

/// The last few windows of an intensity. They only save time: a window depends on nothing but the
/// arguments and the time.
#[derive(Debug, Clone, Default)]
pub(crate) struct Windows {
    /// The latest is the first.
    recent: [Window; 4],
    parts: SmallVec<[f64; 2]>,
    /// Whether the profile is 0 from the horizon on.
    is_spent: Option<bool>,
}

impl Windows {
    /// Sets the values of the parts of the profile that read the marking.
    pub fn set_parts(&mut self, parts: SmallVec<[f64; 2]>) {
        if self.parts != parts {
            self.recent.iter_mut().for_each(|window| window.factor = 0.0);
            (self.parts, self.is_spent) = (parts, None);
        }
    }
}

#[cold]
fn invalid(cause: String) -> Box<BadRate> {
    Box::new(BadRate::Invalid(cause))
}

/// Splits a product into the factors that do not read the clock and the others.
fn split(expr: &MarkingExpr) -> [Option<MarkingExpr>; 2] {
    match expr {
        _ if !expr.reads_clock() && expr.constant().is_none_or(|x| x >= 0.0) => {
            [Some(expr.clone()), None]
        }
        Expr::Binary(op @ (Binary::Multiply | Binary::Divide), sides) => {
            let [[a, b], [c, d]] = sides.each_ref().map(split);
            [(a, c), (b, d)].map(|pair| match pair {
                (left, None) => left,
                (None, right) if *op == Binary::Multiply => right,
                (left, Some(right)) => {
                    Some(Expr::binary(*op, left.unwrap_or(Expr::Number(1.0)), right))
                }
            })
        }
        _ => [None, Some(expr.clone())],
    }
}

/// Moves the largest parts that read only the marking into `parts`, and leaves their positions.
fn extract_parts(expr: &mut MarkingExpr, parts: &mut Vec<MarkingExpr>) {
    if expr.reads_clock() {
        expr.parts_mut().iter_mut().for_each(|part| extract_parts(part, parts));
    } else if expr.constant().is_none() {
        parts.push(std::mem::replace(expr, Expr::Leaf(parts.len() as u32)));
    }
}

impl Intensity {
    /// For a delay that [follows the clock](follows_clock).
    pub fn new(timing: &Timing, clock: Clock, horizon: f64) -> Self {
        let (given, one) = (timing.arguments()[0].clone(), Expr::Number(1.0));
        let rate = match timing {
            Timing::Varying { form, .. } if form.is_rate() => given,
            _ => Expr::binary(Binary::Divide, one.clone(), given),
        };
        let [factor, mut profile] = split(&rate).map(|part| part.unwrap_or(one.clone()));
        let mut arguments = Vec::new();
        extract_parts(&mut profile, &mut arguments);
        arguments.insert(0, factor);
        let horizon = clock.tick_at(horizon).unwrap_or(clock.last_tick());
        Self { arguments, profile, clock, horizon, last_candidate: float(horizon) + 0.5 }
    }

    fn bounds(&self, from: f64, to: f64, parts: &[f64]) -> Bounds {
        self.profile.bounds(Bounds::new(from, to), &|&part| parts[part as usize])
    }

    /// The window of this level around a time, if it is short enough. One of a single tick is.
    fn window(&self, time: LongTick, level: u32, factor: f64, parts: &[f64]) -> Option<Window> {
        let start = time >> level << level;
        let end = start + (1 << level);
        let (from, to) = (self.clock.time(start), self.clock.time(end));
        let Bounds { low, high } = match level {
            0 => self.bounds(from.midpoint(to), from.midpoint(to), parts),
            _ => self.bounds(from, to, parts),
        };
        // A negative rate has candidates too, so that it is noticed.
        let (least, most) = (low.max(0.0), high.max(-low));
        let is_short = most.is_finite()
            && (least >= CLOSE * most || (most - least) * factor * (to - from) <= MOST_UNDECIDED);
        (is_short || level == 0).then_some(Window {
            start,
            end,
            least,
            most,
            inverse: 1.0 / most,
            factor,
        })
    }

    /// The longest window around a time that is short enough. All within it are too, so the search
    /// may start at any level.
    #[cold]
    fn find_window(&self, time: LongTick, factor: f64, windows: &mut Windows) {
        let last = windows.recent[0];
        let near = (last.end - last.start).checked_ilog2().unwrap_or(30);
        let at = |level: u32| self.window(time, level, factor, &windows.parts);
        let found = match at(near) {
            Some(first) => (near + 1..=HIGHEST_LEVEL).map_while(at).last().unwrap_or(first),
            None => (0..near).rev().find_map(at).expect("a tick is short enough"),
        };
        windows.recent.rotate_right(1);
        windows.recent[0] = found;
    }

    /// Makes the window around a time the latest.
    #[inline(always)]
    fn turn_to(&self, time: LongTick, factor: f64, windows: &mut Windows) {
        const EXPONENT: u64 = 0x7ff << 52;
        let factor = 2.0 * f64::from_bits((factor.to_bits() & EXPONENT).max(1 << 52));
        let fits = |x: &Window| x.factor == factor && x.start <= time && time < x.end;
        if !fits(&windows.recent[0]) {
            match windows.recent.iter().position(fits) {
                Some(known) => windows.recent.swap(0, known),
                None => self.find_window(time, factor, windows),
            }
        }
    }

    /// The ticks from `now` to the next event, for the parts that the windows have. `None` if there
    /// will never be one. A candidate must have `fewest_ticks` on average.
    #[inline(always)]
    pub fn draw(
        &self,
        factor: f64,
        now: LongTick,
        mut draw: Draw,
        fewest_ticks: f64,
        windows: &mut Windows,
    ) -> Result<Option<LongTick>, Box<BadRate>> {
        if !(factor > 0.0 && factor.is_finite()) {
            let cause = || invalid(format!("a factor of its rate cannot be {factor}"));
            return if factor == 0.0 { Ok(None) } else { Err(cause()) };
        }
        // The next candidate comes when the upper rate has used up the `work`.
        let (mut start, mut offset) = (now, 0.0);
        let mut work = ziggurat::exponential(&mut draw) * (self.clock.scale() / factor);
        for _ in 0..MOST_STEPS {
            if start > self.horizon {
                return Ok(self.beyond_horizon(windows));
            }
            self.turn_to(start, factor, windows);
            let Window { end, least, most, inverse, .. } = windows.recent[0];
            let left = most * (float(end - start) - offset);
            if work >= left {
                (start, offset, work) = (end, 0.0, work - left);
                continue;
            }
            offset += work * inverse;
            let (threshold, ticks) = (most * half_open_unit(&mut draw), float(start) + offset);
            if ticks > self.last_candidate {
                return Ok(self.beyond_horizon(windows));
            }
            if threshold < least || threshold < self.checked(ticks, factor, windows)? {
                return match factor * most * fewest_ticks > self.clock.scale() {
                    true => Err(Box::new(BadRate::TooFast(inverse / factor))),
                    false => Ok(Some(nearest_long_tick(float(start - now) + offset))),
                };
            }
            work = ziggurat::exponential(&mut draw) * (self.clock.scale() / factor);
        }
        Err(invalid(
            "its rate stays so far below the bounds of its formula that it cannot be followed"
                .into(),
        ))
    }

    /// The profile at a candidate in the latest window.
    #[inline(never)]
    fn checked(&self, ticks: f64, factor: f64, windows: &Windows) -> Result<f64, Box<BadRate>> {
        let (time, most) = (ticks / self.clock.scale(), windows.recent[0].most);
        let value = self.profile.eval_at(time, &|&part| windows.parts[part as usize]);
        if value >= -ROUNDING * most && value.is_finite() && most.is_finite() {
            return Ok(value);
        }
        let hint = if value < 0.0 {
            "; `max(0, ...)` keeps it from falling below 0"
        } else {
            "; it has no finite bound near that time"
        };
        Err(invalid(format!("its rate would be {:.3e} at time {time:.6e}{hint}", factor * value)))
    }

    #[cold]
    fn beyond_horizon(&self, windows: &mut Windows) -> Option<LongTick> {
        let rest = || self.bounds(self.clock.time(self.horizon), f64::INFINITY, &windows.parts);
        let is_spent = *windows.is_spent.get_or_insert_with(|| rest() == Bounds::new(0.0, 0.0));
        (!is_spent).then_some(self.clock.last_tick() + 1)
    }
}
