//! Reads the command line: the flags that commands share, their values, targets and workloads.

pub mod command_line;
mod limits;
mod load;
mod mount_line;
mod output;
mod pace;
pub mod plan_file;
mod search;
mod server;
mod setup;
pub mod spelling;
pub mod target;
pub mod targets_file;
mod trial;
pub mod values;
pub mod workload;
pub mod workload_source;

pub use limits::{check_plan, check_workload, refuse_reshaping_existing};
pub use load::LoadFlags;
pub use output::OutputFlags;
pub use pace::{PaceFlags, follow_bandwidth, set_open_pace};
pub use search::SearchFlags;
pub use server::{ServerFlags, aim};
pub use setup::SetupFlags;
pub use trial::{TrialFlags, tail};
pub use workload::WorkloadFlags;
