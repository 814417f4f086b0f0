//! Mounts an export, builds the file set, starts pinned workers and merges their records.

mod console;
mod local;

pub use console::{Console, Interrupt};
pub use local::{Cleaned, LocalRig, clean};
