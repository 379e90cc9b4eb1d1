//! Gamma, beta and triangular variates at scale 1.
//!
//! The order of the words and of the arithmetic is part of what a seed means. Rearranging a
//! formula changes its rounding, and with it the runs.

use super::stream::Draw;
use super::uniform::{half_open_unit, open_unit};
use super::ziggurat::{exponential, normal};
use crate::net::math::{exp, ln, pow};

const LN_4: f64 = 2.0 * std::f64::consts::LN_2;
const LN_5: f64 = 1.609_437_912_434_100_3;

/// From 0 to 1 and most likely at `peak`, by inversion.
pub(super) fn triangular(peak: f64, draw: &mut Draw) -> f64 {
    let u = half_open_unit(draw);
    if u < peak { (u * peak).sqrt() } else { 1.0 - ((1.0 - u) * (1.0 - peak)).sqrt() }
}

/// The method of Marsaglia and Tsang (2000), with their letters.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Gamma {
    pub shape: f64,
    d: f64,
    c: f64,
}

impl Gamma {
    pub fn new(shape: f64) -> Self {
        // The method needs a shape of 1 or more. A variate for a smaller one is scaled down.
        let d = if shape < 1.0 { shape + 1.0 } else { shape } - 1.0 / 3.0;
        Self { shape, d, c: 1.0 / (9.0 * d).sqrt() }
    }

    pub fn sample(&self, draw: &mut Draw) -> f64 {
        if self.shape > 1.0 {
            self.cubed_normal(draw) * self.d
        } else if self.shape < 1.0 {
            let shrink = pow(open_unit(draw), 1.0 / self.shape);
            self.cubed_normal(draw) * shrink * self.d
        } else {
            exponential(draw)
        }
    }

    #[inline]
    fn cubed_normal(&self, draw: &mut Draw) -> f64 {
        loop {
            let x = normal(draw);
            let root = 1.0 + self.c * x;
            if root > 0.0 {
                let (v, square, u) = (root * root * root, x * x, open_unit(draw));
                // The first test is a bound on the second that spares most logarithms.
                if u < 1.0 - 0.0331 * square * square
                    || ln(u) < 0.5 * square + self.d * (1.0 - v + ln(v))
                {
                    return v;
                }
            }
        }
    }
}

/// The methods of Cheng (1978), with his letters. Both propose odds `w / b` from a log-logistic
/// distribution, and try cheap bounds before the exact test.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Beta {
    a: f64,
    b: f64,
    /// Whether `a` is the second shape, so that the variate is 1 minus that for `a` and `b`.
    is_mirrored: bool,
    /// The scale of the proposal's logarithm.
    spread: f64,
    method: Method,
}

#[derive(Debug, Clone, Copy)]
enum Method {
    /// Both shapes are above 1, and `a` is the smaller.
    Bb { gamma: f64 },
    /// `a` is the larger shape.
    Bc { k1: f64, k2: f64 },
}

impl Beta {
    pub fn new(alpha: f64, beta: f64) -> Self {
        let (small, large) = (alpha.min(beta), alpha.max(beta));
        if small > 1.0 {
            let (a, b) = (small, large);
            let spread = ((a + b - 2.0) / (2.0 * a * b - (a + b))).sqrt();
            let method = Method::Bb { gamma: a + 1.0 / spread };
            Self { a, b, is_mirrored: alpha >= beta, spread, method }
        } else {
            let (a, b) = (large, small);
            let (spread, delta) = (1.0 / b, 1.0 + a - b);
            let k1 = delta * (1.0 / 72.0 + 3.0 / 72.0 * b) / (a * spread - 7.0 / 9.0);
            let k2 = 0.25 + (0.5 + 0.25 / delta) * b;
            Self { a, b, is_mirrored: alpha < beta, spread, method: Method::Bc { k1, k2 } }
        }
    }

    pub fn sample(&self, draw: &mut Draw) -> f64 {
        let w = loop {
            let (u1, u2) = (open_unit(draw), open_unit(draw));
            let accepted = match self.method {
                Method::Bb { gamma } => self.try_bb(gamma, u1, u2),
                Method::Bc { k1, k2 } => self.try_bc(k1, k2, u1, u2),
            };
            if let Some(w) = accepted {
                break w;
            }
        };
        match w {
            _ if self.is_mirrored => self.b / (self.b + w),
            f64::INFINITY => 1.0,
            _ => w / (self.b + w),
        }
    }

    /// Cheng's `v` and `w`.
    fn propose(&self, u1: f64) -> (f64, f64) {
        let v = self.spread * ln(u1 / (1.0 - u1));
        (v, self.a * exp(v))
    }

