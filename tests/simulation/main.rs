//! The real engine against the built-in server, in virtual time.

mod addresses;
mod building;
mod bursts;
mod causes;
mod client_limits;
mod failovers;
mod farms;
mod layouts;
mod outages;
mod paces;
mod recoveries;
mod refereed;
mod rules;
mod seen_by_server;
mod sessions;
mod set_up;
mod stories;

use wbgen::control::run_trial;
use wbgen::data::{Arrival, Pace, Rate, TrialPlan, TrialResult};
use wbgen::testing::simulation::{Client, WireRig};
use wbgen::workload::Workload;

const MS: u64 = 1_000_000;

/// A preset or weights, with some parameters changed.
fn workload(mix: &str, changes: &[(&str, &str)]) -> Workload {
    let mut workload = Workload::from_name_or_weights(mix).unwrap();
    workload.set_all(changes.iter().copied()).unwrap();
    workload
}

fn rig(mix: &str, client: Client) -> WireRig {
    WireRig::new(workload(mix, &[]), client, 1)
}

fn uniform(per_s: f64) -> Pace {
    Pace::Open { rate: Rate::clamped(per_s), arrival: Arrival::Uniform }
}

fn run(rig: &mut WireRig, pace: Pace, duration_s: f64) -> TrialResult {
    let plan =
        TrialPlan { duration_s: Some(duration_s), warmup_s: Some(0.0), ..TrialPlan::default() };
    let trial = run_trial(rig, pace, &plan, 1, &mut ()).unwrap();
    assert_eq!(trial.all.counts.scheduled, trial.all.counts.resolved());
    trial
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!(
        (value - expected).abs() <= tolerance,
        "{value} is not within {tolerance} of {expected}"
    );
}
