//! `wbgen check`: is this client, and this export, ready for a run?

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use crate::cli::exit::{Error, Exit};
use crate::cli::flags::{PlanFlag, SetupFlags, WorkloadFlags, planning};
use crate::cli::saving::result_destination::ResultDestination;
use crate::cli::saving::result_json;
use crate::cli::signals;
use crate::cli::terminal::print;
use crate::cli::terminal::progress::ProgressDisplay;
use crate::data::{Arrival, Command, Failure, Grade, Pace, Plan, Status, values};
use crate::report;
use crate::rig::{Check, Checked};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen check
  wbgen check filer:/vol/a --mix mail --rate 200k")]
pub struct Flags {
    /// The load that you plan, to hold the client, its link and the free space against
    #[arg(long, value_name = "R", value_parser = values::rate_or_bandwidth, help_heading = "Load")]
    rate: Option<values::RateOrBandwidth>,
    #[command(flatten)]
    workload: WorkloadFlags,
    #[command(flatten)]
    setup: SetupFlags,
    /// Save the findings; - is standard output
    #[arg(long, value_name = "FILE", help_heading = "Output")]
    json: Option<PathBuf>,
    /// Show no progress. A check has none, and takes this as the other commands do
    #[arg(
        id = "quiet",
        long = "quiet",
        short = 'q',
        help_heading = "Output",
        hide_short_help = true
    )]
    _quiet: bool,
    #[command(flatten)]
    _plan: PlanFlag,
}

pub fn main(Flags { rate, workload, setup, json, .. }: Flags) -> Result<Exit, Error> {
    let draft = setup.server.draft(Plan::default(), &setup.settings())?;
    let workload = workload.workload_for(&draft.plan.setup)?;
    let plan = planning::finish(draft, &workload)?;
    let in_calls = |rate| planning::rate_of_calls(rate, &workload, plan.setup.files);
    let rate = rate.map(in_calls).transpose()?;
    let (mut saved, began) = (result_json::begin(Command::Check, None, None), Instant::now());
    let mut file = ResultDestination::open(json.as_deref(), &saved)?;
    let notifier = Arc::new(ProgressDisplay::new(true));
    let interrupt = signals::install(notifier.clone())?;
    let mut checked = Checked::default();
    let check = Check { setup: &plan.setup, workload: &workload, rate, notifier, interrupt };
    // Every other failure has become a finding.
    let is_interrupted = check.run(&mut checked).is_err() || check.interrupt.is_raised();

    let pace = rate.map(|rate| Pace::Open { rate, arrival: Arrival::Uniform });
    saved.plan = Some(Plan { pace, ..plan });
    saved.add_calls(&checked.calls);
    (saved.check, saved.facts) = (checked.findings, checked.facts);
    saved.status = if is_interrupted { Status::Interrupted } else { Status::Finished };
    saved.elapsed_s = began.elapsed().as_secs_f64();
    if !file.takes_stdout() {
        print::blocks(&report::outline(&saved))?;
    }
    file.finish(&saved)?;
    match saved.check.into_iter().find(|finding| finding.grade == Grade::Failed) {
        _ if is_interrupted => Ok(Exit::Interrupted),
        Some(first) => Err(Failure::new(first.text, first.remedy.unwrap_or_default()).into()),
        None => Ok(Exit::Valid),
    }
}
