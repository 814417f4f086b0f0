//! The default policy. It ramps up, and soaks the server to read its capacity. A model of that
//! proposes loads, and open loops decide: one must fail just above the interval, and one must hold.

mod collapse;
mod conclusion;
mod depth;
mod estimate;
mod evidence;
mod forecast;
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
