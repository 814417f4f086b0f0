//! The client's side and the file set, which complete a [`Setup`].

use super::ServerFlags;
use super::values::{self, CpuList};
use crate::cli::exit::{Error, refuse_if};
use crate::data::{AuthFlavor, Fill, IoBackend, Setup, Transport};

#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
pub struct SetupFlags {
    #[command(flatten)]
    pub file_set: FileSetFlags,
    #[command(flatten)]
    pub server: ServerFlags,
    #[command(flatten)]
    pub client: ClientFlags,
}

#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Workload")]
pub struct FileSetFlags {
    /// A fixed file set [default: it grows with the rate]
    #[arg(long, value_name = "N", value_parser = values::count::<u64>(1..=Setup::MAX_FILES))]
    pub files: Option<u64>,
    /// Write the files' contents, or only set their sizes [default: data; sparse on the built-in
    /// server]
    #[arg(long, value_name = "data|sparse", hide_possible_values = true, hide_short_help = true)]
    pub fill: Option<Fill>,
    /// Load a tree that is on the export (. is all of it), and change nothing
    #[arg(long, value_name = "PATH", value_parser = values::existing_path)]
    pub existing: Option<String>,
    /// Check every byte that a READ returns
    #[arg(long)]
    pub verify: bool,
    /// Spread the calls over this many uids, from --uid on [default: 1]
    #[arg(long, value_name = "N", hide_short_help = true)]
    #[arg(value_parser = values::count::<u32>(1..=Setup::MAX_USERS.into()))]
    pub users: Option<u32>,
}

#[derive(Clone, Debug, Default, PartialEq, clap::Args)]
#[command(next_help_heading = "Client")]
pub struct ClientFlags {
    /// Workers [default: from the rate and the machine]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = values::count::<usize>(1..=Setup::MAX_THREADS as u64))]
    pub threads: Option<usize>,
    /// The workers' cores, like 2,4-7
    #[arg(long, value_name = "LIST", value_parser = values::cpu_list, hide_short_help = true)]
    pub cpus: Option<CpuList>,
    /// Connections in all [default: from the load and --max-latency]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = values::count::<usize>(1..=Setup::MAX_CONNECTIONS as u64))]
    pub connections: Option<usize>,
    /// The I/O back end [default: uring; epoll where io_uring is blocked]
    #[arg(long, value_name = "uring|epoll|xdp", hide_possible_values = true)]
    #[arg(hide_short_help = true)]
    pub io: Option<IoBackend>,
    /// The network interface for --io xdp
    #[arg(long, value_name = "IF", hide_short_help = true)]
    pub interface: Option<String>,
}

impl SetupFlags {
    pub fn setup(&self) -> Result<Setup, Error> {
        let ClientFlags { threads, cpus, connections, io, interface } = self.client.clone();
        let FileSetFlags { files, fill, existing, verify, users } = self.file_set.clone();
        refuse_if(
            existing.is_some() && self.server.dir.is_some(),
            "--existing makes no folder, so --dir does not apply",
        )?;
        let is_xdp = io == Some(IoBackend::Xdp);
        let reach = self.server.setup_with(if is_xdp { Transport::Udp } else { Transport::Tcp })?;
        let cpus = cpus.map(|list| list.0);
        let setup = Setup {
            threads,
            cpus,
            connections,
            io,
            interface,
            files,
            fill,
            existing,
            verify,
            users,
            ..reach
        };
        refuse_contradictions(&setup)?;
        Ok(setup)
    }
}

pub fn refuse_contradictions(setup: &Setup) -> Result<(), Error> {
    let is_xdp = setup.io == Some(IoBackend::Xdp);
    super::server::refuse_version_4_over_udp(setup)?;
    refuse_contradicting_files(setup)?;
    let exceeds = |a: Option<usize>, b: Option<usize>| a.zip(b).is_some_and(|(a, b)| a > b);
    refuse_if(
        is_xdp && setup.transport == Transport::Tcp,
        "--io xdp carries UDP only; leave out --transport tcp, or use --io uring",
    )?;
    refuse_if(
        is_xdp && setup.target.is_none(),
        "--io xdp needs a TARGET across a network interface; the built-in server is on loopback",
    )?;
    refuse_if(
        is_xdp && !setup.sources.is_empty(),
        "--io xdp sends from the address of its --interface; leave out --source",
    )?;
    refuse_if(
        exceeds(Some(setup.sources.len()), setup.connections.or(Some(Setup::MAX_CONNECTIONS))),
        "--source lists more addresses than there are --connections",
    )?;
    refuse_if(!is_xdp && setup.interface.is_some(), "--interface applies to --io xdp only")?;
    refuse_if(
        exceeds(setup.threads, setup.cpus.as_ref().map(Vec::len)),
        "--cpus lists fewer cores than --threads, and each worker needs its own",
    )?;
    refuse_if(
        exceeds(setup.threads, setup.connections),
        "--connections counts all workers' connections, so give at least as many as --threads",
    )
}

fn refuse_contradicting_files(setup: &Setup) -> Result<(), Error> {
    let is_existing = setup.existing.is_some();
    refuse_if(
        is_existing && setup.target.is_none(),
        "--existing needs a TARGET; the built-in server starts empty",
    )?;
    refuse_if(
        is_existing && setup.fill.is_some(),
        "--existing makes no file, so --fill does not apply",
    )?;
    refuse_if(
        is_existing && setup.verify,
        "--verify checks only data that wbgen wrote, so it cannot go with --existing",
    )?;
    refuse_if(
        setup.verify && setup.target.is_none(),
        "--verify needs a TARGET; the built-in server keeps no data",
    )?;
    refuse_if(
        setup.verify && setup.fill == Some(Fill::Sparse),
        "--verify needs files with data; leave out --fill sparse",
    )?;
    refuse_if(
        setup.users.is_some_and(|users| users > 1) && setup.auth == Some(AuthFlavor::None),
        "--auth none sends no uid, so it cannot go with --users",
    )
}
