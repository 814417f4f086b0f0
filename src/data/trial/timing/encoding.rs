//! The saved form of a [`Timing`]. Results of every release hold it, so it never changes.

use std::io::Read;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use hdrhistogram::Histogram;
use hdrhistogram::serialization::{Deserializer, Serializer, V2DeflateSerializer};
use serde::{Deserialize, Serialize};

use super::{HIGHEST_NS, Moments, SIGNIFICANT_DIGITS, Timing};

/// HdrHistogram's V2 format: the compressed wrapper's cookie and length, then the header inside.
const COMPRESSED_COOKIE: [u8; 4] = [0x1c, 0x84, 0x93, 0x14];
const WRAPPER_BYTES: usize = 8;
const HEADER_BYTES: usize = 40;
/// Above nine bytes for each of our buckets.
const MAX_INFLATED_BYTES: u64 = 64 << 10;
/// Doubles, and so all JSON readers, count exactly up to here.
const MAX_COUNT: u64 = 1 << 53;

#[derive(Serialize, Deserialize)]
pub struct Encoded {
    count: u64,
    sum_ns: f64,
    sum_squares_ns2: f64,
    max_ns: u64,
    overflow: u64,
    /// Nanoseconds, as a compressed V2 HdrHistogram in base64.
    hdr: String,
}

impl From<Timing> for Encoded {
    fn from(timing: Timing) -> Encoded {
        let mut bytes = Vec::new();
        V2DeflateSerializer::new()
            .serialize(&timing.histogram(), &mut bytes)
            .expect("a vector takes every byte, and no count nears 2^63");
        let Moments { sum_ns, sum_squares_ns2, max_ns, overflow } = timing.moments;
        let hdr = BASE64.encode(bytes);
        Encoded { count: timing.count, sum_ns, sum_squares_ns2, max_ns, overflow, hdr }
    }
}

impl TryFrom<Encoded> for Timing {
    type Error = &'static str;

    fn try_from(encoded: Encoded) -> Result<Timing, &'static str> {
        let Encoded { count, sum_ns, sum_squares_ns2, max_ns, overflow, hdr } = encoded;
        let histogram = decode(&hdr).ok_or("a histogram's `hdr` is damaged")?;
        if histogram.len() != count || count > MAX_COUNT || overflow > count {
            return Err("a histogram's `count` differs from what its `hdr` holds");
        }
        // The slack is for rounding in long sums.
        let highest_sum_ns = max_ns as f64 * count as f64 * 1.001;
        let is_possible = histogram.equivalent(histogram.max(), max_ns.min(HIGHEST_NS))
            && (0.0..=highest_sum_ns).contains(&sum_ns)
            && (0.0..=highest_sum_ns * max_ns as f64).contains(&sum_squares_ns2);
        if !is_possible {
            return Err("a histogram's sums or maximum do not fit what its `hdr` holds");
        }
        let moments = Moments { sum_ns, sum_squares_ns2, max_ns, overflow };
        let buckets = (histogram.iter_recorded())
            .map(|it| (histogram.median_equivalent(it.value_iterated_to()), it.count_at_value()));
        Ok(Timing { buckets: buckets.collect(), count, moments })
    }
}

/// The crate's decoder allocates whatever a header names, so the header is checked first.
fn decode(hdr: &str) -> Option<Histogram<u64>> {
    let wrapped = BASE64.decode(hdr).ok().filter(|bytes| bytes.starts_with(&COMPRESSED_COOKIE))?;
    let mut plain = Vec::new();
    let inflater = flate2::read::ZlibDecoder::new(wrapped.get(WRAPPER_BYTES..)?);
    inflater.take(MAX_INFLATED_BYTES).read_to_end(&mut plain).ok()?;
    let payload_bytes = plain.len().checked_sub(HEADER_BYTES)? as u32;
    let is_ours = !plain.starts_with(&COMPRESSED_COOKIE)
        && plain[4..8] == payload_bytes.to_be_bytes()
        && plain[12..16] == u32::from(SIGNIFICANT_DIGITS).to_be_bytes()
        && plain[16..24] == 1u64.to_be_bytes()
        && plain[24..32] == HIGHEST_NS.to_be_bytes();
    is_ours.then(|| Deserializer::new().deserialize(&mut plain.as_slice()).ok())?
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::data::TimingRecorder;

    fn timing(samples: &[(u64, u64)]) -> Timing {
        let mut recorder = TimingRecorder::default();
        samples.iter().for_each(|&(ns, count)| recorder.record(ns, count));
        recorder.take()
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn survives_saving(samples in prop::collection::vec((any::<u64>(), 18..64u32, 1..1u64 << 40), 0..40)) {
            let samples: Vec<_> = samples.iter().map(|&(ns, shift, n)| (ns >> shift, n)).collect();
            let saved = serde_json::to_string(&timing(&samples)).unwrap();
            prop_assert_eq!(serde_json::from_str::<Timing>(&saved).unwrap(), timing(&samples));
        }
    }

    #[test]
    fn damage_is_refused() {
        let sound = serde_json::to_value(timing(&[(1000, 3), (90_000, 1)])).unwrap();
        let mut huge = Vec::new();
        let foreign = Histogram::<u64>::new_with_max(u64::MAX, 3).unwrap();
        V2DeflateSerializer::new().serialize(&foreign, &mut huge).unwrap();
        for (key, value) in [
            ("count", json!(5)),
            ("overflow", json!(5)),
            ("max_ns", json!(80_000)),
            ("sum_ns", json!(-1)),
            ("sum_squares_ns2", json!(1e300)),
            ("hdr", json!("")),
            ("hdr", json!(sound["hdr"].as_str().unwrap()[..40])),
            ("hdr", json!(BASE64.encode(huge))),
        ] {
            let mut damaged = sound.clone();
            damaged[key] = value;
            assert!(serde_json::from_value::<Timing>(damaged).is_err(), "{key}");
        }
    }
}
