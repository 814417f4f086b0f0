//! `wbgen run`: offer one load and report it.

use super::exit::{Error, Exit, refuse_if};
use super::flags::{LoadFlags, TrialFlags, values};
use super::job::Job;
use super::resume::lacks;
use super::session;
use crate::control::run_trial;
use crate::data::{Command, Pace, Rate, Setup};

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

#[derive(Debug, Default, PartialEq, clap::Args)]
pub struct PaceFlags {
    /// Calls per second in all, like 12000, 12k or 1.5M; or max, a closed loop
    #[arg(long, value_name = "R", value_parser = offer, help_heading = "Load")]
    rate: Option<Offer>,
    /// Calls that --rate max keeps in flight [default: 128]
    #[arg(long, value_name = "N", help_heading = "Load")]
    #[arg(value_parser = values::count::<u32>(1..=Setup::MAX_IN_FLIGHT.into()))]
    depth: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Offer {
    Rate(Rate),
    Max,
}

fn offer(text: &str) -> Result<Offer, String> {
    if text.eq_ignore_ascii_case("max") {
        Ok(Offer::Max)
    } else {
        values::rate(text).map(Offer::Rate)
    }
}

impl PaceFlags {
    pub const USUAL_DEPTH: u32 = 128;

    /// `None` without a `--rate`.
    pub fn pace(&self, trial: &TrialFlags) -> Result<Option<Pace>, Error> {
        let arrival = trial.arrival;
        let is_closed = self.rate == Some(Offer::Max);
        refuse_if(self.depth.is_some() && !is_closed, "--depth applies to --rate max only")?;
        match self.rate {
            None => Ok(None),
            Some(Offer::Rate(rate)) => {
                Ok(Some(Pace::Open { rate, arrival: arrival.unwrap_or_default() }))
            }
            Some(Offer::Max) => {
                refuse_if(
                    arrival.is_some(),
                    "--rate max sends a call whenever one ends, so --arrival does not apply",
                )?;
                Ok(Some(Pace::Closed { depth: self.depth.unwrap_or(Self::USUAL_DEPTH) }))
            }
        }
    }
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    let pace = flags.pace.pace(&flags.load.trial)?.ok_or(Error::usage(
        "--rate is missing; give one, like --rate 12k or --rate max, or let `wbgen peak` find the \
         highest",
    ))?;
    refuse_if(
        flags.load.trial.duration.is_some() && flags.load.trial.accuracy.is_some(),
        "--accuracy decides when a run ends, and so does --duration; give one of them",
    )?;
    let mut job = Job::new(Command::Run, flags.load)?;
    job.plan.pace = Some(pace);
    carry_out(job)
}

/// Also takes a resumed job, whose trial runs again unless it had finished.
pub fn carry_out(job: Job) -> Result<Exit, Error> {
    let pace = job.plan.pace.ok_or_else(|| lacks("pace"))?;
    let (plan, seed) = (job.plan.trial, job.saved.seed);
    if job.output.dry_run {
        return job.dry_run(Some(pace));
    }
    session::run(job, |rig, record| {
        record.saved.trials.retain(|trial| !trial.interrupted);
        match record.saved.trials.last() {
            Some(finished) => Ok(finished.is_good()),
            None => Ok(run_trial(rig, pace, &plan, seed, record)?.is_good()),
        }
    })
}
