//! Offers a load to a server: mounts it, builds the file set, and runs workers on one host or many.

mod bandwidth;
mod built_in;
mod check;
mod client;
mod context;
mod exports;
mod fileset;
mod interrupt;
mod life;
mod lifecycle;
mod local;
pub mod mpi;
mod notifier;
mod phases;
mod placement;
mod rank_share;
mod rows;
mod start_line;
mod tenants;
mod together;
mod workers;

pub use bandwidth::rate_for_bandwidth;
pub use built_in::{aim_at_built_in, built_in_server, keep_built_in_server};
pub use check::{Check, Checked};
pub use fileset::capacity::{Forecast, forecast, forecast_across};
pub use fileset::clean::{Cleaned, clean};
pub use fileset::existing::refusal as refusal_of_existing;
pub use fileset::read_back::read_back;
pub use interrupt::Interrupt;
pub use lifecycle::RigLifecycle;
pub use local::{LocalRig, refuse_what_the_version_lacks};
pub use notifier::{Notifier, Silent};
pub use tenants::Tenancy;
#[cfg(feature = "internals")]
pub use {
    fileset::populate::{Populate, Provisioner, Work},
    life::{
        BUSY_PATIENCE, Host, Life, LifeEnd, LifePlan, NoSession, RunControl, Span, Stage, live,
        untimed_settings,
    },
    workers::supervisor::{Supervisor, TrialOutcome},
};
