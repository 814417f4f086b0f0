//! One trial from a Rust program: what `wbgen run` does, without printing or taking signals.

use std::sync::Arc;
use std::time::Duration;

use super::commands::run;
use super::exit;
use super::flags::{OutputFlags, aim, planning};
use super::load_test::StepRunner;
use super::saving::result_json;
use super::saving::running_result::RunningResult;
use super::terminal::progress::ProgressDisplay;
use crate::data::{Command, Draft, Rate, Saved, Settings, TrialResult, Verdict};
use crate::rig::{Interrupt, Silent};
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
        self.measure().map(Outcome).map_err(|error| Error(error.to_string()))
    }

    fn measure(&self) -> Result<Saved, exit::Error> {
        let draft = self.draft().map_err(exit::Error::Usage)?;
        let workload = Workload::from_name_or_weights(&self.mix)?;
        let plan = planning::finish(draft, &workload)?;
        let saved = result_json::begin(Command::Run, None, None);
        let quiet = Arc::new(ProgressDisplay::new(true));
        let running = RunningResult::open(saved, &OutputFlags::default(), quiet)?;
        let mut runner = StepRunner::new(running, Arc::new(Silent), Interrupt::default());
        let step = runner.open(&plan, &workload)?;
        runner.run(step, run::measure)?;
        Ok(runner.running.into_finished())
    }

    fn draft(&self) -> Result<Draft, String> {
        let (mut settings, mut draft) = (Settings::default(), Draft::default());
        settings.set("rate", &Rate::try_from(self.calls_per_s)?.to_string())?;
        if let Some(files) = self.files {
            settings.set("files", &files.to_string())?;
        }
        if let Some(duration) = self.duration {
            settings.set("duration", &humantime::format_duration(duration).to_string())?;
        }
        draft.apply(&settings)?;
        if let Some(text) = &self.target {
            aim(&mut draft, &[text.parse().map_err(|why| format!("the target {text:?}: {why}"))?])?;
        }
        Ok(draft)
    }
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
