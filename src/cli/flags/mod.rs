//! Reads the command line: the flags that commands share, their targets and workloads.

mod byte_text;
pub mod command_line;
mod hosts;
mod load;
mod mount_line;
mod mount_options;
mod options;
mod output;
pub mod plan_file;
pub mod planning;
mod server;
pub mod target;
pub mod targets_file;
pub mod workload;
pub mod workload_source;

pub use hosts::{HostFlags, MpiFlags};
pub use load::{LoadFlags, SetupFlags, seed};
pub use options::{CleanupFlags, ClientFlags, CurveFlags, PaceFlags, SearchFlags, settings_in};
pub use output::{OutputFlags, RequireFlag, WHOLE_COMMAND_FLAGS};
pub use plan_file::PlanFlag;
pub use server::{ServerFlags, aim, aim_anew};
pub use workload::WorkloadFlags;
