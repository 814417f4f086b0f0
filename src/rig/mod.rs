//! Mounts an export, builds the file set, starts pinned workers and merges their records.

mod check;
mod clean;
mod console;
mod discover;
mod explain;
mod folder;
mod local;
mod lock;
mod monitor;
mod mount;
mod mounted;
mod nfs_client;
mod notices;
mod placement;
mod prepare;
pub mod ranks;
mod refit;
mod room;
mod rpc_client;
mod seat;
mod server;
mod services;
mod site;
mod trial;
mod upkeep;
mod watch;
mod wiring;
mod worker;

pub use check::{Check, Checked};
pub use clean::{Cleaned, clean};
pub use console::{Console, Interrupt, Silent};
pub use local::LocalRig;
pub use mounted::MountedRig;
pub use room::{Forecast, forecast};
#[cfg(feature = "internals")]
pub use {
    refit::{Refit, Upkeep},
    watch::{Aftermath, Watch},
    worker::{Cue, spin},
};
