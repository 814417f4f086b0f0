//! What is saved and shown.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use crate::cli::exit::{Error, refuse_if};
use crate::cli::prometheus;
use crate::cli::saving::report_files::ReportFileFlags;

#[derive(Clone, Debug, Default, clap::Args)]
#[command(next_help_heading = "Output")]
pub struct OutputFlags {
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
            "--hlog, --timeline, --journal and --prometheus describe NFS calls, and none are made; leave them out",
        )
    }
}