    fn try_bb(&self, gamma: f64, u1: f64, u2: f64) -> Option<f64> {
        let ((v, w), z, sum) = (self.propose(u1), u1 * u1 * u2, self.a + self.b);
        let r = gamma * v - LN_4;
        let s = self.a + r - w;
        if s + 1.0 + LN_5 >= 5.0 * z {
            return Some(w);
        }
        let t = ln(z);
        if s >= t {
            return Some(w);
        }
        // An extreme shape makes this NaN, which must accept or the loop would never end.
        let is_rejected = r + sum * ln(sum / (self.b + w)) < t;
        (!is_rejected).then_some(w)
    }

    fn try_bc(&self, k1: f64, k2: f64, u1: f64, u2: f64) -> Option<f64> {
        let z = if u1 < 0.5 { u1 * (u1 * u2) } else { u1 * u1 * u2 };
        if u1 >= 0.5 && z <= 0.25 {
            return Some(self.propose(u1).1);
        }
        let is_beyond_bound = if u1 < 0.5 { 0.25 * u2 + z - u1 * u2 >= k1 } else { z >= k2 };
        if is_beyond_bound {
            return None;
        }
        let ((v, w), sum) = (self.propose(u1), self.a + self.b);
        let is_rejected = sum * (ln(sum / (self.b + w)) + v) - LN_4 < ln(z);
        (!is_rejected).then_some(w)
    }
}

#[cfg(test)]
mod tests {
    use std::convert::Infallible;

    use rand_distr::Distribution;

    use super::*;
    use crate::plan::stream::{Salt, Streams};

    struct Words(Draw);

    impl rand::TryRng for Words {
        type Error = Infallible;

        fn try_next_u64(&mut self) -> Result<u64, Infallible> {
            Ok(self.0.word())
        }

        fn try_next_u32(&mut self) -> Result<u32, Infallible> {
            unreachable!("a variate of 64 bits takes whole words")
        }

        fn try_fill_bytes(&mut self, _: &mut [u8]) -> Result<(), Infallible> {
            unreachable!("a variate of 64 bits takes whole words")
        }
    }

    /// Both take the same words. `rand_distr` calls the platform's functions, so a few variates may
    /// differ by a last bit of one, which `exp` can magnify.
    fn assert_agree(
        draws: u64,
        ours: impl Fn(&mut Draw) -> f64,
        theirs: impl Distribution<f64> + std::fmt::Debug,
    ) {
        let mut unequal = 0;
        for n in 0..draws {
            let mut draw = Streams::new(1, 0).delay(Salt::of("T"), n);
            let mut words = Words(draw);
            let (found, expected) = (ours(&mut draw), theirs.sample(&mut words));
            assert_eq!(draw.word(), words.0.word(), "{theirs:?}, draw {n}");
            assert!((found - expected).abs() <= 1e-12 * expected.abs(), "{theirs:?}, draw {n}");
            unequal += u64::from(found != expected);
        }
        assert!(unequal <= draws / 200, "{theirs:?}: {unequal} of {draws} differ");
    }

    #[test]
    fn the_ziggurats_draw_as_rand_distr_does() {
        assert_agree(2_000_000, exponential, rand_distr::Exp1);
        assert_agree(2_000_000, normal, rand_distr::StandardNormal);
    }

    #[test]
    fn uniform_and_triangular_draw_as_rand_distr_does() {
        assert_agree(10_000, half_open_unit, rand_distr::StandardUniform);
        for peak in [0.0, 0.3, 1.0] {
            let theirs = rand_distr::Triangular::new(0.0, 1.0, peak).unwrap();
            assert_agree(10_000, |draw| triangular(peak, draw), theirs);
        }
    }

    #[test]
    fn gamma_draws_as_rand_distr_does() {
        for shape in [1e-300, 0.05, 0.5, 0.9, 1.0, 1.01, 2.0, 7.5, 1e6, 1e300] {
            let (ours, theirs) = (Gamma::new(shape), rand_distr::Gamma::new(shape, 1.0).unwrap());
            assert_agree(100_000, |draw| ours.sample(draw), theirs);
        }
    }

    #[test]
    fn beta_draws_as_rand_distr_does() {
        // The exact test multiplies a logarithm by the sum of the shapes, so beside a far larger
        // shape a last bit would decide it.
        let shapes = [1e-300, 0.05, 0.5, 1.0, 1.5, 4.0, 300.0, 1e6];
        let pairs = shapes.into_iter().flat_map(|alpha| shapes.map(|beta| (alpha, beta)));
        for (alpha, beta) in pairs.chain([(1e300, 1e300)]) {
            let (ours, theirs) = (Beta::new(alpha, beta), rand_distr::Beta::new(alpha, beta));
            let theirs = theirs.unwrap();
            assert_agree(20_000, |draw| ours.sample(draw), theirs);
        }
    }
}
