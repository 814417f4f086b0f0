//! The flags of every command that offers load.

use super::{OutputFlags, SetupFlags, TrialFlags, WorkloadFlags};

/// What every command that offers load takes. `LoadTest::new` turns it into a plan.
#[derive(Debug, clap::Args)]
pub struct LoadFlags {
    #[command(flatten)]
    pub trial: TrialFlags,
    #[command(flatten)]
    pub workload: WorkloadFlags,
    #[command(flatten)]
    pub setup: SetupFlags,
    /// This process is one rank under mpirun or srun
    // `launch` acts on it before the flags are parsed.
    #[arg(id = "mpi", long = "mpi", help_heading = "Client")]
    _mpi: bool,
    /// Remove wbgen's folder afterwards [default: keep it for the next run]
    #[arg(long, help_heading = "Server")]
    pub cleanup: bool,
    #[command(flatten)]
    pub output: OutputFlags,
}
