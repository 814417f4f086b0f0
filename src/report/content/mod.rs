//! What a report says, whatever its format. `outline` picks each command's section.

mod capacity;
mod check;
pub mod dry_run;
mod failover;
pub mod full_report;
pub mod nfs4;
pub mod origin;
pub mod outline;
mod overlay;
mod peak;
mod ranks;
mod rating;
mod read_back;
mod rows;
pub mod study;
pub mod trial;
mod trial_charts;
mod trial_choice;
mod workload;
