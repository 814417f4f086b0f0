//! How a model server's speed moves, and the work that it can have done by a given time.

use rand::{RngExt, SeedableRng};
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::stats::{Wander, unit_wander};

/// The speed is constant for this long.
pub const STEP_S: f64 = 0.02;
/// The time between a recording's values.
const RECORDED_STEP_S: f64 = 0.1;

/// What multiplies a server's speed, as time goes on.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Speed {
    /// Of the logarithm, with a memory in seconds.
    pub wander: Option<Wander>,
    pub pauses: Option<Spells>,
    /// The share that is lost in each minute, until `least` is left.
    pub decline_per_min: f64,
    pub least: f64,
    /// Shares of their own mean, which are played round and round from a random place.
    pub recorded: &'static [f64],
}

/// Times of one length that recur.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spells {
    pub length_s: f64,
    /// From one start to the next: exactly, or on average.
    pub period_s: f64,
    pub is_regular: bool,
}

impl Spells {
    /// When each begins.
    pub fn starts_s(self, seed: u64) -> impl Iterator<Item = f64> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let Spells { length_s, period_s, is_regular } = self;
        let first_s =
            period_s * if is_regular { random.random() } else { random.sample::<f64, _>(Exp1) };
        std::iter::successors(Some(first_s), move |start_s| {
            let luck = if is_regular { 1.0 } else { random.sample(Exp1) };
            Some(start_s + length_s + (period_s - length_s) * luck)
        })
    }
}

impl Speed {
    /// The factor in each step, without end.
    pub fn steps(self, seed: u64) -> impl Iterator<Item = f64> + Send {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        let offset = random.random_range(0..self.recorded.len().max(1));
        let mut pauses =
            self.pauses.map(|it| (it.starts_s(random.random()).peekable(), it.length_s));
        let mut wander =
            self.wander.map(|it| (unit_wander(it.memory / STEP_S, random), it.deviation));
        let (mut left, kept) = (1.0, (1.0 - self.decline_per_min).powf(STEP_S / 60.0));
        (0u64..).map(move |step| {
            let middle_s = (step as f64 + 0.5) * STEP_S;
            left = f64::max(left * kept, self.least);
            let swing = wander.as_mut().and_then(|(levels, by)| Some((levels.next()? * *by).exp()));
            let is_paused = pauses.as_mut().is_some_and(|(starts_s, length_s)| {
                while starts_s.next_if(|start_s| start_s + *length_s <= middle_s).is_some() {}
                starts_s.peek().is_some_and(|&start_s| start_s <= middle_s)
            });
            let place =
                (offset + (middle_s / RECORDED_STEP_S) as usize).checked_rem(self.recorded.len());
            let recorded = place.map_or(1.0, |at| self.recorded[at]);
            if is_paused { 0.0 } else { left * swing.unwrap_or(1.0) * recorded }
        })
    }
}

/// Converts between time and work, which is the time that a steady server would have needed.
pub struct WorkClock {
    steps: Box<dyn Iterator<Item = f64> + Send>,
    /// At the start of each step.
    work_s: Vec<f64>,
    /// The step of the last conversion to time. The next is near it.
    step: usize,
}

impl WorkClock {
    pub fn new(steps: impl Iterator<Item = f64> + Send + 'static) -> WorkClock {
        WorkClock { steps: Box::new(steps), work_s: vec![0.0], step: 0 }
    }

    /// The work at the start and at the end of a step.
    fn bounds_s(&mut self, step: usize) -> (f64, f64) {
        while self.work_s.len() < step + 2 {
            let factor = self.steps.next().unwrap_or(1.0);
            self.work_s.push(self.work_s[self.work_s.len() - 1] + factor * STEP_S);
        }
        (self.work_s[step], self.work_s[step + 1])
    }

    pub fn work_s(&mut self, time_s: f64) -> f64 {
        let steps = time_s / STEP_S;
        let (start_s, end_s) = self.bounds_s(steps as usize);
        start_s + (end_s - start_s) * (steps - (steps as usize) as f64)
    }

    /// When so much work, above zero, is done.
    pub fn time_s(&mut self, work_s: f64) -> f64 {
        loop {
            match self.bounds_s(self.step) {
                (start_s, _) if work_s <= start_s => self.step -= 1,
                (_, end_s) if work_s > end_s => self.step += 1,
                (start_s, end_s) => {
                    return (self.step as f64 + (work_s - start_s) / (end_s - start_s)) * STEP_S;
                }
            }
        }
    }
}
