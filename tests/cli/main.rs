//! The `wbgen` command, run as users run it.

#[path = "../faults/disturbances.rs"]
mod disturbances;
mod docs;
mod farms;
mod formats;
mod interrupts;
mod job_files;
mod jobs;
mod library;
mod mangled;
mod options;
mod other_readers;
mod pnfs;
mod requirements;
mod run;
mod saving;
mod shell;
mod tls;
mod usage;
