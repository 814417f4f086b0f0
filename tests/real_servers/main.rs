//! wbgen against other people's servers and clients.
//!
//! Every test is ignored in a plain `cargo test`. `scripts/test` runs each of the modules
//! `cluster`, `crates`, `ganesha`, `knfsd`, `peers` and `tls` in a private network of its own, one test
//! at a time.

mod acceptance;
#[path = "../faults/advice.rs"]
mod advice;
mod capture;
#[path = "../cli/tls/certificates.rs"]
mod certificates;
mod cluster;
mod crates;
#[path = "../faults/disturbances.rs"]
mod disturbances;
mod export;
mod failover;
mod ganesha;
mod hardships;
mod knfsd;
mod linux_client;
mod names;
mod nfs4;
mod peers;
mod pnfs;
mod rdma;
mod scripts;
mod support;
mod tls;
#[path = "../faults/waiting.rs"]
mod waiting;
mod witness;
mod workloads;
