//! Contenders whose true speeds are known, under the noise of a real server. The benchmark runs
//! them too.

use rand::{RngExt, SeedableRng};
use rand_distr::{StandardNormal, StudentT};
use rand_xoshiro::Xoshiro256PlusPlus;
use wbgen::data::{ComparePlan, Difference, Method, Sample, Study};

use crate::models::{factor, plan, run};

pub const STRICT: ComparePlan = ComparePlan { fail_on_regression: true, ..ComparePlan::USUAL };
/// Between one sample's wander and the next.
const WANDER_CORRELATION: f64 = 0.9;

/// Sizes are standard deviations of the logarithm.
#[derive(Clone, Copy)]
pub struct Noise {
    /// Drawn anew for each sample.
    pub scatter: f64,
    /// The scatter has Student's distribution with three degrees of freedom.
    pub has_heavy_tails: bool,
    pub shared_wander: f64,
    /// Each contender's own, which no pairing cancels.
    pub own_wander: f64,
    /// A swing that all share: its share of the speed, and its period in samples.
    pub swing: (f64, f64),
}

impl Noise {
    pub const NONE: Noise = Noise {
        scatter: 0.0,
        has_heavy_tails: false,
        shared_wander: 0.0,
        own_wander: 0.0,
        swing: (0.0, 1.0),
    };
    pub const USUAL: Noise =
        Noise { scatter: 0.17, shared_wander: 0.17, swing: (0.25, 40.0), ..Noise::NONE };

    /// What each sample in turn is multiplied by, given its contender.
    pub fn source(self, contenders: usize, seed: u64) -> impl FnMut(usize) -> f64 {
        // The study draws its order from the same seed.
        let mut random = Xoshiro256PlusPlus::seed_from_u64(!seed);
        let mut wanders: Vec<f64> =
            (0..=contenders).map(|_| random.sample(StandardNormal)).collect();
        let mut turns: f64 = random.random();
        move |contender| {
            for wander in &mut wanders {
                let step: f64 = random.sample(StandardNormal);
                let renewed = (1.0 - WANDER_CORRELATION.powi(2)).sqrt();
                *wander = WANDER_CORRELATION * *wander + renewed * step;
            }
            turns += 1.0 / self.swing.1;
            let draw: f64 = match self.has_heavy_tails {
                true => random.sample(StudentT::new(3.0).unwrap()),
                false => random.sample(StandardNormal),
            };
            let wander =
                self.shared_wander * wanders[contenders] + self.own_wander * wanders[contender];
            let swing = 1.0 + self.swing.0 * (std::f64::consts::TAU * turns).sin();
            (self.scatter * draw + wander).exp() * swing
        }
    }
}

/// The contenders are named `n=0`, `n=1` and so on. `value` gets their number.
pub fn contest(
    contenders: usize,
    rules: ComparePlan,
    seed: u64,
    mut value: impl FnMut(usize) -> f64,
) -> Study {
    let levels = Vec::from_iter((0..contenders).map(|n| n.to_string())).join(",");
    run(plan(Method::Compare(rules), vec![factor("n", &levels)], "value"), seed, |order| {
        let value = value(order.factors["n"].parse().unwrap());
        Ok(Sample::new(order.factors.clone(), vec![("value".into(), value)]))
    })
}

pub fn noisy_contest(speeds: &[f64], noise: Noise, rules: ComparePlan, seed: u64) -> Study {
    let mut noise = noise.source(speeds.len(), seed);
    contest(speeds.len(), rules, seed, |n| 1000.0 * speeds[n] * noise(n))
}

pub fn has_significant_pair(study: &Study) -> bool {
    study.comparison.as_ref().unwrap().pairs.iter().any(|it| it.verdict == Difference::Significant)
}

/// Whether the interval of two contenders holds the second's true speed over the first's.
pub fn covers(study: &Study, truth: f64) -> bool {
    let pair = &study.comparison.as_ref().unwrap().pairs[0];
    let ratio = pair.ratio.unwrap();
    (ratio.low..=ratio.high).contains(&if pair.better == "n=1" { truth } else { 1.0 / truth })
}
