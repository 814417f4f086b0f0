//! The flags of every command that offers load.

use super::options::{CleanupFlags, ClientFlags, FilesFlags, TrialFlags};
use super::{MpiFlags, OutputFlags, ServerFlags, WorkloadFlags};
use crate::cli::exit::Error;
use crate::data::{Draft, Plan, Saved, Settings};

/// What every command that offers load takes. `LoadTest::new` turns it into a plan.
#[derive(Debug, clap::Args)]
pub struct LoadFlags {
    #[command(flatten)]
    trial: TrialFlags,
    /// Repeat the same random choices [default: random, and recorded]
    #[arg(long, value_name = "N", value_parser = seed)]
    #[arg(help_heading = "Trial", hide_short_help = true)]
    pub seed: Option<u64>,
    #[command(flatten)]
    pub workload: WorkloadFlags,
    #[command(flatten)]
    pub setup: SetupFlags,
    #[command(flatten)]
    _mpi: MpiFlags,
    #[command(flatten)]
    cleanup: CleanupFlags,
    #[command(flatten)]
    pub output: OutputFlags,
}

/// The file set, the server and the client.
#[derive(Debug, clap::Args)]
pub struct SetupFlags {
    #[command(flatten)]
    files: FilesFlags,
    #[command(flatten)]
    pub server: ServerFlags,
    #[command(flatten)]
    client: ClientFlags,
}

impl LoadFlags {
    pub fn settings(&self) -> Settings {
        self.setup.settings().and(&self.trial.0).and(&self.cleanup.0)
    }

    /// `start` and `own` are the command's defaults, and its own options.
    pub fn draft(&self, start: Plan, own: &Settings) -> Result<Draft, Error> {
        self.setup.server.draft(start, &self.settings().and(own))
    }
}

impl SetupFlags {
    pub fn settings(&self) -> Settings {
        self.server.settings().and(&self.files.0).and(&self.client.0)
    }
}

pub fn seed(text: &str) -> Result<u64, String> {
    let seed = text.parse().ok().filter(|&seed| seed <= Saved::MAX_SEED);
    seed.ok_or(format!("give a whole number from 0 to {}", Saved::MAX_SEED))
}
