//! `wbgen clean`: remove wbgen's files from an export.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::{PlanFlag, ServerFlags, planning};
use crate::cli::saving::result_destination::ResultDestination;
use crate::cli::saving::result_json;
use crate::cli::signals;
use crate::cli::terminal::progress::ProgressDisplay;
use crate::cli::terminal::{clean_summary, print};
use crate::data::{Command, Plan, Status};
use crate::rig;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen clean filer:/vol/a
  wbgen clean filer:/vol/a --dir wbgen-b
  wbgen clean --targets volumes.txt")]
pub struct Flags {
    #[command(flatten)]
    server: ServerFlags,
    /// Save the count of calls; - is standard output
    #[arg(long, value_name = "FILE", help_heading = "Output", hide_short_help = true)]
    json: Option<PathBuf>,
    /// Show no progress
    #[arg(long, short, help_heading = "Output")]
    quiet: bool,
    #[command(flatten)]
    _plan: PlanFlag,
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    let draft = flags.server.draft(Plan::default(), &flags.server.settings())?;
    draft.check_conflicts().map_err(Error::usage)?;
    planning::refuse_options_without_effect(&draft)?;
    let setup = draft.plan.setup;
    refuse_if(setup.target.is_none(), "name the export to clean, as host:/export")?;
    let (mut saved, began) = (result_json::begin(Command::Clean, None, None), Instant::now());
    let mut file = ResultDestination::open(flags.json.as_deref(), &saved)?;
    let display = Arc::new(ProgressDisplay::new(flags.quiet));
    let outcome = rig::clean(&setup, display.clone(), signals::install(display.clone())?);
    display.clear();
    let (cleaned, calls) = outcome?;
    saved.add_calls(&calls);
    match clean_summary(&cleaned, &setup) {
        summary if file.takes_stdout() => print::stderr(&summary),
        summary => print::stdout(summary + "\n")?,
    }
    (saved.status, saved.elapsed_s) = (Status::Finished, began.elapsed().as_secs_f64());
    file.finish(&saved)?;
    Ok(Exit::Valid)
}
