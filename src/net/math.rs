//! Elementary functions that give the same bits on every machine.
//!
//! Those of `f64` call the platform's library, and platforms differ in the last bit. One bit can
//! move a firing by a tick and so change the rest of a run. The functions of `pxfm` are correctly
//! rounded, which leaves one right answer. `clippy.toml` keeps those of `f64` out.

// These two are the algorithms of fdlibm in plain arithmetic. They are not always correctly
// rounded, but nearly always have the bits of glibc, with which earlier results were made.
pub(crate) use libm::{expm1 as exp_m1, log1p as ln_1p};

pub(crate) use pxfm::{
    f_acos as acos, f_asin as asin, f_atan as atan, f_cos as cos, f_exp as exp, f_log as ln,
    f_log10 as log10, f_sin as sin, f_tan as tan,
};

/// `base` to the power `exponent`. A square is exactly `base * base`.
#[inline]
pub(crate) fn pow(base: f64, exponent: f64) -> f64 {
    if exponent == 2.0 { base * base } else { pxfm::f_pow(base, exponent) }
}

/// A whole power by repeated squaring. It rounds at each step, so it may differ from [`pow`], and
/// the scale of the clock depends on just how.
pub(crate) fn powi(base: f64, exponent: i32) -> f64 {
    let (mut power, mut square, mut bits) = (1.0, base, exponent.unsigned_abs());
    while bits > 0 {
        if bits & 1 == 1 {
            power *= square;
        }
        square *= square;
        bits >>= 1;
    }
    if exponent < 0 { 1.0 / power } else { power }
}

/// The gamma function from 1/2 up, by Lanczos's approximation with the coefficients of Pugh (2004).
pub(crate) fn gamma(x: f64) -> f64 {
    const SHIFT: f64 = 10.900511;
    const TWO_SQRT_E_OVER_PI: f64 = 1.860_382_734_205_265_7;
    const COEFFICIENTS: [f64; 11] = [
        2.4857408913875355e-5,
        1.0514237858172197,
        -3.4568709722201625,
        4.512277094668948,
        -2.9828522532357664,
        1.056397115771267,
        -0.19542877319164587,
        0.01709705434044412,
        -0.0005719261174043057,
        4.633994733599057e-6,
        -2.7199490848860772e-9,
    ];
    let terms = (1..).zip(&COEFFICIENTS[1..]).map(|(k, c)| c / (x + f64::from(k) - 1.0));
    let series = terms.fold(COEFFICIENTS[0], |sum, term| sum + term);
    series * TWO_SQRT_E_OVER_PI * pow((x - 0.5 + SHIFT) / std::f64::consts::E, x - 0.5)
}

/// The greatest common divisor.
pub(crate) fn gcd<T: Copy + Default + PartialEq + std::ops::Rem<Output = T>>(a: T, b: T) -> T {
    if b == T::default() { a } else { gcd(b, a % b) }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The values are worked out to 60 digits and then rounded.
    #[test]
    fn functions_are_correctly_rounded() {
        for (found, exact) in [
            (exp(2.467), 11.78703265894112),
            (ln(1.366), 0.3118867611485984),
            (log10(1.006), 0.0025979807199085947),
            (pow(2.829, 0.7), 2.070823397227483),
        ] {
            assert_eq!(found, exact);
        }
    }

    #[test]
    fn functions_from_fdlibm_keep_their_last_bit() {
        assert_eq!([exp_m1(1.0), ln_1p(2.0)], [1.718281828459045, 1.0986122886681096]);
    }

    #[test]
    fn powers_of_ten_keep_their_rounding() {
        let powers = [0, 8, 22, -5, 33, 100, -100, 298].map(|exponent| powi(10.0, exponent));
        assert_eq!(
            powers,
            [
                1.0,
                100000000.0,
                1e22,
                1e-5,
                1.0000000000000001e33,
                1.0000000000000002e100,
                9.999999999999998e-101,
                1.0000000000000005e298
            ]
        );
    }

    #[test]
    fn gamma_agrees_with_statrs() {
        for x in (5..1000).map(|tenths| f64::from(tenths) / 10.0) {
            let ratio = gamma(x) / statrs::function::gamma::gamma(x);
            assert!((ratio - 1.0).abs() <= 4.0 * f64::EPSILON, "{x}");
        }
    }
}
