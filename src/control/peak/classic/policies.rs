//! The paper's Algorithm 2 with each load picker, and its strawman.
//!
//! As printed, the algorithm ends only on a load in the peak-rate region. Here it also ends on a
//! narrow bracket, and at the ends of the range of loads.

use super::conclusion::Conclusion;
use super::probe::Probe;
use super::reading::{Bounds, Reading};
use crate::control::campaign::Stop;
use crate::control::peak::loads::{LOWEST_RATE, USUAL_START};
use crate::data::{Policy, Rate};
use crate::stats::{MeanOf, accuracy};

const STRAWMAN_TRIALS: usize = 10;
/// A load that is still undecided then goes by its mean.
const MAX_TRIALS_PER_LOAD: usize = 30;
const MAX_LOADS: usize = 200;
/// A bracket is narrow at this share of the allowed error, about what the region gives on a queue.
const NARROW_SHARE: f64 = 0.2;
/// The model need not converge, so it gets only so many guesses inside a bracket, ...
const MAX_MODEL_GUESSES: usize = 6;
/// ... and a flat latency must not send it to a load whose file set no export holds.
const MAX_MODEL_STEP: f64 = 4.0;

pub fn search(probe: &mut Probe) -> Result<Conclusion, Stop> {
    let start = probe.plan.start.map_or(USUAL_START, Rate::per_s);
    let error = 1.0 - probe.plan.accuracy;
    let mut picker = Picker {
        policy: probe.plan.policy,
        step: start.min(USUAL_START).max(start * error),
        loads: Vec::new(),
        bounds: Bounds::default(),
        model_guesses: 0,
    };
    let mut next = Some(start);
    while let Some(rate) = next.filter(|_| picker.may_go_on()) {
        let (load, is_in_region) = test_load(probe, rate)?;
        let settled = |rate, bounds| Conclusion { rate, bounds, is_settled: true };
        if is_in_region {
            return Ok(settled(load.rate, picker.bounds));
        }
        picker.add(load);
        if let bounds @ Bounds { held: Some(held), failed: Some(failed) } = picker.bounds {
            if picker.policy == Policy::Strawman {
                return Ok(settled(held.rate, bounds));
            } else if 1.0 - accuracy(held.rate, failed.rate) <= error * NARROW_SHARE {
                return Ok(settled(held.rate.midpoint(failed.rate), bounds));
            }
        }
        next = picker.next();
    }
    Ok(Conclusion::unsettled(picker.bounds))
}

/// Repeats a load until it is known to lie on one side of the peak-rate region, or inside it.
fn test_load(probe: &mut Probe, rate: f64) -> Result<(Reading, bool), Stop> {
    if probe.plan.policy == Policy::Strawman {
        let trials: Result<Vec<_>, _> = (0..STRAWMAN_TRIALS).map(|_| probe.measure(rate)).collect();
        return Ok((Reading::pooled(&trials?), false));
    }
    let width = probe.plan.region_width;
    // The latency may err twice as much as the rate: 90% accuracy where the rate has 95%.
    let latency_accuracy = 2.0 * probe.plan.accuracy - 1.0;
    let mut trials = Vec::new();
    loop {
        trials.push(probe.measure(rate)?);
        let stresses: Vec<f64> = trials.iter().map(|trial| trial.stress).collect();
        let Some(sample) = MeanOf::new(&stresses) else { continue };
        let half_width = sample.half_width(probe.confidence());
        let distance = (sample.mean - 1.0).abs() - width;
        let load = Reading::pooled(&trials);
        if distance > half_width {
            return Ok((load, false));
        } else if accuracy(sample.mean - half_width, sample.mean + half_width) >= latency_accuracy {
            return Ok((load, trials.iter().all(Reading::is_the_servers)));
        } else if trials.len() == MAX_TRIALS_PER_LOAD {
            return Ok((load, distance <= 0.0 && trials.iter().all(Reading::is_the_servers)));
        }
    }
}

struct Picker {
    policy: Policy,
    /// Of `linear` and `strawman`.
    step: f64,
    loads: Vec<Reading>,
    bounds: Bounds,
    model_guesses: usize,
}

impl Picker {
    fn add(&mut self, load: Reading) {
        self.loads.push(load);
        *(if load.holds() { &mut self.bounds.held } else { &mut self.bounds.failed }) = Some(load);
    }

    /// A bracket that came late still gets the time to close.
    fn may_go_on(&self) -> bool {
        self.loads.len() < MAX_LOADS * if self.bounds.guess().is_some() { 2 } else { 1 }
    }

    /// Always inside the bracket.
    fn next(&mut self) -> Option<f64> {
        let takes_steps = matches!(self.policy, Policy::Linear | Policy::Strawman);
        let guess = self.model_guess();
        match (self.bounds.held.map(|load| load.rate), self.bounds.failed.map(|load| load.rate)) {
            (Some(low), Some(high)) => {
                self.model_guesses += 1;
                let fits = |guess: &f64| low < *guess && *guess < high;
                let guess = guess.filter(fits).filter(|_| self.model_guesses <= MAX_MODEL_GUESSES);
                Some(guess.unwrap_or(low.midpoint(high)))
            }
            (Some(low), None) if low < Rate::MAX_PER_S => Some(match guess {
                Some(guess) if guess > low => guess.min(low * MAX_MODEL_STEP),
                _ if takes_steps => low + self.step,
                _ => low * 2.0,
            }),
            (None, Some(high)) if high > LOWEST_RATE => {
                let plain =
                    if takes_steps { (high - self.step).max(high / 2.0) } else { high / 2.0 };
                let fits = |guess: &f64| (high / MAX_MODEL_STEP..high).contains(guess);
                Some(guess.filter(fits).unwrap_or(plain).max(LOWEST_RATE))
            }
            _ => None,
        }
    }

    /// Fits latency = 1/(a − b × rate) to the latest load and the one nearest to the limit.
    fn model_guess(&self) -> Option<f64> {
        let (latest, earlier) = self.loads.split_last().filter(|_| self.policy == Policy::Model)?;
        let off_limit = |load: &&Reading| (load.stress - 1.0).abs();
        let nearest = earlier.iter().min_by(|a, b| off_limit(a).total_cmp(&off_limit(b)))?;
        let slope = (1.0 / nearest.stress - 1.0 / latest.stress) / (latest.rate - nearest.rate);
        (slope > 0.0).then(|| latest.rate + (1.0 / latest.stress - 1.0) / slope)
    }
}
