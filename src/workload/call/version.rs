//! Which write some data came from. It is part of a verified set's format.
//!
//! Each write of a verified load has a number, its *version*, and its data is the build's, XORed
//! with a mask of eight bytes that spell that number. The build's own data is version 0.

use crate::data::Damage;

/// A byte for each hexadecimal digit. Any two differ in two bits or more, so a flipped bit never
/// passes for another version.
const CODE: [u8; 16] =
    [0, 0x87, 0x8b, 0x8d, 0x8e, 0x93, 0x95, 0x96, 0x9a, 0x9c, 0xa3, 0xa6, 0xa9, 0xac, 0xb1, 0xb2];
const NO_DIGIT: u8 = 0xff;
const DIGITS: [u8; 256] = {
    let (mut digits, mut digit) = ([NO_DIGIT; 256], 0);
    while digit < CODE.len() {
        digits[CODE[digit] as usize] = digit as u8;
        digit += 1;
    }
    digits
};
/// Multiplying by it makes neighbouring versions differ in most digits.
const SPREAD: u32 = 0x9e37_79b1;
const UNSPREAD: u32 = 0x0e8b_2f51;

const _: () = assert!(SPREAD.wrapping_mul(UNSPREAD) == 1);

#[inline(always)]
pub(super) fn mask(version: u32) -> u64 {
    let digits = version.wrapping_mul(SPREAD);
    u64::from_le_bytes(std::array::from_fn(|at| CODE[(digits >> (4 * at)) as usize & 15]))
}

#[inline(always)]
pub(super) fn version_with(mask: u64) -> Option<u32> {
    let digits = mask.to_le_bytes().map(|byte| DIGITS[usize::from(byte)]);
    let number = digits.iter().rfold(0u32, |number, &digit| number << 4 | u32::from(digit));
    (!digits.contains(&NO_DIGIT)).then_some(number.wrapping_mul(UNSPREAD))
}

#[inline]
pub(super) fn is_in_a_mask(byte: u8) -> bool {
    DIGITS[usize::from(byte)] != NO_DIGIT
}

/// The versions that may stand where a write has been acknowledged. The times are ticks of the
/// worker's own clock, and a write's version is the low half of the tick at which it began.
#[derive(Clone, Copy, Debug)]
pub struct Versions<'a> {
    /// Every write that began before this had ended when the acknowledged one began.
    pub floor: u64,
    pub latest: u64,
    /// The floor of the write before it in this place, if that is known.
    pub earlier_floor: Option<u64>,
    /// Writes of which a copy may land at any time.
    pub strays: &'a [u32],
}

impl Versions<'_> {
    /// Whether a write that began between `tick` and the latest has this version.
    #[inline]
    pub fn is_since(&self, tick: u64, version: u32) -> bool {
        let age = (self.latest as u32).wrapping_sub(version);
        version != 0 && u64::from(age) <= self.latest.saturating_sub(tick)
    }

    #[inline]
    pub(super) fn damage(&self, version: u32) -> Option<Damage> {
        if self.is_since(self.floor, version) || self.strays.contains(&version) {
            return None;
        }
        let is_previous = self.earlier_floor.is_none_or(|floor| self.is_since(floor, version));
        Some(if is_previous { Damage::NotOverwritten } else { Damage::Stale })
    }
}
