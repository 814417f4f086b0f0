//! The closed loop that keeps the server just saturated.

use std::cell::Cell;

use super::evidence::SHORTEST_SOAK_S;
use super::runner::{BRIEF_WARMUP_S, Runner};
use super::series::mean;
use crate::control::campaign::{Finished, Stop};
use crate::control::peak::loads::tidy;
use crate::control::trial::{IsEnough, Order, Schedule};
use crate::data::{Burst, Pace, Purpose, Setup, Throughput, TrialResult, Verdict};
use crate::stats::accuracy;

const LEAST_DEPTH: u32 = 4;
/// A probe lasts this long, and this many of its own latencies.
const PROBE_S: f64 = 1.0;
const LATENCIES_PER_PROBE: f64 = 10.0;
/// In holds.
const LOOK_EVERY: f64 = 0.5;
/// A soak leaves this much of a budget, for the time that a trial takes to begin.
const SET_UP_S: f64 = 1.0;
/// A cache is full again when the rate has been low for this long.
const FULL_S: f64 = 1.0;

#[derive(Clone, Copy, Debug)]
pub struct Saturation {
    depth: u32,
    /// The open loop whose file set, workers and connections it has.
    pub rate: f64,
}

impl Saturation {
    /// The loop that has this latency at `rate`.
    pub fn new(runner: &Runner, rate: f64, latency_s: f64) -> Saturation {
        // Every worker needs a call.
        let least = LEAST_DEPTH.max(runner.evidence.most_threads as u32);
        let depth = ((rate * latency_s).ceil() as u32).max(least).min(Setup::MAX_IN_FLIGHT);
        Saturation { depth, rate }
    }

    /// Runs the loop briefly.
    pub fn probe(self, runner: &mut Runner) -> Result<TrialResult, Stop> {
        let length_s = PROBE_S.max(LATENCIES_PER_PROBE * f64::from(self.depth) / self.rate);
        let trial = self.run(runner, Purpose::Ramp, (BRIEF_WARMUP_S, length_s), None)?;
        runner.take_in(&trial)?;
        Ok(trial.result)
    }

    /// Soaks for `usual_s`, and on until `most_s` while the capacity has not settled. A first soak
    /// ends sooner once the peak is known as well as was asked.
    pub fn soak(self, runner: &mut Runner, usual_s: f64, most_s: f64) -> Result<(), Stop> {
        let Runner { campaign, plan, evidence } = &mut *runner;
        let hold_s = evidence.hold_s;
        let is_first = !evidence.has_soaked();
        let least_s = if is_first { evidence.least_soak_s() } else { usual_s.max(SHORTEST_SOAK_S) };
        let warmup_s = evidence.limits.warmup_s.unwrap_or(BRIEF_WARMUP_S);
        // A budget keeps room for the hold if it can.
        let left_s = campaign.budget_left_s().map_or(f64::MAX, |it| it - warmup_s - SET_UP_S);
        let most_s =
            most_s.min(left_s - 1.3 * hold_s).max(least_s).min(left_s.max(SHORTEST_SOAK_S));
        let next_look_s = Cell::new(least_s);
        let is_enough = |readings: &Throughput| {
            let length_s = readings.length_s();
            if length_s < next_look_s.get() - readings.step_s / 2.0 {
                return false;
            }
            let is_over = length_s + readings.step_s >= usual_s;
            let later_s = length_s + (LOOK_EVERY * hold_s).max(PROBE_S);
            next_look_s.set(if is_over { later_s } else { later_s.min(usual_s) });
            evidence.weigh(Some(readings)).is_some_and(|(settling, estimate)| {
                let (low, high) =
                    estimate.model.soak_spread.interval(1.0, evidence.limits.confidence);
                settling.is_settled() && (is_over || accuracy(low, high) >= plan.accuracy)
            })
        };
        let sized_for = Pace::Open { rate: tidy(self.rate), arrival: plan.arrival };
        let trial = campaign.trial(self.order(
            sized_for,
            Purpose::Soak,
            (warmup_s, most_s),
            Some(&is_enough),
        ))?;
        let fault = invalid(&trial.result);
        if fault.is_ok() {
            runner.evidence.soaks.retain(|_| !is_first);
            runner.evidence.soaks.push(trial.clone());
        }
        runner.take_in(&trial).and(fault)
    }

    /// Saturates the server until its rate has fallen from the burst's to the sustained one.
    pub fn refill(
        self,
        runner: &mut Runner,
        burst: Burst,
        sustained_rate: f64,
    ) -> Result<(), Stop> {
        let is_full = |readings: &Throughput| {
            let from_s = readings.length_s() - FULL_S - readings.step_s / 2.0;
            let latest = Vec::from_iter(readings.rates().filter(|it| it.0 > from_s).map(|it| it.1));
            from_s > 0.0 && mean(&latest) < sustained_rate + (burst.rate - sustained_rate) / 5.0
        };
        let lengths_s = (0.0, 2.0 * (burst.length_s + FULL_S));
        let trial = self.run(runner, Purpose::Refill, lengths_s, Some(&is_full))?;
        runner.take_in(&trial)
    }

    fn order<'a>(
        self,
        sized_for: Pace,
        purpose: Purpose,
        (warmup_s, window_s): (f64, f64),
        is_enough: Option<IsEnough<'a>>,
    ) -> Order<'a> {
        let (pace, schedule) =
            (Pace::Closed { depth: self.depth }, Schedule::fixed(warmup_s, window_s));
        Order { pace, sized_for, schedule, purpose: Some(purpose), is_open_ended: false, is_enough }
    }

    fn run(
        self,
        runner: &mut Runner,
        purpose: Purpose,
        lengths_s: (f64, f64),
        is_enough: Option<IsEnough>,
    ) -> Result<Finished, Stop> {
        runner.campaign.trial(self.order(runner.pace(self.rate), purpose, lengths_s, is_enough))
    }
}

fn invalid(soak: &TrialResult) -> Result<(), Stop> {
    if soak.verdict == Verdict::Invalid { Err(Stop::Invalid(soak.causes())) } else { Ok(()) }
}
