//! One trial from a Rust program: what `wbgen run` does, without printing or taking signals.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::flags::{aim, check_plan};
use super::load_test::plan_of;
use super::saving::result_json;
use crate::control::run_trial;
use crate::data::{
    Arrival, Command, Failure, Pace, Plan, Rate, Saved, Setup, Status, TrialPlan, TrialResult,
    Verdict,
};
use crate::rig::{Interrupt, LocalRig, Silent};
use crate::workload::Workload;

/// One load to offer. What is not set has the default of `wbgen run`.
#[derive(Clone, Debug)]
#[must_use]
pub struct Trial {
    calls_per_s: f64,
    target: Option<String>,
    mix: String,
    files: Option<u64>,
    duration: Option<Duration>,
}

/// Why a trial could not run. Its text names the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// What a trial measured.
#[derive(Clone, Debug)]
pub struct Outcome(Saved);

impl Trial {
    /// A load of `spec97` on the built-in server.
    pub fn at_rate(calls_per_s: f64) -> Trial {
        Trial { calls_per_s, target: None, mix: "spec97".into(), files: None, duration: None }
    }

    /// The export, as `host:/export` or `nfs://host[:port]/export`.
    pub fn target(self, target: &str) -> Trial {
        Trial { target: Some(target.into()), ..self }
    }

    /// A preset, or weights such as `getattr:60,read:40`.
    pub fn mix(self, mix: &str) -> Trial {
        Trial { mix: mix.into(), ..self }
    }

    /// A fixed file set, in place of one that grows with the rate.
    pub fn files(self, files: u64) -> Trial {
        Trial { files: Some(files), ..self }
    }

    /// A fixed window, in place of one that ends when the mean latency is known well enough.
    pub fn duration(self, duration: Duration) -> Trial {
        Trial { duration: Some(duration), ..self }
    }

    /// Builds the file set and offers the load, from pinned threads that spin. The set stays on
    /// the export for the next trial.
    pub fn run(&self) -> Result<Outcome, Error> {
        let pace = Pace::Open {
            rate: Rate::try_from(self.calls_per_s).map_err(Error)?,
            arrival: Arrival::Uniform,
        };
        let failed = |failure: Failure| Error(failure.to_string());
        let workload = Workload::from_name_or_weights(&self.mix).map_err(failed)?;
        let plan = self.plan(&workload, pace).map_err(Error)?;
        measure(plan, &workload, pace).map(Outcome).map_err(failed)
    }

    fn plan(&self, workload: &Workload, pace: Pace) -> Result<Plan, String> {
        let mut setup = Setup { files: self.files, ..Setup::default() };
        if let Some(target) = &self.target {
            aim(
                &mut setup,
                target.parse().map_err(|why| format!("the target {target:?}: {why}"))?,
            )?;
        }
        let trial = TrialPlan {
            max_latency_s: workload.usual_max_latency_s(),
            duration_s: self.duration.map(|d| d.as_secs_f64()),
            ..TrialPlan::default()
        };
        let plan = Plan { pace: Some(pace), ..plan_of(setup, workload, trial) };
        check_plan(&plan).map(|()| plan).map_err(|error| error.to_string())
    }
}

fn measure(plan: Plan, workload: &Workload, pace: Pace) -> Result<Saved, Failure> {
    let (mut saved, began) = (result_json::begin(Command::Run, None, None), Instant::now());
    let mut rig = LocalRig::open(&plan.setup, workload, Arc::new(Silent), Interrupt::default())?;
    saved.trials.push(run_trial(&mut rig, pace, &plan.trial, saved.seed, &mut ())?);
    rig.close();
    saved.add_calls(&rig.calls());
    let (plan, facts, elapsed_s) =
        (Some(plan), Some(rig.facts().clone()), began.elapsed().as_secs_f64());
    Ok(Saved { plan, facts, elapsed_s, status: Status::Finished, ..saved })
}

impl Outcome {
    fn trial(&self) -> &TrialResult {
        &self.0.trials[0]
    }

    /// Whether the server held the load, and the figures are its own.
    pub fn is_ok(&self) -> bool {
        self.trial().verdict == Verdict::Ok
    }

    /// `ok`, `saturated`, `generator-limited` or `invalid`.
    pub fn verdict(&self) -> String {
        self.trial().verdict.to_string()
    }

    /// Why the verdict is not `ok`.
    pub fn reasons(&self) -> &[String] {
        &self.trial().reasons
    }

    /// Successful replies per second.
    pub fn achieved_rate(&self) -> f64 {
        self.trial().achieved_rate
    }

    /// From the time when a call was due to its reply.
    pub fn mean_latency(&self) -> Duration {
        Duration::from_nanos(self.trial().all.histograms.latency.mean_ns() as u64)
    }

    /// The latency that the share `quantile` of the calls did not exceed: 0.99 gives the p99.
    pub fn latency_at(&self, quantile: f64) -> Duration {
        Duration::from_nanos(self.trial().all.histograms.latency.quantile_ns(quantile))
    }

    /// The whole result, as `--json` saves it and `wbgen report` reads it.
    pub fn to_json(&self) -> Vec<u8> {
        result_json::to_json(&self.0)
    }
}
