//! The AF_XDP back end on veth pairs between network namespaces that the tests make. They need
//! root, so they are ignored unless `scripts/test` runs them.

mod commands;
#[path = "../faults/disturbances.rs"]
mod disturbances;
mod hosts;
mod link;
mod refusals;
#[path = "../faults/waiting.rs"]
mod waiting;
