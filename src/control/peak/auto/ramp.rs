//! Finds the server's scale with brief open loops, so that the file set grows in modest steps.

use super::runner::Runner;
use crate::control::campaign::Stop;
use crate::control::peak::loads::{LOWEST_RATE, USUAL_START, is_invalid_at_ease};
use crate::data::{Purpose, Rate};

/// The file set grows with the load, so steps are smaller from this rate on.
const COSTLY_RATE: f64 = 1000.0;
const CHEAP_STEP: f64 = 4.0;
const COSTLY_STEP: f64 = 2.5;

/// About what the server can do. `None`: it held none of the loads, or all.
pub fn ramp(runner: &mut Runner) -> Result<Option<f64>, Stop> {
    let mut rate = runner.plan.start.map_or(USUAL_START, Rate::per_s);
    let (mut passed, mut achieved) = offer(runner, rate)?;
    // Noise can fail a light load, and so can a server that sleeps between its calls.
    if !passed
        && runner.plan.start.is_none()
        && achieved > rate / 2.0
        && offer(runner, next_step(rate))?.0
    {
        (rate, passed, achieved) = (next_step(rate), true, next_step(rate));
    }
    let mut most = achieved;
    if passed && runner.plan.start.is_none() {
        while passed {
            if rate >= Rate::MAX_PER_S {
                return Ok(None);
            }
            rate = next_step(rate);
            (passed, achieved) = offer(runner, rate)?;
            most = most.max(achieved);
        }
        return Ok(Some(most));
    }
    // A start may lie near the peak, and only a light load shows the idle server's latency.
    loop {
        if rate <= LOWEST_RATE {
            return Ok(passed.then_some(most));
        }
        rate = (achieved.clamp(rate / 25.0, rate) / CHEAP_STEP).max(LOWEST_RATE);
        let before = passed;
        (passed, achieved) = offer(runner, rate)?;
        if passed || before {
            return Ok(Some(most.max(achieved)));
        }
    }
}

pub fn next_step(rate: f64) -> f64 {
    rate * if rate < COSTLY_RATE { CHEAP_STEP } else { COSTLY_STEP }
}

/// Whether the server passed, and what it achieved.
fn offer(runner: &mut Runner, rate: f64) -> Result<(bool, f64), Stop> {
    let mut trial = runner.open_loop(rate, Purpose::Ramp)?.result;
    if is_invalid_at_ease(&trial) {
        trial = runner.open_loop(rate, Purpose::Ramp)?.result;
    }
    let open_loops = &runner.evidence.open_loops;
    if is_invalid_at_ease(&trial) && !open_loops.iter().any(|it| it.passed) {
        return Err(Stop::Invalid(trial.causes()));
    }
    Ok((open_loops.last().is_some_and(|it| it.passed), trial.achieved_rate))
}
