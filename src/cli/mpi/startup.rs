//! Gives each process its role, and refuses a launch that would run separate tests.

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

/// The innermost launcher's variable and count, if it started several processes.
fn launched() -> Option<(&'static str, usize)> {
    let size = |name| Some((name, std::env::var(name).ok()?.parse().ok()?));
    SIZE_VARIABLES.into_iter().find_map(size).filter(|&(_, processes)| processes > 1)
}

/// Under `--mpi` only rank 0 runs the command, so only it reads files, prints and saves. The other
/// ranks do not even parse their arguments.
pub fn on_rank_0(command: impl FnOnce() -> Result<Exit, Error>) -> Result<Exit, Error> {
    if !std::env::args_os().take_while(|word| word != "--").any(|word| word == "--mpi") {
        return command();
    }
    let comm = mpi::init()?;
    if let Some((_, processes)) = launched().filter(|_| comm.ranks() == 1) {
        comm.finalize();
        return Err(Error::Failed(Failure::new(
            format!("the launcher started {processes} processes, but MPI sees only this one"),
            "Use the mpirun of the MPI that wbgen was built with, or srun --mpi=pmix.",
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
             Add --mpi to make them one generator{}. If they are meant to be separate, unset \
             {variable}.",
            if cfg!(feature = "mpi") { "" } else { ", in a wbgen built with `--features mpi`" }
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
