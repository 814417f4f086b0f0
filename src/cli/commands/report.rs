//! `wbgen report`: saved results as text, HTML, CSV or an HDR log.

use std::path::PathBuf;

use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::saving::report_files::ReportFileFlags;
use crate::cli::saving::result_json;
use crate::cli::terminal::print;
use crate::report::{self, Named};

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen report a.json
  wbgen report before.json after.json --html both.html
  wbgen report *.json --csv -")]
pub struct Flags {
    /// Results that --json saved; - is standard input
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    reports: ReportFileFlags,
    /// Show this trial alone, in full; the first is 1
    #[arg(long, value_name = "N", conflicts_with_all = ["html", "csv", "hlog"])]
    trial: Option<usize>,
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    refuse_if(
        flags.files.len() > 1 && (flags.reports.hlog.is_some() || flags.trial.is_some()),
        "--hlog and --trial take one result; name one FILE",
    )?;
    let paths = flags.files.iter().map(PathBuf::as_path);
    let reports = flags.reports.open(paths.clone().filter(|&path| path != "-"))?;
    let loaded = paths.clone().map(result_json::load).collect::<Result<Vec<_>, _>>()?;
    refuse_if(
        loaded[0].job.is_some() && (flags.reports.hlog.is_some() || flags.trial.is_some()),
        "--hlog and --trial take one load's result, and a job has many; leave them out",
    )?;
    let results: Vec<Named> = (paths.zip(&loaded))
        .map(|(path, saved)| Named { name: path.display().to_string(), saved })
        .collect();
    if let Some(number) = flags.trial {
        let trials = loaded[0].trials.len();
        let missing =
            || Error::Usage(format!("there is no trial {number}; the result has {trials}"));
        print::blocks(&report::trial_outline(&loaded[0], number).ok_or_else(missing)?)?;
    } else if flags.reports.is_empty() {
        print::blocks(&report::outlines(&results).concat())?;
    }
    print::all_but_last(reports.write(&results))?;
    Ok(Exit::Valid)
}
