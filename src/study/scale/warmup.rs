//! Tells whether the warm-up refills a cache. If not, a working set that fits is slower after one
//! that does not, and the cache looks smaller than it is.

use super::model::Model;
use super::parameters::Spot;
use crate::data::Fall;
use crate::data::Parameter::UniqueBytes;
use crate::stats::{MeanOf, UncertainMean};

/// A working set of this multiple of a cache has flushed most of it.
const FLUSHING: f64 = 2.0;
const FEWEST_SAMPLES: usize = 4;
const RISK: f64 = 0.01;
const LEAST_LOSS: f64 = 0.1;

/// The share of throughput that samples lost by following one that flushed this fall's cache.
pub(super) fn loss_after_flush(model: &Model, known: &[(Spot, f64)], fall: &Fall) -> Option<f64> {
    let flushes = |spot: &Spot| spot[UniqueBytes] > FLUSHING * fall.high_bytes;
    let misses = |is_after_flush: bool| {
        let pairs = known.windows(2).filter(|two| flushes(&two[0].0) == is_after_flush);
        let fitting = pairs.map(|two| two[1]).filter(|(spot, _)| !flushes(spot));
        let misses = fitting.map(|(spot, throughput)| (throughput / model.throughput(&spot)).ln());
        let it = MeanOf::new(&Vec::from_iter(misses)).filter(|it| it.count >= FEWEST_SAMPLES)?;
        let (standard_error, degrees_of_freedom) = (it.standard_error(), it.count - 1);
        Some(UncertainMean { mean: it.mean, standard_error, degrees_of_freedom })
    };
    let change = misses(true)?.minus(&misses(false)?);
    Some(-change.mean.exp_m1()).filter(|&loss| loss > LEAST_LOSS && change.p_value() < RISK)
}
