//! `wbgen run`: offer one load and report it.

use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::{LoadFlags, PaceFlags, PlanFlag};
use crate::cli::load_test::LoadTest;
use crate::cli::saving::resume::lacks;
use crate::cli::saving::running_result::RunningResult;
use crate::control::run_trial;
use crate::data::{Command, Ending, Failure, Plan, Rig, TrialResult};

/// A trial that used up its budget has lasted about that long.
const LARGER_BUDGET: f64 = 1.2;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen --rate 12000 --mix spec97
  wbgen filer:/vol/a --rate 50k --duration 1m --json a.json
  wbgen filer:/vol/a --rate max --depth 256 --mix getattr:60,read:40")]
pub struct Flags {
    #[command(flatten)]
    pace: PaceFlags,
    #[command(flatten)]
    load: LoadFlags,
    #[command(flatten)]
    _plan: PlanFlag,
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    carry_out(flags.test()?)
}

impl Flags {
    pub fn test(self) -> Result<LoadTest, Error> {
        refuse_if(
            !self.pace.0.has("rate"),
            "--rate is missing; give one, like --rate 12k or --rate max, or let `wbgen peak` find \
             the highest",
        )?;
        LoadTest::new(Command::Run, Plan::default(), &self.pace.0, self.load)
    }
}

pub fn carry_out(test: LoadTest) -> Result<Exit, Error> {
    let pace = test.plan.pace.ok_or_else(|| lacks("pace"))?;
    if test.output.dry_run { test.dry_run(Some(pace)) } else { test.run(measure) }
}

/// The trial of a resumed result runs again if it was interrupted, or ran out of a smaller budget.
pub fn measure(
    rig: &mut dyn Rig,
    plan: &Plan,
    running: &mut RunningResult,
) -> Result<bool, Failure> {
    let (pace, seed) = (plan.pace.ok_or_else(|| lacks("pace"))?, running.saved.seed);
    // A bandwidth has now become a rate that suits the server's transfers.
    running.saved.plan = Some(plan.clone());
    running.saved.trials.retain(|trial| !trial.interrupted || trial.has_wrong_data());
    let has_more_time = |trial: &TrialResult| {
        let is_larger = |budget_s| budget_s > trial.load_s * LARGER_BUDGET;
        trial.ending == Ending::Budget
            && plan.trial.budget_s.is_some_and(is_larger)
            && !trial.has_wrong_data()
    };
    if let Some(finished) = running.saved.trials.last().filter(|it| !has_more_time(it)) {
        return Ok(finished.is_good());
    }
    // One that ran out of budget stands until another has finished.
    let earlier = std::mem::take(&mut running.saved.trials);
    let trial = run_trial(rig, pace, &plan.trial, seed, running);
    if !earlier.is_empty() && !trial.as_ref().is_ok_and(|it| !it.interrupted || it.has_wrong_data())
    {
        running.saved.trials = earlier;
    }
    Ok(trial?.is_good())
}
