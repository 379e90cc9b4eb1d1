//! Uniform variates from the top bits of a word.

use super::stream::Draw;

/// A multiple of 2⁻⁵³ from 0 up to, but not including, 1.
#[inline(always)]
pub(super) fn half_open_unit(draw: &mut Draw) -> f64 {
    (draw.word() >> 11) as f64 / (1u64 << 53) as f64
}

/// An odd multiple of 2⁻⁵³ between 0 and 1, so that its logarithm is finite.
#[inline(always)]
pub(super) fn open_unit(draw: &mut Draw) -> f64 {
    open_unit_of(draw.word())
}

#[inline(always)]
pub(super) fn open_unit_of(word: u64) -> f64 {
    let one_to_two = f64::from_bits(1f64.to_bits() | word >> 12);
    one_to_two - (1.0 - f64::EPSILON / 2.0)
}
