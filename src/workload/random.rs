//! Integer arithmetic for hashes and random draws.

use rand::Rng;

pub type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// SplitMix64's finaliser: one to one, and each bit of the result depends on every bit of `bits`.
/// A file set's names and sizes follow from it, so it is part of the set's format.
#[inline]
pub fn scramble(mut bits: u64) -> u64 {
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// A number in `0..end`, for one multiplication. Its chance is off by at most 2⁻⁶⁴.
#[inline]
pub fn draw_below(end: u64, rng: &mut impl Rng) -> u64 {
    ((u128::from(rng.next_u64()) * u128::from(end)) >> 64) as u64
}
