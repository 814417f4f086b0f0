//! `wbgen clean`: remove wbgen's files from an export.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use super::exit::{Error, Exit, refuse_if};
use super::flags::ServerFlags;
use super::result_file::ResultFile;
use super::screen::Screen;
use super::{print, saved_file, signals};
use crate::data::units::printable;
use crate::data::{Command, Setup, Status};
use crate::report::figures::counted;
use crate::report::origin;
use crate::rig::{self, Cleaned};

const MAX_NAMES_SHOWN: usize = 10;

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen clean filer:/vol/a
  wbgen clean filer:/vol/a --dir wbgen-b")]
pub struct Flags {
    #[command(flatten)]
    server: ServerFlags,
    /// Save the count of calls; - is standard output
    #[arg(long, value_name = "FILE", help_heading = "Output", hide_short_help = true)]
    json: Option<PathBuf>,
    /// Show no progress
    #[arg(long, short, help_heading = "Output")]
    quiet: bool,
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    let setup = flags.server.setup()?;
    refuse_if(setup.target.is_none(), "name the export to clean, as host:/export")?;
    let (mut saved, began) = (saved_file::begin(Command::Clean, None, None), Instant::now());
    let mut file = ResultFile::open(flags.json.as_deref(), &saved)?;
    let screen = Arc::new(Screen::new(flags.quiet));
    let outcome = rig::clean(&setup, screen.clone(), signals::install(screen.clone())?);
    screen.clear();
    let (cleaned, calls) = outcome?;
    saved.add_calls(&calls);
    (saved.status, saved.elapsed_s) = (Status::Finished, began.elapsed().as_secs_f64());
    file.finish(&saved)?;
    match summary(&cleaned, &setup) {
        summary if file.takes_stdout() => print::stderr(&summary),
        summary => print::stdout(summary + "\n")?,
    }
    Ok(Exit::Valid)
}

pub fn summary(cleaned: &Cleaned, setup: &Setup) -> String {
    let server = origin::server(setup);
    let place = printable(format!("{} on {server}", setup.dir).as_bytes());
    if !cleaned.found {
        return format!("nothing to remove: there is no folder {place}");
    }
    let (files, dirs) = (counted(cleaned.files, "file"), counted(cleaned.dirs, "folder"));
    let mut text = format!("removed {files} and {dirs} from {place}");
    if !cleaned.left_alone.is_empty() {
        text += "\nthese are not wbgen's, so they stay, and so does the folder:";
    }
    for name in cleaned.left_alone.iter().take(MAX_NAMES_SHOWN) {
        text += &format!("\n  {}", printable(name.as_bytes()));
    }
    if cleaned.left_alone.len() > MAX_NAMES_SHOWN {
        text += "\n  and more";
    }
    text
}
