//! The form of a [`Timing`] between ranks of one build, and the choice between it and the saved one.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::encoding::Encoded;
use super::{Moments, Timing};

/// Each bucket as its distance from the one before, and its count. Both are small numbers.
#[derive(Serialize, Deserialize)]
struct Packed(Vec<(u64, u64)>, u64, Moments);

impl Serialize for Timing {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            return Encoded::from(self.clone()).serialize(serializer);
        }
        let mut last_ns = 0;
        let step = |&(ns, count): &(u64, u64)| (ns - std::mem::replace(&mut last_ns, ns), count);
        Packed(self.buckets.iter().map(step).collect(), self.count, self.moments)
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Timing {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Timing, D::Error> {
        if deserializer.is_human_readable() {
            return Encoded::deserialize(deserializer)?.try_into().map_err(D::Error::custom);
        }
        let Packed(mut buckets, count, moments) = Packed::deserialize(deserializer)?;
        let mut last_ns = 0u64;
        for (ns, _) in &mut buckets {
            last_ns = last_ns.saturating_add(*ns);
            *ns = last_ns;
        }
        Ok(Timing { buckets, count, moments })
    }
}
