//! Whether this client, and this export, are ready for a run.

mod ceiling;
mod checklist;
mod export;
mod machine;
mod rdma;
mod run;

pub use checklist::{Check, Checked};
