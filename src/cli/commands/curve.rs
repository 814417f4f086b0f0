//! `wbgen curve`: a rating run.

use crate::cli::exit::{Error, Exit, is_valid};
use crate::cli::flags::{CurveFlags, LoadFlags, PlanFlag, SearchFlags};
use crate::cli::load_test::{LoadTest, campaign};
use crate::cli::saving::resume::lacks;
use crate::control::run_curve;
use crate::data::{Command, CurvePlan, Pace, PeakPlan, Plan};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen curve filer:/vol/a --html a.html
  wbgen curve filer:/vol/a --to 200k --hold 5m")]
pub struct Flags {
    #[command(flatten)]
    curve: CurveFlags,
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
        let (search, curve) = (Some(PeakPlan::default()), Some(CurvePlan::default()));
        let start = Plan { search, curve, ..Plan::default() };
        LoadTest::new(Command::Curve, start, &self.curve.0.and(&self.search.0), self.load)
    }
}

pub fn carry_out(test: LoadTest) -> Result<Exit, Error> {
    let search = test.plan.search.ok_or_else(|| lacks("search"))?;
    let curve = test.plan.curve.ok_or_else(|| lacks("curve"))?;
    if test.output.dry_run {
        let highest = curve.to.or(search.start);
        return test.dry_run(highest.map(|rate| Pace::Open { rate, arrival: search.arrival }));
    }
    test.run(|rig, plan, running| {
        // A bandwidth has now become a rate that suits the server's transfers and files.
        let curve = plan.curve.unwrap_or(curve);
        running.saved.plan = Some(plan.clone());
        let (peak, rating) =
            campaign(rig, &plan.trial, running, |campaign| run_curve(campaign, &curve, &search))?;
        running.saved.peak = peak;
        is_valid(running.saved.rating.insert(rating).outcome)
    })
}
