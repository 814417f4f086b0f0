//! Replays a steady load against a series of capacities, through a queue.

use super::series::mean;
use crate::data::TrialPlan;

const HALVINGS: usize = 12;
/// A peak is never put below this share of the mean capacity, so that it has a logarithm.
const LEAST_SHARE: f64 = 0.01;

/// What a call waits even at a steady capacity, which readings of 100 ms are too coarse to show.
#[derive(Clone, Copy, Debug, Default)]
pub struct Queueing {
    /// The latency of the idle server.
    pub delay_s: f64,
    /// Kingman's factor: 1 for M/M/1, 0 for even arrivals and a fixed service time.
    pub variability: f64,
    /// The percentile of `--max-tail` as a multiple of the mean.
    pub tail_ratio: f64,
}

impl Queueing {
    fn latency_s(&self, rate: f64, capacity: f64, length_s: f64) -> f64 {
        // In a limited time a queue grows no further than a random walk.
        let headroom = (capacity - rate).max((capacity / length_s).sqrt());
        self.delay_s + self.variability * rate / capacity / headroom
    }
}

#[derive(Clone, Copy)]
pub struct Replay<'a> {
    pub step_s: f64,
    pub queueing: Queueing,
    pub limits: &'a TrialPlan,
    /// Bad spells count as if they came so many times as often.
    pub spell_weight: f64,
    /// They come after so many calls, and so less often under a lighter load.
    pub are_spells_by_work: bool,
}

/// A queue of fluid, and what waited in it.
#[derive(Default)]
struct Backlog {
    calls: f64,
    /// The sum of `calls` over the steps.
    waited: f64,
    steps_above_tail: usize,
}

impl Backlog {
    fn after(calls: f64, capacities: &[f64], rate: f64, step_s: f64, tail_calls: f64) -> Backlog {
        let mut backlog = Backlog { calls, ..Backlog::default() };
        for capacity in capacities {
            let (before, after) = (backlog.calls, backlog.calls + (rate - capacity) * step_s);
            if after > 0.0 {
                backlog.waited += before.midpoint(after);
                backlog.steps_above_tail += usize::from(after > tail_calls);
            } else if before > 0.0 {
                backlog.waited += before * before / (before - after) / 2.0;
            }
            backlog.calls = after.max(0.0);
        }
        backlog
    }
}

impl<'a> Replay<'a> {
    pub fn new(step_s: f64, queueing: Queueing, limits: &'a TrialPlan) -> Replay<'a> {
        Replay { step_s, queueing, limits, spell_weight: 1.0, are_spells_by_work: false }
    }

    /// The highest rate within the limits, if the capacities repeated for ever.
    pub fn long_run_peak(&self, capacities: &[f64]) -> f64 {
        long_run_peak_by(capacities, |_| *self)
    }

    /// The highest rate that one trial would hold, which begins with an empty queue.
    pub fn trial_peak(&self, capacities: &[f64]) -> f64 {
        let capacity = mean(capacities).max(f64::MIN_POSITIVE);
        highest(capacity * LEAST_SHARE, capacity * 1.2, |rate| {
            self.holds(capacities, capacity, rate, false)
        })
    }

    fn holds(&self, capacities: &[f64], capacity: f64, rate: f64, repeats: bool) -> bool {
        let (steps, tail) = (capacities.len() as f64, self.limits.max_tail);
        let steady_s = self.queueing.latency_s(rate, capacity, steps * self.step_s);
        // The steady queue and the backlog are seldom at their worst together.
        let [limit_s, steady_tail_s] = [tail.limit_s, steady_s * self.queueing.tail_ratio]
            .map(|it| (it - self.queueing.delay_s).max(0.0));
        let spare_s = (limit_s.powi(2) - steady_tail_s.powi(2)).sqrt();
        let run = |calls| Backlog::after(calls, capacities, rate, self.step_s, spare_s * rate);
        let first = run(0.0);
        let backlog = if repeats && first.calls > 0.0 { run(first.calls) } else { first };
        let weight =
            self.spell_weight * if self.are_spells_by_work { rate / capacity } else { 1.0 };
        // Little's law gives the mean wait.
        steady_s + weight * backlog.waited / steps / rate <= self.limits.max_latency_s
            && steady_tail_s < limit_s
            && weight * backlog.steps_above_tail as f64 <= steps * (1.0 - tail.quantile)
    }
}

/// The long-run peak, where each rate has a replay of its own.
pub fn long_run_peak_by<'a>(capacities: &[f64], replay_at: impl Fn(f64) -> Replay<'a>) -> f64 {
    let capacity = mean(capacities);
    highest(capacity * LEAST_SHARE, capacity, |rate| {
        replay_at(rate).holds(capacities, capacity, rate, true)
    })
}

/// The highest value in the range that passes, where all lower ones do.
pub fn highest(mut low: f64, mut high: f64, passes: impl Fn(f64) -> bool) -> f64 {
    for _ in 0..HALVINGS {
        let middle = low.midpoint(high);
        *(if passes(middle) { &mut low } else { &mut high }) = middle;
    }
    low.midpoint(high)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::Tail;

    fn peak(capacities: &[f64], queueing: Queueing, limits: TrialPlan) -> f64 {
        Replay::new(0.1, queueing, &limits).long_run_peak(capacities)
    }

    #[test]
    fn a_steady_queue_and_a_regular_pause_have_the_peaks_of_theory() {
        let tight = TrialPlan { max_latency_s: 0.002, ..TrialPlan::default() };
        let m_m_1 = Queueing { delay_s: 1.0 / 5000.0, variability: 1.0, tail_ratio: 3.0 };
        assert!((peak(&[5000.0; 1000], m_m_1, tight) - 4500.0).abs() < 2.0);

        // 1 s in every 50 adds 10 ms / (1 − load), wherever the series is cut.
        let mut paused = [1000.0; 500];
        paused[490..].fill(0.0);
        assert!((peak(&paused, Queueing::default(), TrialPlan::default()) - 750.0).abs() < 2.0);
        // At half the capacity the queue holds over 0.5 s of calls for 1 s in the 50. One
        // step more is 545.
        let tail =
            TrialPlan { max_tail: Tail { quantile: 0.98, limit_s: 0.5 }, ..TrialPlan::default() };
        assert!((500.0..550.0).contains(&peak(&paused, Queueing::default(), tail)));
    }
}
