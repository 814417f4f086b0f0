//! `wbgen check`: is this client, and this export, ready for a run?

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use crate::cli::exit::{Error, Exit};
use crate::cli::flags::{HostFlags, PlanFlag, SetupFlags, WorkloadFlags, planning};
use crate::cli::hooks::Limits;
use crate::cli::saving::result_destination::ResultDestination;
use crate::cli::saving::result_json;
use crate::cli::terminal::print;
use crate::cli::terminal::progress::ProgressDisplay;
use crate::cli::{mpi, signals};
use crate::data::{Arrival, ClientFacts, Command, Failure, Grade, Pace, Plan, Status, values};
use crate::report;
use crate::rig::{Check, Checked};
use crate::workload::Workload;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen check
  wbgen check filer:/vol/a --mix mail --rate 200k
  wbgen check filer:/vol/a --hosts a,b,c")]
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
    #[command(flatten)]
    hosts: HostFlags,
    /// The plan that `--hosts` hands to each host, which may have none of the user's files.
    #[arg(long, hide = true)]
    launched_plan: Option<String>,
    /// Show no progress
    #[arg(long, short = 'q', help_heading = "Output", hide_short_help = true)]
    quiet: bool,
    #[command(flatten)]
    _plan: PlanFlag,
}

/// A host's check takes seconds, unless its server or the launcher is silent.
const LAUNCH_TIMEOUT_S: f64 = 120.0;

impl Flags {
    fn plan(&self) -> Result<(Plan, Workload), Error> {
        if let Some(json) = &self.launched_plan {
            let plan = serde_json::from_str(json).map_err(|it| Error::usage(it.to_string()))?;
            return planning::reopen(plan).map(|(draft, workload)| (draft.plan, workload));
        }
        let draft = self.setup.server.draft(Plan::default(), &self.setup.settings())?;
        let workload = self.workload.workload_for(&draft.plan.setup)?;
        let plan = planning::finish(draft, &workload)?;
        let in_calls = |rate| planning::rate_of_calls(rate, &workload, plan.setup.files);
        let rate = self.rate.map(in_calls).transpose()?;
        let pace = rate.map(|rate| Pace::Open { rate, arrival: Arrival::Uniform });
        Ok((Plan { pace, ..plan }, workload))
    }
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    let (plan, workload) = flags.plan()?;
    let (mut saved, began) = (result_json::begin(Command::Check, None, None), Instant::now());
    let mut file = ResultDestination::open(flags.json.as_deref(), &saved)?;
    let notifier = Arc::new(ProgressDisplay::new(true));
    let interrupt = signals::install(notifier.clone())?;
    saved.plan = Some(plan.clone());
    // Every other failure has become a finding.
    let is_interrupted = if flags.hosts.hosts.is_empty() {
        let (setup, rate) = (&plan.setup, plan.pace.and_then(Pace::rate));
        let check =
            Check { setup, workload: &workload, rate, notifier, interrupt: interrupt.clone() };
        let mut checked = Checked::default();
        if flags.launched_plan.is_some() {
            checked.as_rank(flags.hosts.mpi_library.as_deref())?;
        }
        let is_interrupted = check.run(&mut checked).is_err();
        saved.add_calls(&checked.calls);
        let (host, cores) = (saved.machine.hostname.clone(), Some(saved.machine.cores));
        saved.clients =
            vec![ClientFacts { host, build: Some(saved.build()), cores, ..checked.client }];
        (saved.check, saved.facts) = (checked.findings, checked.facts);
        is_interrupted
    } else {
        let limits = Limits::start(LAUNCH_TIMEOUT_S, "", None, notifier)?;
        match mpi::check_hosts(&flags.hosts, &mut saved, &limits, flags.quiet) {
            Err(Error::Failed(Failure::Interrupted)) => true,
            outcome => outcome.map(|()| false)?,
        }
    } || interrupt.is_raised();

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
