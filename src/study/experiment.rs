//! A study under way. It replays saved samples before it takes new ones, which is how it resumes.

use super::grid::Space;
use super::peak_guess::likely_peak;
use super::{Halt, SampleRequest, Sampler};
use crate::data::{Levels, Sample, Study};

pub(super) struct Experiment<'a> {
    pub study: &'a mut Study,
    pub seed: u64,
    sampler: &'a mut dyn Sampler,
    space: Space,
    /// The saved samples that have not been asked for yet.
    unreplayed: Vec<usize>,
}

impl<'a> Experiment<'a> {
    pub fn new(study: &'a mut Study, seed: u64, sampler: &'a mut dyn Sampler) -> Experiment<'a> {
        let (space, unreplayed) =
            (Space::new(&study.plan.factors), (0..study.samples.len()).collect());
        Experiment { study, seed, sampler, space, unreplayed }
    }

    pub fn sample(&mut self, factors: &Levels) -> Result<Sample, Halt> {
        let samples = &self.study.samples;
        if let Some(at) = self.unreplayed.iter().position(|&i| samples[i].factors == *factors) {
            return Ok(samples[self.unreplayed.remove(at)].clone());
        }
        let seed =
            self.seed.wrapping_add((samples.len() as u64).wrapping_mul(0xd1b5_4a32_d192_ed03));
        let sample = self.sampler.sample(&SampleRequest {
            factors,
            start: likely_peak(&self.space, samples, factors),
            seed,
        })?;
        self.study.samples.push(sample.clone());
        self.sampler.save(self.study);
        Ok(sample)
    }
}
