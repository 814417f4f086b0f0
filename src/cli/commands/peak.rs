//! `wbgen peak`: find the highest rate that the server holds.

use crate::cli::exit::{Error, Exit, is_valid};
use crate::cli::flags::{LoadFlags, PlanFlag, SearchFlags};
use crate::cli::load_test::{LoadTest, campaign};
use crate::cli::saving::resume::lacks;
use crate::control::find_peak;
use crate::data::{Command, Pace, PeakPlan, Plan};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen peak filer:/vol/a
  wbgen peak filer:/vol/a --max-latency 2ms --start 80k --budget 10m
  wbgen peak filer:/vol/a --hold 5m")]
pub struct Flags {
    #[command(flatten)]
    search: SearchFlags,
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
        let start = Plan { search: Some(PeakPlan::default()), ..Plan::default() };
        LoadTest::new(Command::Peak, start, &self.search.0, self.load)
    }
}

pub fn carry_out(test: LoadTest) -> Result<Exit, Error> {
    let search = test.plan.search.ok_or_else(|| lacks("search"))?;
    if test.output.dry_run {
        return test.dry_run(search.start.map(|rate| Pace::Open { rate, arrival: search.arrival }));
    }
    test.run(|rig, plan, running| {
        let peak = campaign(rig, &plan.trial, running, |campaign| find_peak(campaign, &search))?;
        is_valid(running.saved.peak.insert(peak).outcome)
    })
}
