//! `wbgen run`: offer one load and report it.

use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::{LoadFlags, PaceFlags, follow_bandwidth};
use crate::cli::load_test::{self, LoadTest};
use crate::cli::saving::resume::lacks;
use crate::control::run_trial;
use crate::data::{Command, Pace, Saved};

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
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    let arrival = flags.load.trial.arrival;
    refuse_if(
        !flags.pace.check(arrival)?,
        "--rate is missing; give one, like --rate 12k or --rate max, or let `wbgen peak` find the \
         highest",
    )?;
    refuse_if(
        flags.load.trial.duration.is_some() && flags.load.trial.accuracy.is_some(),
        "--accuracy decides when a run ends, and so does --duration; give one of them",
    )?;
    let has_accuracy = flags.load.trial.accuracy.is_some();
    let mut test = LoadTest::new(Command::Run, flags.load)?;
    flags.pace.apply(&mut test.plan, &test.workload, arrival)?;
    refuse_if(
        has_accuracy && test.plan.pace.and_then(Pace::bursts).is_some(),
        "bursts run for whole periods, so --accuracy does not apply; give --duration",
    )?;
    carry_out(test)
}

/// Also takes a resumed test, whose trial runs again unless it had finished.
pub fn carry_out(test: LoadTest) -> Result<Exit, Error> {
    let pace = test.plan.pace.ok_or_else(|| lacks("pace"))?;
    let (plan, seed) = (test.plan.trial, test.saved.seed);
    if test.output.dry_run {
        return test.dry_run(Some(pace));
    }
    let workload = test.workload.clone();
    load_test::run(test, |rig, running| {
        let Saved { plan: saved_plan, facts, .. } = &mut running.saved;
        saved_plan.iter_mut().try_for_each(|it| follow_bandwidth(it, &workload, facts.as_ref()))?;
        let pace = saved_plan.as_ref().and_then(|it| it.pace).unwrap_or(pace);
        running.saved.trials.retain(|trial| !trial.interrupted || trial.has_wrong_data());
        match running.saved.trials.last() {
            Some(finished) => Ok(finished.is_good()),
            None => Ok(run_trial(rig, pace, &plan, seed, running)?.is_good()),
        }
    })
}
