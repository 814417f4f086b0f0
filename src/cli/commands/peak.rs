//! `wbgen peak`: find the highest rate that the server holds.

use crate::cli::exit::{Error, Exit, is_valid};
use crate::cli::flags::{LoadFlags, SearchFlags};
use crate::cli::load_test::{self, LoadTest, campaign};
use crate::cli::saving::resume::lacks;
use crate::control::find_peak;
use crate::data::{Command, Pace, PeakPlan};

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
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    let search = flags.search.plan(&flags.load.trial, PeakPlan::USUAL_HOLD_S)?;
    let mut test = LoadTest::new(Command::Peak, flags.load)?;
    test.plan.search = Some(search);
    carry_out(test)
}

pub fn carry_out(test: LoadTest) -> Result<Exit, Error> {
    let (search, trial) = (test.plan.search.ok_or_else(|| lacks("search"))?, test.plan.trial);
    if test.output.dry_run {
        return test.dry_run(search.start.map(|rate| Pace::Open { rate, arrival: search.arrival }));
    }
    load_test::run(test, |rig, running| {
        let peak = campaign(rig, &trial, running, |campaign| find_peak(campaign, &search))?;
        is_valid(running.saved.peak.insert(peak).outcome)
    })
}
