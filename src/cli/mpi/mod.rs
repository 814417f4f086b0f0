//! Starting the ranks of an MPI launch, and running as one of them.

mod launcher;
mod leader;
mod startup;
mod survey;

pub use launcher::launch_if_asked;
pub use leader::leader;
pub use startup::{on_rank_0, other_ranks_notice, refuse_separate_runs};
pub use survey::check_hosts;
