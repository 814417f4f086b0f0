//! A study under way. It replays saved samples before it takes new ones, which is how it resumes.

use super::drift::{drift_at, is_revisit_due};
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

    /// The samples so far, without the saved ones that are still to be replayed.
    pub fn asked_for(&self) -> impl Iterator<Item = &Sample> {
        let numbered = self.study.samples.iter().enumerate();
        numbered.filter(|(at, _)| self.unreplayed.binary_search(at).is_err()).map(|it| it.1)
    }

    /// Saved samples before this one are not replayed any more.
    pub fn replay_from(&mut self, first: usize) {
        self.unreplayed.retain(|&at| at >= first);
    }

    /// One sample for each of `planned`. Now and then it goes back to the first, to show drift.
    pub fn sample_revisiting(&mut self, planned: &[Levels]) -> Result<Vec<Sample>, Halt> {
        let mut samples = Vec::new();
        for at in planned {
            samples.push(self.sample(at)?);
            if is_revisit_due(samples.len(), planned.len()) {
                self.sample(&planned[0])?;
                self.report_drift(&planned[0]);
            }
        }
        Ok(samples)
    }

    /// Works out the study's drift from all its samples at `reference` so far.
    pub fn report_drift(&mut self, reference: &Levels) {
        self.study.drift = drift_at(self.study, reference);
    }

    /// Ends the sampling. The study lists these samples, and keeps all that it took in its log.
    pub fn conclude_with(&mut self, samples: Vec<Sample>) {
        if samples != self.study.samples {
            self.study.log = std::mem::replace(&mut self.study.samples, samples);
        }
    }
}
