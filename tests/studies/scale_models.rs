//! Self-scaling on servers whose throughput is a formula, under noise. The benchmark runs them too.

use rand::{RngExt, SeedableRng};
use rand_distr::{StandardNormal, StudentT};
use rand_xoshiro::Xoshiro256PlusPlus;
use wbgen::data::{Factor, Method, Sample, Study};
use wbgen::stats::{median, unit_wander};
use wbgen::study::scale::{self, Spot, spot_of};

use crate::models::{plan, run};

pub const MIB: f64 = 1024.0 * 1024.0;

/// What multiplies each sample. Sizes are standard deviations in the logarithm.
#[derive(Clone, Copy)]
pub struct Noise {
    /// Fresh for each sample.
    pub size: f64,
    /// Student's distribution with three degrees of freedom takes the place of the normal.
    pub has_heavy_tails: bool,
    pub drift: f64,
    /// The samples in which a swing of the drift fades to 1/e.
    pub memory: f64,
}

impl Noise {
    pub const NONE: Noise = Noise { size: 0.0, has_heavy_tails: false, drift: 0.0, memory: 1.0 };
    pub const DRIFTING: Noise = Noise { size: 0.17, drift: 0.1, memory: 20.0, ..Noise::NONE };

    pub fn factors(self, seed: u64) -> impl FnMut() -> f64 {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed ^ 0x5ca1e);
        let mut wander = unit_wander(self.memory, Xoshiro256PlusPlus::from_rng(&mut random));
        move || {
            let fresh: f64 = match self.has_heavy_tails {
                true => random.sample(StudentT::new(3.0).unwrap()) / 3f64.sqrt(),
                false => random.sample(StandardNormal),
            };
            (self.size * fresh + self.drift * wander.next().unwrap()).exp()
        }
    }
}

/// With the usual ranges, but for those `given`.
pub fn evaluate(
    truth: impl Fn(&Spot) -> f64,
    noise: Noise,
    given: &[Factor],
    validate: usize,
    seed: u64,
) -> Study {
    let plan = plan(Method::Scale { validate }, scale::factors(given, None).unwrap(), "value");
    let mut noise = noise.factors(seed);
    run(plan, seed, |order| {
        let value = truth(&spot_of(order.factors)) * noise();
        Ok(Sample::new(order.factors.clone(), vec![("value".into(), value)]))
    })
}

/// Over random workloads within the usual ranges: the median error against the truth, and the share
/// of the intervals that hold it.
pub fn error_and_coverage(study: &Study, truth: impl Fn(&Spot) -> f64, seed: u64) -> (f64, f64) {
    const WORKLOADS: usize = 100;
    let (model, mut random) =
        (scale::model_of(study).unwrap(), Xoshiro256PlusPlus::seed_from_u64(seed));
    let check = |_| {
        let [bytes, size, reads, runs, calls]: [f64; 5] = random.random();
        let (bytes, size) = (16.0 * MIB * 256f64.powf(bytes), 4096.0 * 64f64.powf(size));
        let spot = Spot::from_array([bytes, size, reads, runs, 64f64.powf(calls).round()]);
        let (predicted, truth) = (model.predict(&spot), truth(&spot));
        let (low, high) = predicted.interval();
        ((predicted.value / truth - 1.0).abs(), f64::from((low..=high).contains(&truth)))
    };
    let (errors, hits): (Vec<f64>, Vec<f64>) = (0..WORKLOADS).map(check).unzip();
    (median(errors), hits.iter().sum::<f64>() / WORKLOADS as f64)
}
