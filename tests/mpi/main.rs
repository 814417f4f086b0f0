//! Many clients as one generator. Only `launched` needs MPI.

#[path = "../faults/disturbances.rs"]
mod disturbances;
#[cfg(feature = "mpi")]
mod launched;
mod merging;
mod outages;
mod ranks;
mod refusals;
#[cfg(feature = "mpi")]
#[path = "../real_servers/scripts.rs"]
mod scripts;
mod threads;
mod verdicts;
#[cfg(feature = "mpi")]
#[path = "../faults/waiting.rs"]
mod waiting;
mod workloads;
