//! `--hosts`: finds the MPI launcher, and has it start one unbound rank on each host.

use std::ffi::OsString;
use std::net::UdpSocket;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use clap::{ArgMatches, FromArgMatches};

use super::leader::leader;
use super::startup::{FOLDER_VARIABLE, named_library};
use crate::cli::exit::{Error, refuse_if};
use crate::cli::flags::HostFlags;
use crate::cli::terminal::print;
use crate::data::Failure;
use crate::net::mpi::{self, Family};
use crate::report::origin::shell_word;

/// RHEL's packages keep their launchers off the PATH.
const LAUNCHERS: [&str; 4] =
    ["mpirun", "mpiexec", "/usr/lib64/openmpi/bin/mpirun", "/usr/lib64/mpich/bin/mpirun"];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    OpenMpi,
    /// That of MPICH, Intel MPI and MVAPICH.
    Hydra,
    Srun,
}

pub struct Launcher {
    program: PathBuf,
    kind: Kind,
    /// The user's own, and srun's way to start MPI.
    flags: Vec<String>,
    /// This machine comes first, if it is one of them.
    pub hosts: Vec<String>,
    /// It is started under this path on every host.
    pub wbgen: PathBuf,
}

fn is_in_allocation() -> bool {
    std::env::var_os("SLURM_JOB_ID").is_some()
}

/// With its whole path, from which Open MPI finds its own programs on the other hosts.
fn installed(name: &str) -> Option<PathBuf> {
    which::which(name).ok()
}

fn printed_by(command: &mut Command) -> Option<String> {
    let end = command.stdin(Stdio::null()).output().ok()?;
    Some(String::from_utf8_lossy(&[end.stdout, end.stderr].concat()).into())
}

fn is_this_machine(host: &str) -> bool {
    let names = rustix::system::uname();
    let own = names.nodename().to_string_lossy();
    own == host || own.split('.').next() == Some(host) || UdpSocket::bind((host, 0)).is_ok()
}

fn hosts_of(flags: &HostFlags) -> Result<Vec<String>, Error> {
    let mut hosts = flags.hosts.clone();
    if hosts == ["all"] {
        let names = printed_by(Command::new("scontrol").args(["show", "hostnames"]));
        let names = names.filter(|_| is_in_allocation());
        let names =
            names.ok_or(Error::usage("--hosts all needs a Slurm allocation; list the hosts"))?;
        hosts = names.lines().map(String::from).collect();
    }
    for (at, host) in hosts.iter().enumerate() {
        refuse_if(hosts[..at].contains(host), &format!("--hosts has {host} twice; keep one"))?;
    }
    // Rank 0 reads and saves the files, which the user expects to happen here.
    if let Some(at) = hosts.iter().position(|host| is_this_machine(host)) {
        hosts[..=at].rotate_right(1);
    }
    Ok(hosts)
}

impl Launcher {
    pub fn find(given: &HostFlags) -> Result<Launcher, Error> {
        let hosts = hosts_of(given)?;
        let mut words = given.launcher.iter().flat_map(|command| command.split_whitespace());
        let names = match words.next() {
            Some(name) => vec![name],
            None if is_in_allocation() => [&["srun"], &LAUNCHERS[..]].concat(),
            None => LAUNCHERS.into(),
        };
        let program = names.iter().find_map(|name| installed(name)).ok_or_else(|| {
            Failure::new(
                format!("--hosts needs an MPI launcher, and there is no {} here", names[0]),
                "Install Open MPI or MPICH on every host, as with `apt install openmpi-bin` or `dnf \
                 install openmpi`, or name a launcher with --launcher.",
            )
        })?;
        let version = printed_by(Command::new(&program).arg("--version")).unwrap_or_default();
        let says = |names: &[&str]| names.iter().any(|name| version.contains(name));
        let kind = match () {
            () if says(&["Open MPI", "OpenRTE", "PRRTE"]) => Kind::OpenMpi,
            () if says(&["HYDRA", "Intel(R) MPI"]) => Kind::Hydra,
            () if says(&["slurm"]) => Kind::Srun,
            () => {
                return Err(Error::Failed(Failure::new(
                    format!("wbgen does not know the flags of the launcher {}", program.display()),
                    "Start one unbound rank on each host with it, and give --mpi in place of --hosts.",
                )));
            }
        };
        let mut flags: Vec<String> = words.map(String::from).collect();
        let has_mpi_type = std::env::var_os("SLURM_MPI_TYPE").is_some()
            || flags.iter().any(|flag| flag.starts_with("--mpi"));
        if kind == Kind::Srun && !has_mpi_type {
            flags.push(match mpi::find_library(given.mpi_library.as_deref())?.family {
                Family::OpenMpi => "--mpi=pmix".into(),
                Family::Mpich => "--mpi=pmi2".into(),
            });
        }
        let wbgen = std::env::current_exe().map_err(|error| {
            Failure::new(format!("cannot find wbgen's own file: {error}"), "Mount /proc.")
        })?;
        Ok(Launcher { program, kind, flags, hosts, wbgen })
    }

