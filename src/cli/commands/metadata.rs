//! `wbgen metadata`: mdtest's phases, in which each file is touched once.

use crate::cli::exit::{Error, Exit};
use crate::cli::flags::{
    CleanupFlags, ClientFlags, MpiFlags, OutputFlags, PlanFlag, ServerFlags, planning,
};
use crate::cli::load_test::{LoadTest, print_plan};
use crate::cli::saving::result_json;
use crate::control::run_phases;
use crate::data::units::parse_bytes;
use crate::data::{Command, MetadataPlan, Plan, Saved, Setup, Verdict, values};
use crate::report;
use crate::workload::Workload;

const MAX_FILE_BYTES: u32 = 16 << 20;
const MAX_WORKERS: u64 = 65_536;

#[derive(Debug, clap::Args)]
#[command(mut_args(|flag| if ["hlog", "timeline", "journal", "prometheus", "resume", "clients"].contains(&flag.get_id().as_str()) { flag.hide(true) } else { flag }))]
#[command(after_help = "Examples:
  wbgen metadata --files 100k                      try it on the built-in server
  wbgen metadata filer:/vol/a --files 1M --workers 256
  wbgen metadata filer:/vol/a --files 1M --shared-dir --file-size 3901 --require 'create>=20k'")]
pub struct Flags {
    /// The files to create, stat, read, list, rename and remove
    #[arg(long, value_name = "N", default_value = "100k", help_heading = "Phases")]
    #[arg(value_parser = values::count::<u32>(1..=Setup::MAX_FILES))]
    files: u32,
    /// What is written to each file, and read from it
    #[arg(long, value_name = "S", default_value = "0", value_parser = file_size, help_heading = "Phases")]
    file_size: u32,
    #[command(flatten)]
    phases: PhaseFlags,
    #[command(flatten)]
    server: ServerFlags,
    #[command(flatten)]
    client: ClientFlags,
    #[command(flatten)]
    _mpi: MpiFlags,
    #[command(flatten)]
    cleanup: CleanupFlags,
    #[command(flatten)]
    output: OutputFlags,
    #[command(flatten)]
    _plan: PlanFlag,
}

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Phases")]
pub struct PhaseFlags {
    /// The directories that go through the same phases; 0 leaves them out [default: as many as files]
    #[arg(long, value_name = "N", value_parser = values::count::<u32>(0..=Setup::MAX_FILES))]
    dirs: Option<u32>,
    /// Each has one call in flight and a directory of its own, like a process of mdtest
    #[arg(long, value_name = "N", default_value = "32", value_parser = values::count::<u32>(1..=MAX_WORKERS))]
    workers: u32,
    /// Put all files into one directory
    #[arg(long)]
    shared_dir: bool,
}

fn file_size(text: &str) -> Result<u32, String> {
    let bytes = u32::try_from(parse_bytes(text)?).ok();
    bytes.filter(|&bytes| bytes <= MAX_FILE_BYTES).ok_or("give up to 16MiB".into())
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    let Flags {
        files, file_size, phases: PhaseFlags { dirs, workers, shared_dir }, output, ..
    } = flags;
    let phases = MetadataPlan {
        files,
        dirs: dirs.unwrap_or(files),
        file_bytes: file_size,
        workers,
        shared_dir,
    };
    output.refuse_those_of_load()?;
    let settings = flags.server.settings().and(&flags.client.0).and(&flags.cleanup.0);
    // The rig needs a workload, and this one has no files.
    let workload = Workload::from_name_or_weights("null")?;
    let plan = planning::finish(flags.server.draft(Plan::default(), &settings)?, &workload)?;
    if plan.setup.clients.is_some() {
        return Err(Error::usage("--clients applies to a load of calls; here give --workers"));
    }
    let saved = result_json::begin(Command::Metadata, Some(0), output.label.clone());
    let saved = Saved { metadata: Some(phases), plan: Some(plan.clone()), ..saved };
    if output.dry_run {
        return print_plan(&saved, &output, report::planned_phases(&saved));
    }
    LoadTest { plan, workload, saved, output }.run(|rig, _, running| {
        run_phases(rig, &phases, |phase| {
            let line = report::phase_line(&phase);
            running.saved.phases.push(phase);
            running.advance(&line);
        })?;
        Ok(running.saved.phases.iter().all(|phase| phase.verdict == Verdict::Ok))
    })
}
