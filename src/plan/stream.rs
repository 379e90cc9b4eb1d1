//! Random numbers as pure functions of who draws, for what, and for which time.
//!
//! The generator is SplitMix64 (Steele, Lea and Flood, 2014), whose n-th output is a hash of
//! `start + n * GAMMA`. A stream is therefore only a starting point, and has no state to set up.

use super::clock::Tick;

pub(crate) const GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;
/// Its inverse modulo 2^64.
const INVERSE_GAMMA: u64 = 0xf1de_83e1_9937_733d;
const _: () = assert!(GAMMA.wrapping_mul(INVERSE_GAMMA) == 1);
/// The multipliers of [`mix`].
pub(crate) const MIX: [u64; 2] = [0xbf58_476d_1ce4_e5b9, 0x94d0_49bb_1331_11eb];

#[inline(always)]
pub(crate) fn mix(mut z: u64) -> u64 {
    z = (z ^ (z >> 30)).wrapping_mul(MIX[0]);
    z = (z ^ (z >> 27)).wrapping_mul(MIX[1]);
    z ^ (z >> 31)
}

#[inline(always)]
fn absorb(hash: u64, word: u64) -> u64 {
    mix(hash.wrapping_add(GAMMA) ^ word)
}

/// A node's part of the key of a stream. It is a hash of the name, so that adding, removing or
/// moving other nodes does not change its draws.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Salt(u64);

impl Salt {
    pub fn of(name: &str) -> Self {
        let word = |bytes: &[u8]| bytes.iter().rfold(0, |word, &byte| word << 8 | u64::from(byte));
        Self(name.as_bytes().chunks(8).map(word).fold(mix(name.len() as u64), absorb))
    }

    /// A salt of its own for each value of `word`.
    pub fn with(self, word: u64) -> Self {
        Self(absorb(self.0, word))
    }

    pub fn from_bits(bits: u64) -> Self {
        Self(bits)
    }

    pub fn bits(self) -> u64 {
        self.0
    }

    /// The salt of a transition's branches, from that of its delays.
    pub fn of_branches(self) -> Self {
        Self(self.0.rotate_left(32))
    }

    pub fn and(self, other: Self) -> Self {
        self.with(other.0)
    }
}

/// All the streams of one replication.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Streams(u64);

impl Streams {
    pub fn new(seed: u64, replication: u64) -> Self {
        Self(absorb(absorb(0, seed), replication))
    }

    /// What [`Self::new`] absorbs the replication into.
    #[cfg(feature = "gpu")]
    pub fn of_seed(seed: u64) -> u64 {
        absorb(0, seed)
    }

    #[inline(always)]
    fn word(self, start: u64, n: u64) -> u64 {
        mix(self.0.wrapping_add(start).wrapping_add(n.wrapping_mul(GAMMA)))
    }

    /// The numbers for a transition's `n`-th delay, counted from 0.
    #[inline(always)]
    pub fn delay(self, salt: Salt, n: u64) -> Draw {
        Draw::new(self.word(salt.0, n))
    }

    /// The number that picks the branch of a transition's `n`-th firing.
    #[inline(always)]
    pub fn branch(self, salt: Salt, n: u64) -> u64 {
        self.word(salt.of_branches().0, n)
    }

    /// The numbers that pick the `n`-th timer which a transition drops at random.
    pub fn dropped_timer(self, salt: Salt, n: u64) -> Draw {
        self.delay(salt.with(1), n)
    }

    /// The numbers that pick which followed token a transition's `n`-th firing takes.
    #[inline(always)]
    pub fn followed_token(self, salt: Salt, n: u64) -> Draw {
        Draw::new(self.word(salt.0.rotate_left(16), n))
    }

    pub fn bits(self) -> u64 {
        self.0
    }

    /// The number of the draw that comes from the hash of `position`.
    pub fn draw_at(self, salt: Salt, position: u64) -> u64 {
        position.wrapping_sub(self.0).wrapping_sub(salt.0).wrapping_mul(INVERSE_GAMMA)
    }

    /// The streams that settle conflicts in one round.
    #[inline]
    pub fn round(self, time: Tick, round: u32) -> RoundStreams {
        RoundStreams(Self(absorb(absorb(self.0, time), round.into())))
    }
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct RoundStreams(Streams);

impl RoundStreams {
    #[cfg(feature = "gpu")]
    pub fn bits(self) -> u64 {
        self.0.0
    }

    /// The `n`-th exponential of a contender, counted from 0: -log2 of a uniform number. It is
    /// worked out in whole numbers, so that a device without 64-bit floats gets the same bits.
    #[inline]
    pub fn exponential(self, salt: Salt, n: u64) -> f64 {
        let word = self.0.word(salt.0, n) | 2;
        let zeros = word.leading_zeros();
        let fraction = (word << zeros << 1 >> 39) as u32;
        let [below, above] = [0, 1].map(|next| LOGARITHMS[(fraction >> 15) as usize + next]);
        let logarithm = below + (((above - below) * (fraction & 0x7fff)) >> 15);
        f64::from(((zeros + 1) << 26) - logarithm) / f64::from(1 << 26)
    }
}

/// log2(1 + i / 1024), to the nearest multiple of 2^-26. A line between two is off by 2e-7 at most.
pub(crate) static LOGARITHMS: [u32; 1025] = {
    let (mut table, mut i) = ([1 << 26; 1025], 0);
    while i < 1024 {
        // Each squaring shows one more bit of the logarithm.
        let (mut x, mut bits) = ((1024 + i as u128) << 52, 1u32);
        while bits < 1 << 27 {
            x = (x * x) >> 62;
            let bit = (x >> 63) as u32;
            (x, bits) = (x >> bit, 2 * bits + bit);
        }
        table[i] = (bits - (1 << 27)).div_ceil(2);
        i += 1;
    }
    table
};

/// The numbers of one draw: a word of a stream, then a sequence split off from that word for
/// samplers that need more than one.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Draw {
    state: u64,
    next: u64,
}

impl Draw {
    #[inline(always)]
    pub(crate) fn new(word: u64) -> Self {
        Self { state: word, next: word }
    }

    /// A whole number below `end`, each with the same chance.
    #[inline(always)]
    pub fn below(&mut self, end: usize) -> usize {
        ((u128::from(self.word()) * end as u128) >> 64) as usize
    }

    /// The numbers for a draw within this one.
    pub fn split(&mut self) -> Self {
        Self::new(mix(self.word() ^ GAMMA))
    }

    #[inline(always)]
    pub fn word(&mut self) -> u64 {
        self.state = self.state.wrapping_add(GAMMA);
        std::mem::replace(&mut self.next, mix(self.state))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The keys are right if the least of them falls on each contender in proportion to its weight.
    #[test]
    fn the_exponentials_of_conflicts_are_minus_log2_of_a_uniform_number() {
        let (streams, salt) = (Streams::new(1, 0).round(0, 0), Salt::of("T"));
        for n in 0..100_000 {
            let exact = -(streams.0.word(salt.0, n) as f64 / 2f64.powi(64)).log2();
            assert!((streams.exponential(salt, n) - exact).abs() < 3e-7, "{exact}");
        }
    }

    #[test]
    fn a_stream_is_splitmix64() {
        // The published generator's first outputs from the state 1234567.
        let expected = [6457827717110365317, 3203168211198807973, 9817491932198370423];
        assert_eq!([1, 2, 3].map(|n| Streams(1_234_567).word(0, n)), expected);
    }
}
