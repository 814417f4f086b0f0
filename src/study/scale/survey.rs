//! Takes an evaluation's samples in shuffled passes, and revisits its reference point.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::parameters::{Ranges, Spot, levels_of};
use crate::data::Failure;
use crate::study::Halt;
use crate::study::experiment::Experiment;

pub(super) const SAMPLES_PER_REVISIT: usize = 12;
/// A stall can leave a short sample without any throughput.
const MOST_ATTEMPTS: usize = 3;

pub(super) struct Survey<'a, 'b> {
    pub experiment: &'a mut Experiment<'b>,
    pub ranges: Ranges,
    pub random: Xoshiro256PlusPlus,
    /// Each workload and its throughput, in the order of asking.
    pub known: Vec<(Spot, f64)>,
    pub reference: Option<Spot>,
}

impl<'a, 'b> Survey<'a, 'b> {
    pub fn new(experiment: &'a mut Experiment<'b>, ranges: Ranges) -> Self {
        let random = Xoshiro256PlusPlus::seed_from_u64(!experiment.seed);
        Survey { experiment, ranges, random, known: Vec::new(), reference: None }
    }

    pub fn confidence(&self) -> f64 {
        self.experiment.study.plan.confidence
    }

    fn measure(&mut self, spot: Spot) -> Result<f64, Halt> {
        let levels = levels_of(&spot);
        let (mut throughput, mut attempts) = (0.0, 0);
        while throughput <= 0.0 && attempts < MOST_ATTEMPTS {
            (throughput, attempts) = (self.experiment.sample(&levels)?.value, attempts + 1);
        }
        if throughput <= 0.0 {
            let cause = "a workload had no throughput, so no curve can be drawn";
            let remedy = "Start afresh with a longer --duration, or with narrower ranges.";
            return Err(Failure::new(cause, remedy).into());
        }
        self.known.push((spot, throughput));
        if self.reference == Some(spot) {
            self.experiment.report_drift(&levels);
        }
        Ok(throughput)
    }

    /// Measures `spots` in a random order, and gives their throughputs in their own.
    pub fn pass(&mut self, spots: &[Spot]) -> Result<Vec<f64>, Halt> {
        let mut order: Vec<usize> = (0..spots.len()).collect();
        order.shuffle(&mut self.random);
        let mut throughputs = vec![0.0; spots.len()];
        for at in order {
            throughputs[at] = self.measure(spots[at])?;
        }
        let mut recent = self.known.iter().rev().take(SAMPLES_PER_REVISIT);
        if let Some(reference) = self.reference.filter(|it| recent.all(|known| known.0 != *it)) {
            self.measure(reference)?;
        }
        Ok(throughputs)
    }
}
