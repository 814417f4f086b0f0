//! The time and the space that a job's steps will take.

use std::collections::BTreeMap;

use crate::control::planned_length_s;
use crate::data::{Command, Failure, Fill, Pace, Plan, Saved};
use crate::report::StepForecast;
use crate::rig;
use crate::workload::Workload;
use crate::workload::fileset::{Scale, set_name};
use crate::workload::provision::BLOCK_BYTES;

/// What a search usually takes, in holds.
const HOLDS_PER_SEARCH: f64 = 6.0;
/// A baseline, a takeover and the recovery.
const USUAL_FAILOVER_S: f64 = 60.0;

/// Each step's, and the bytes of all together, in which a set that steps share counts once.
pub fn of_steps(planned: &[Saved]) -> Result<(Vec<StepForecast>, u64), Failure> {
    let (mut forecasts, mut sets, mut passing_bytes) = (Vec::new(), BTreeMap::<_, u64>::new(), 0);
    for step in planned {
        let plans = || step.plan.iter().chain(step.tenants.iter().map(|tenant| &tenant.plan));
        let mut bytes = step.metadata.map_or(0, |it| {
            u64::from(it.files) * u64::from(it.file_bytes).next_multiple_of(BLOCK_BYTES)
        });
        passing_bytes = bytes.max(passing_bytes);
        let mut may_grow = false;
        for Plan { setup, workload, pace, curve, .. } in
            plans().filter(|plan| plan.setup.existing.is_none())
        {
            let workload = Workload::from_toml(&workload.toml)?;
            let rate = pace.and_then(Pace::rate).or(curve.and_then(|curve| curve.to));
            may_grow |= setup.files.is_none()
                && pace.is_none()
                && rate.is_none()
                && workload.grows_with_rate();
            let exports = setup.by_export().len() as u32;
            let own = rig::forecast_across(&workload, Scale::at(rate, setup.files), exports)?.bytes;
            let name = set_name(&workload, setup.fill.unwrap_or(Fill::Data));
            let place = format!("{:?}", (&setup.target, &setup.dir, setup.verify, setup.users));
            let shared = sets.entry((place, name)).or_default();
            (*shared, bytes) = (own.max(*shared), bytes.saturating_add(own));
        }
        let length_s = plans().filter_map(|plan| length_s(step.command, plan)).reduce(f64::max);
        forecasts.push(StepForecast { length_s, bytes, may_grow });
    }
    Ok((forecasts, sets.into_values().fold(passing_bytes, u64::saturating_add)))
}

/// `None` where it follows from the server's speed.
fn length_s(command: Command, plan: &Plan) -> Option<f64> {
    let hold_s = || Some(plan.search?.hold_s);
    let length_s = match command {
        Command::Run => planned_length_s(plan.pace?, &plan.trial),
        Command::Failover => plan.trial.duration_s.unwrap_or(0.0).max(USUAL_FAILOVER_S),
        Command::Peak => HOLDS_PER_SEARCH * hold_s()?,
        Command::Curve => {
            let (curve, point_s) =
                (plan.curve?, planned_length_s(Pace::Closed { depth: 1 }, &plan.trial));
            let holds = if curve.to.is_some() { 1.0 } else { HOLDS_PER_SEARCH };
            holds * hold_s()? + f64::from(curve.points - 1) * point_s
        }
        _ => return None,
    };
    Some(plan.trial.budget_s.map_or(length_s, |budget_s| budget_s.min(length_s)))
}
