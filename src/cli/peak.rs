//! `wbgen peak`: find the highest rate that the server holds.

use super::exit::{Error, Exit, is_valid, refuse_if};
use super::flags::{LoadFlags, TrialFlags, values};
use super::job::Job;
use super::resume::lacks;
use super::session::{self, campaign};
use crate::control::find_peak;
use crate::data::{Command, Pace, PeakPlan, Policy, Rate};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen peak filer:/vol/a
  wbgen peak filer:/vol/a --max-latency 2ms --start 80k --budget 10m
  wbgen peak filer:/vol/a --warmup 1m --duration 2m")]
pub struct Flags {
    #[command(flatten)]
    search: SearchFlags,
    #[command(flatten)]
    load: LoadFlags,
}

#[derive(Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Search")]
pub struct SearchFlags {
    /// How loads are picked [default: auto]
    #[arg(long, value_name = "NAME", ignore_case = true, hide_short_help = true)]
    policy: Option<Policy>,
    /// The first load, like a similar server's peak [default: 50]
    #[arg(long, value_name = "R", value_parser = values::rate)]
    start: Option<Rate>,
    /// Binsearch, linear and model end within this percentage of the latency limit [default: 10]
    #[arg(long, value_name = "P", value_parser = values::percent, hide_short_help = true)]
    region: Option<f64>,
}

impl SearchFlags {
    pub fn plan(&self, trial: &TrialFlags) -> Result<PeakPlan, Error> {
        let usual = PeakPlan::default();
        let policy = self.policy.unwrap_or(usual.policy);
        refuse_if(
            self.region.is_some() && matches!(policy, Policy::Auto | Policy::Strawman),
            "--region applies to --policy binsearch, linear and model only",
        )?;
        Ok(PeakPlan {
            policy,
            arrival: trial.arrival.unwrap_or(usual.arrival),
            start: self.start,
            accuracy: trial.accuracy.unwrap_or(usual.accuracy),
            region_width: self.region.unwrap_or(usual.region_width),
            ..usual
        })
    }
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    let search = flags.search.plan(&flags.load.trial)?;
    let mut job = Job::new(Command::Peak, flags.load)?;
    job.plan.search = Some(search);
    carry_out(job)
}

pub fn carry_out(job: Job) -> Result<Exit, Error> {
    let (search, trial) = (job.plan.search.ok_or_else(|| lacks("search"))?, job.plan.trial);
    if job.output.dry_run {
        return job.dry_run(search.start.map(|rate| Pace::Open { rate, arrival: search.arrival }));
    }
    session::run(job, |rig, record| {
        let peak = campaign(rig, &trial, record, |campaign| find_peak(campaign, &search))?;
        is_valid(record.saved.peak.insert(peak).outcome)
    })
}
