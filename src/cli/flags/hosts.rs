//! The flags that spread a command over several clients.

use std::path::PathBuf;

#[derive(Debug, clap::Args)]
pub struct MpiFlags {
    /// This process is one rank under mpirun or srun
    // `mpi::on_rank_0` acts on it before the flags are parsed.
    #[arg(id = "mpi", long = "mpi", help_heading = "Client", hide_short_help = true)]
    _mpi: bool,
    #[command(flatten)]
    _hosts: HostFlags,
}

#[derive(Clone, Debug, clap::Args)]
pub struct HostFlags {
    /// Run on these clients, through MPI; all: a Slurm allocation's
    #[arg(long, value_name = "A,B,…", value_delimiter = ',', value_parser = host)]
    #[arg(help_heading = "Client")]
    pub hosts: Vec<String>,
    /// The launcher for --hosts, with any flags of your own [default: srun in a Slurm allocation,
    /// or else mpirun]
    #[arg(long, value_name = "CMD", requires = "hosts")]
    #[arg(help_heading = "Client", hide_short_help = true)]
    pub launcher: Option<String>,
    /// The MPI library to load [default: the launcher's own]
    #[arg(long, value_name = "FILE", help_heading = "Client", hide_short_help = true)]
    pub mpi_library: Option<PathBuf>,
}

/// The name reaches ssh and a shell through the launcher, so it must be nothing but a name.
fn host(text: &str) -> Result<String, String> {
    let name = text.trim();
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    if name.contains('[') {
        Err("list each host, or give --hosts all in a Slurm allocation".into())
    } else if name.starts_with(|c: char| c.is_ascii_alphanumeric()) && name.chars().all(is_plain) {
        Ok(name.into())
    } else {
        Err("give names or IPv4 addresses, like a,b,c; each gets one rank".into())
    }
}
