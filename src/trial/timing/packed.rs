//! A [`Timing`] as one short string, for results that hold hundreds of them.
//!
//! The string is the Base64 of: the sum and the sum of squares as little-endian doubles; then, as
//! LEB128 numbers, the maximum, the overflow, and each bucket's distance from the one before and
//! its count. Distances count buckets.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use serde::{Deserialize, Deserializer, Serializer, de};

use super::{HIGHEST_NS, Moments, Timing};

/// Each doubling of the value above 256 ns is cut into 2⁷ buckets.
const BUCKET_BITS: u32 = 7;

fn bucket_index(ns: u64) -> u64 {
    let shift = (ns | 1).ilog2().saturating_sub(BUCKET_BITS);
    (u64::from(shift) << BUCKET_BITS) + (ns >> shift)
}

fn bucket_middle_ns(index: u64) -> u64 {
    let shift = (index >> BUCKET_BITS).saturating_sub(1);
    ((index - (shift << BUCKET_BITS)) << shift) + (1 << shift >> 1)
}

fn put_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    let mut number = 0;
    for shift in (0..64).step_by(7) {
        let byte = *bytes.split_off_first()?;
        number |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Some(number);
        }
    }
    None
}

fn take_sum(bytes: &mut &[u8]) -> Option<f64> {
    let sum = f64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?);
    (sum.is_finite() && sum >= 0.0).then_some(sum)
}

fn pack(timing: &Timing) -> Vec<u8> {
    let Moments { sum_ns, sum_squares_ns2, max_ns, overflow } = timing.moments;
    let mut bytes = [sum_ns.to_le_bytes(), sum_squares_ns2.to_le_bytes()].concat();
    put_number(&mut bytes, max_ns);
    put_number(&mut bytes, overflow);
    let mut previous = 0;
    for &(ns, count) in &timing.buckets {
        let index = bucket_index(ns);
        put_number(&mut bytes, index.saturating_sub(previous));
        put_number(&mut bytes, count);
        previous = index;
    }
    bytes
}

fn unpack(mut bytes: &[u8]) -> Option<Timing> {
    let bytes = &mut bytes;
    let moments = Moments {
        sum_ns: take_sum(bytes)?,
        sum_squares_ns2: take_sum(bytes)?,
        max_ns: take_number(bytes)?,
        overflow: take_number(bytes)?,
    };
    let mut timing = Timing { moments, ..Timing::default() };
    let mut index = 0u64;
    while !bytes.is_empty() {
        index =
            index.checked_add(take_number(bytes)?).filter(|&i| i <= bucket_index(HIGHEST_NS))?;
        let count = take_number(bytes)?;
        timing.count = timing.count.checked_add(count)?;
        timing.buckets.push((bucket_middle_ns(index), count));
    }
    Some(timing)
}

pub fn serialize<S: Serializer>(timing: &Timing, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&STANDARD_NO_PAD.encode(pack(timing)))
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Timing, D::Error> {
    let bytes = STANDARD_NO_PAD.decode(String::deserialize(deserializer)?);
    (bytes.ok().and_then(|bytes| unpack(&bytes)))
        .ok_or_else(|| de::Error::custom("a histogram of the timeline is damaged"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::trial::TimingRecorder;

    proptest! {
        #[test]
        fn packing_loses_nothing(samples in prop::collection::vec((any::<u64>(), 0..64u32), 0..50)) {
            let mut recorder = TimingRecorder::default();
            samples.iter().for_each(|(ns, shift)| recorder.record(ns >> shift, 1 << (shift / 2)));
            let timing = recorder.take();
            prop_assert_eq!(unpack(&pack(&timing)), Some(timing));
        }

        #[test]
        fn damage_is_refused_or_harmless(tail in prop::collection::vec(any::<u8>(), 0..40)) {
            if let Some(timing) = unpack(&[&[0; 16], &tail[..]].concat()) {
                prop_assert!(timing.buckets.is_sorted_by_key(|bucket| bucket.0));
            }
        }
    }
}