    /// The program to start, and its words, are yet to be added.
    pub fn on(&self, hosts: &[String]) -> Command {
        let (list, count) = (hosts.join(","), hosts.len().to_string());
        let mut command = Command::new(&self.program);
        command.args(&self.flags);
        match self.kind {
            Kind::OpenMpi => {
                // Most exports want a reserved port, so wbgen is often run as root.
                let is_root = rustix::process::geteuid().is_root();
                command.args(is_root.then_some("--allow-run-as-root"));
                let passed =
                    ["WBGEN_TARGET"].into_iter().filter(|it| std::env::var_os(it).is_some());
                command.args(passed.flat_map(|variable| ["-x", variable]));
                command.args(["-H", &list, "-n", &count, "--bind-to", "none"])
            }
            Kind::Hydra => {
                // MPICH binds nothing by default, but Intel MPI and MVAPICH do.
                command.args(["-genv", "I_MPI_PIN", "0", "-genv", "MV2_ENABLE_AFFINITY", "0"]);
                // Hydra gives up on a host that lacks this folder, so each rank goes there itself.
                let folder = std::env::current_dir().unwrap_or_default();
                command.args(["-genv", FOLDER_VARIABLE]).arg(folder).args(["-wdir", "/"]);
                command.args(["-hosts", &list, "-n", &count, "-ppn", "1"])
            }
            Kind::Srun => {
                command.args(["--nodelist", &list, "--nodes", &count, "--ntasks", &count]);
                command.args(["--ntasks-per-node", "1", "--cpu-bind", "none"])
            }
        };
        command
    }
}

/// With `--hosts`, the launcher takes this process's place and runs the same command line. A dry
/// run only prints how.
pub fn launch_if_asked(given: &ArgMatches) -> Result<(), Error> {
    if let Some((_, given)) = given.subcommand() {
        return launch_if_asked(given);
    }
    if leader().is_some() || !given.try_contains_id("hosts").unwrap_or(false) {
        return Ok(());
    }
    let flags = HostFlags::from_arg_matches(given).map_err(|it| Error::usage(it.to_string()))?;
    let launcher = Launcher::find(&flags)?;
    let mut words: Vec<OsString> = std::env::args_os().skip(1).collect();
    // A plan file may name the library, but only rank 0 reads that.
    let library = flags.mpi_library.filter(|_| named_library().is_none());
    let added = library.into_iter().flat_map(|path| ["--mpi-library".into(), path.into()]);
    let end = words.iter().position(|word| word == "--").unwrap_or(words.len());
    words.splice(end..end, added.chain(["--mpi".into()]));
    let mut command = launcher.on(&launcher.hosts);
    command.arg(&launcher.wbgen).args(words);
    if !is_this_machine(&launcher.hosts[0]) {
        print::stderr(&format!(
            "note: this machine is not among --hosts, so files are read and saved on {}, which also \
             runs any --inject or --setup",
            launcher.hosts[0]
        ));
    }
    if given.get_flag("dry_run") {
        return Ok(print_command(&command, given)?);
    }
    let error = command.exec();
    let cause = format!("cannot start {}: {error}", launcher.program.display());
    Err(Failure::new(cause, "Name another launcher with --launcher.").into())
}

fn print_command(command: &Command, given: &ArgMatches) -> Result<(), Failure> {
    let words = [command.get_program()].into_iter().chain(command.get_args());
    let words =
        words.filter(|word| *word != "--dry-run").map(|word| shell_word(&word.to_string_lossy()));
    let line = Vec::from_iter(words).join(" ");
    if given.get_one::<PathBuf>("json").is_some_and(|path| path == "-") {
        print::stderr(&line);
        return Ok(());
    }
    print::stdout(line + "\n\n")
}
