//! What a report says, whatever its format. `outline` picks each command's section.

mod capacity;
mod changes;
mod check;
pub mod dry_run;
mod failover;
mod farm;
pub mod full_report;
pub mod job;
pub mod metadata;
pub mod nfs4;
pub mod origin;
pub mod outline;
mod overlay;
mod paces;
mod peak;
mod ranks;
mod rating;
mod read_back;
mod requirements;
mod rows;
pub mod study;
mod tenants;
pub mod trial;
mod trial_charts;

mod workload;
