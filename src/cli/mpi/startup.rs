//! Gives each process its role, and refuses a launch that would run separate tests.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;

use super::leader::{LEADER, leader};
use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::signals;
use crate::cli::terminal::print;
use crate::data::{Dimension, Failure, TrialResult};
use crate::net::mpi;
use crate::rig::Silent;
use crate::rig::mpi::{Leader, PeerRules, follow};

/// Where launchers say how many processes they started: Open MPI; MPICH and Intel MPI; MVAPICH;
/// srun. A batch script has SLURM_NTASKS too, but is only one process.
const SIZE_VARIABLES: [&str; 4] =
    ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"];

/// Where a rank is to work. On a host without that folder it works in its home.
pub(super) const FOLDER_VARIABLE: &str = "WBGEN_FOLDER";

/// The innermost launcher's variable and count, if it started several processes.
fn launched() -> Option<(&'static str, usize)> {
    let size = |name| Some((name, std::env::var(name).ok()?.parse().ok()?));
    SIZE_VARIABLES.into_iter().find_map(size).filter(|&(_, processes)| processes > 1)
}

fn own_flags() -> impl Iterator<Item = OsString> {
    std::env::args_os().take_while(|word| word != "--")
}

/// That of `--mpi-library` on this process's own command line.
pub(super) fn named_library() -> Option<PathBuf> {
    let mut words = own_flags().skip_while(|word| !word.as_bytes().starts_with(b"--mpi-library"));
    let joined = words
        .next()?
        .as_bytes()
        .strip_prefix(b"--mpi-library=")
        .map(|it| OsStr::from_bytes(it).into());
    joined.or_else(|| words.next()).map(PathBuf::from)
}

/// Under `--mpi` only rank 0 runs the command, so only it reads files, prints and saves. The other
/// ranks do not even parse their arguments.
pub fn on_rank_0(command: impl FnOnce() -> Result<Exit, Error>) -> Result<Exit, Error> {
    if !own_flags().any(|word| word == "--mpi") {
        return command();
    }
    if let Some(folder) = std::env::var_os(FOLDER_VARIABLE) {
        let mut folders = [folder.into()].into_iter().chain(std::env::home_dir());
        _ = folders.any(|folder: PathBuf| std::env::set_current_dir(folder).is_ok());
    }
    let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
    let library = mpi::find_library(named_library().as_deref()).map_err(|it| it.of(&host))?;
    let comm = mpi::start(&library)?;
    if let Some((_, processes)) = launched().filter(|_| comm.ranks() == 1) {
        comm.finalize();
        return Err(Error::Failed(Failure::new(
            format!(
                "the launcher started {processes} processes, but {} sees only this one",
                library.name
            ),
            "Name the launcher's own library with --mpi-library. Give srun --mpi=pmix for Open MPI, \
             and --mpi=pmi2 for MPICH.",
        )));
    }
    if comm.rank() > 0 {
        let signal = signals::install(Arc::new(Silent))?;
        let followed = follow(comm, PeerRules::DEFAULT, &signal);
        return Ok(followed
            .map_or_else(|lost| print::error(&lost.failure.clone().into()), |()| Exit::Valid));
    }
    LEADER.set(Some(Rc::new(Leader::gather(comm, PeerRules::DEFAULT)?.into())));
    // Dismissing may end this process, so the error is shown first.
    let exit = command().unwrap_or_else(|error| print::error(&error));
    if let Some(leader) = LEADER.take().and_then(Rc::into_inner) {
        leader.into_inner().dismiss();
    }
    Ok(exit)
}

/// Keeps a launcher from running one test in each of its processes.
pub fn refuse_separate_runs(cli: &clap::Command, given: &clap::ArgMatches) -> Result<(), Error> {
    let Some((variable, processes)) = launched().filter(|_| leader().is_none()) else {
        return Ok(());
    };
    if let Some((name, given)) = given.subcommand() {
        return cli.find_subcommand(name).map_or(Ok(()), |cli| refuse_separate_runs(cli, given));
    }
    refuse_if(
        cli.get_arguments().any(|flag| flag.get_id() == "mpi"),
        &format!(
            "a launcher has started {processes} of these, which would run as many separate tests\n\
             Add --mpi to make them one generator. If they are meant to be separate, unset \
             {variable}."
        ),
    )
}

/// For a result that is resumed after `last`.
pub fn other_ranks_notice(last: &TrialResult) -> Option<String> {
    let (then, now) =
        (last.rows.of(Dimension::Rank).len().max(1), leader().map_or(1, |it| it.borrow().ranks()));
    (then != now).then(|| {
        format!("the number of ranks was {then} and is now {now}, so the file set is built anew")
    })
}
