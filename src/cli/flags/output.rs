//! What is saved and shown.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use crate::cli::exit::{Error, refuse_if};
use crate::cli::prometheus;
use crate::cli::saving::report_files::ReportFileFlags;
use crate::control::requirements::check_names;
use crate::data::{Judged, Requirement, Saved};

/// These say where a command runs and where its result goes, and change nothing about its load.
pub const WHOLE_COMMAND_FLAGS: [&str; 15] = [
    "json",
    "html",
    "csv",
    "hlog",
    "timeline",
    "journal",
    "prometheus",
    "resume",
    "label",
    "dry-run",
    "quiet",
    "mpi",
    "hosts",
    "launcher",
    "mpi-library",
];

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
    #[command(flatten)]
    pub require: RequireFlag,
    /// Save the result; - is standard output
    #[arg(long, value_name = "FILE")]
    pub json: Option<PathBuf>,
    #[command(flatten)]
    pub reports: ReportFileFlags,
    /// Write a CSV row for each second, as the run goes
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    pub timeline: Option<PathBuf>,
    /// With --verify or failover: keep there what the server has acknowledged
    #[arg(long, value_name = "FILE", hide_short_help = true)]
    pub journal: Option<PathBuf>,
    /// Serve running totals at /metrics; a bare port listens on loopback
    #[arg(long, value_name = "[ADDR:]PORT", value_parser = prometheus::address)]
    #[arg(hide_short_help = true)]
    pub prometheus: Option<SocketAddr>,
    /// Carry on a saved result; needs no other argument
    #[arg(long, value_name = "FILE")]
    pub resume: Option<PathBuf>,
    /// A name for the result, shown in reports
    #[arg(long, value_name = "TEXT", hide_short_help = true)]
    pub label: Option<String>,
    /// Only print the plan; no server is touched
    #[arg(long)]
    pub dry_run: bool,
    /// Show no progress
    #[arg(long, short)]
    pub quiet: bool,
}

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Output")]
pub struct RequireFlag {
    /// Exit with 4 unless this holds, like nfsops>=50k, write.p99<5ms or stall<30s; may be repeated
    #[arg(long, value_name = "EXPR", hide_short_help = true)]
    pub require: Vec<Requirement>,
}

impl RequireFlag {
    /// Gives the result these requirements, in place of any that it had, and refuses unknown names.
    pub fn put_on(&self, saved: &mut Saved) -> Result<(), Error> {
        if !self.require.is_empty() {
            saved.requirements = self.require.iter().map(Judged::pending).collect();
        }
        saved.requirements.iter().try_for_each(|it| {
            let checked = it.requirement().and_then(|parsed| check_names(saved, &parsed));
            checked.map_err(|why| Error::Usage(format!("--require {:?}: {why}", it.text)))
        })
    }
}

impl OutputFlags {
    /// The files that grow as the load goes.
    pub fn logs(&self) -> impl Iterator<Item = &Path> {
        self.timeline.iter().chain(&self.journal).map(PathBuf::as_path)
    }

    /// For a command that offers no NFS load.
    pub fn refuse_those_of_load(&self) -> Result<(), Error> {
        refuse_if(
            self.reports.hlog.is_some()
                || self.prometheus.is_some()
                || self.logs().next().is_some(),
            "--hlog, --timeline, --journal and --prometheus describe a load of NFS calls, and there is none; leave them out",
        )
    }
}
