//! `wbgen curve`: a rating run.

use crate::cli::exit::{Error, Exit, is_valid, refuse_if};
use crate::cli::flags::{LoadFlags, SearchFlags, values};
use crate::cli::load_test::{self, LoadTest, campaign};
use crate::cli::saving::resume::lacks;
use crate::control::run_curve;
use crate::data::{Command, CurvePlan, Pace, PeakPlan};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen curve filer:/vol/a --html a.html
  wbgen curve filer:/vol/a --to 200k --hold 5m")]
pub struct Flags {
    /// How many evenly spaced loads to offer
    #[arg(long, value_name = "N", default_value = "10", help_heading = "Load")]
    #[arg(value_parser = values::count::<u32>(1..=CurvePlan::MAX_POINTS.into()))]
    points: u32,
    /// The highest load, or a bandwidth [default: the peak, which is found first]
    #[arg(long, value_name = "R", value_parser = values::rate_or_bandwidth, help_heading = "Load")]
    to: Option<values::RateOrBandwidth>,
    #[command(flatten)]
    search: SearchFlags,
    #[command(flatten)]
    load: LoadFlags,
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    refuse_if(
        flags.to.is_some() && flags.search.steer_search(),
        "--to takes the place of the search, so --policy, --start and --region do not apply",
    )?;
    let search = flags.search.plan(&flags.load.trial, PeakPlan::USUAL_HOLD_S)?;
    let mut test = LoadTest::new(Command::Curve, flags.load)?;
    test.plan.search = Some(search);
    let to = flags.to.map(|it| it.calls(&test.workload, test.plan.setup.files)).transpose();
    let to = to.map_err(|failure| Error::Usage(failure.to_string()))?;
    test.plan.curve = Some(CurvePlan { points: flags.points, to });
    carry_out(test)
}

pub fn carry_out(test: LoadTest) -> Result<Exit, Error> {
    let search = test.plan.search.ok_or_else(|| lacks("search"))?;
    let (curve, trial) = (test.plan.curve.ok_or_else(|| lacks("curve"))?, test.plan.trial);
    if test.output.dry_run {
        let highest = curve.to.or(search.start);
        return test.dry_run(highest.map(|rate| Pace::Open { rate, arrival: search.arrival }));
    }
    load_test::run(test, |rig, running| {
        let (peak, rating) =
            campaign(rig, &trial, running, |campaign| run_curve(campaign, &curve, &search))?;
        running.saved.peak = peak;
        is_valid(running.saved.rating.insert(rating).outcome)
    })
}
