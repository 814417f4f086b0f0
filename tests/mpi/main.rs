//! Many clients as one generator. Only `launched` and `launchers` need MPI.

#[path = "../faults/disturbances.rs"]
mod disturbances;
mod launched;
mod launchers;
mod merging;
mod outages;
mod ranks;
mod refusals;
#[path = "../real_servers/scripts.rs"]
mod scripts;
mod threads;
mod verdicts;
#[path = "../faults/waiting.rs"]
mod waiting;
mod workloads;
