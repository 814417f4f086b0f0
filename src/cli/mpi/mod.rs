//! Running as one of the processes that mpirun or srun starts.

mod leader;
mod startup;

pub use leader::leader;
pub use startup::{on_rank_0, other_ranks_notice, refuse_separate_runs};
