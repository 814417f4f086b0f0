//! What is saved and shown.

use std::net::SocketAddr;
use std::path::PathBuf;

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
    /// For a command that offers no NFS load.
    pub fn refuse_those_of_load(&self) -> Result<(), Error> {
        refuse_if(
            self.reports.hlog.is_some() || self.prometheus.is_some(),
            "--hlog and --prometheus describe NFS calls, and none are made; leave them out",
        )
    }
}
