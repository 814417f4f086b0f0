//! Many clients as one generator. Only `launched` needs MPI.

#[cfg(feature = "mpi")]
mod launched;
mod merging;
mod refusals;
mod threads;
mod verdicts;
