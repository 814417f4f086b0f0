//! The default policy. It ramps up, and soaks the server to read its capacity. A model of that
//! proposes loads, and open loops decide: one must fail just above the interval, and one must hold.
//!
//! The estimate is made anew after every trial:
//!
//! 1. A reading is left out if a quarter of the workers were off their cores for longer than their
//!    calls in flight kept the server busy.
//! 2. A lasting step of 10% or more ends a burst or a warm-up, and all before it is dropped
//!    (`settling`). A fall that has not levelled off makes the outcome `unsettled`.
//! 3. Candidate rates go through a queue whose capacity follows the readings (`replay`). The
//!    highest within the limits is the forecast. Kingman's formula, fitted to the open loops, adds
//!    what queues up within a reading. A wander that is fitted to the soak shows how much lower the
//!    long run's deeper swings put it (`swings`).
//! 4. If an open loop waits far less than the soak's pauses would make it, those were a quota's,
//!    and only the soak's mean is used. If one falls behind and ends slower than any second of the
//!    soak, the server collapses, and a long run gets more headroom (`collapse`). If regular pauses
//!    come less often under a lighter load, they follow the work done and not the clock (`pauses`).
//! 5. The interval allows for bad spells that come more often than in the soak, or for the fitted
//!    wander if that is wider (`forecast`). The error of the queue's formula is added, and up to 6%
//!    below for pauses too rare to have been met.
//! 6. Each check and hold moves the estimate by Bayes' rule (`estimate`): by whether it passed, and
//!    by how near its latency came to the limit. The soak shows how much of that is chance (`luck`).
//!
//! The two witnesses are those that MLRsearch, an IETF method for network devices, asks for.

mod collapse;
mod conclusion;
mod depth;
mod estimate;
mod evidence;
mod forecast;
mod luck;
mod model;
mod open_loop;
mod pauses;
mod ramp;
mod replay;
mod runner;
mod saturation;
mod series;
mod settling;
mod steps;
mod swings;

use runner::Runner;

use crate::control::Campaign;
use crate::data::{Failure, Peak, PeakPlan, RatingPoint};

pub fn search(
    campaign: &mut Campaign,
    plan: &PeakPlan,
    least_holds: usize,
) -> Result<(Peak, Option<RatingPoint>), Failure> {
    let mut runner = Runner::new(campaign, plan);
    let ended = steps::take_all(&mut runner, least_holds);
    let evidence = &runner.evidence;
    let peak = match ended {
        Ok(()) => conclusion::conclude(evidence),
        Err(stop) => {
            let (outcome, notes) = stop.explain(evidence.open_loops.iter().any(|it| it.passed))?;
            Peak { notes, ..conclusion::peak_so_far(evidence, outcome) }
        }
    };
    Ok((peak, evidence.held().map(|trial| trial.point)))
}
