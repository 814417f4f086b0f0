//! wbgen is a load generator for NFSv3 servers.
//!
//! Most uses go through the `wbgen` command. From Rust, a [`Trial`] offers one load:
//!
//! ```no_run
//! let outcome = wbgen::Trial::at_rate(12_000.0).target("filer:/vol/a").mix("mail").run()?;
//! println!("{}: p99 {:?}", outcome.verdict(), outcome.latency_at(0.99));
//! # Ok::<(), wbgen::Error>(())
//! ```
//!
//! The modules are private; the `internals` feature opens them to this project's own tests and
//! benchmarks only.

#[cfg(feature = "internals")]
pub mod cli;
#[cfg(not(feature = "internals"))]
mod cli;

#[cfg(feature = "internals")]
pub mod control;
#[cfg(not(feature = "internals"))]
mod control;

#[cfg(feature = "internals")]
pub mod engine;
#[cfg(not(feature = "internals"))]
mod engine;

#[cfg(feature = "internals")]
pub mod net;
#[cfg(not(feature = "internals"))]
mod net;

#[cfg(feature = "internals")]
pub mod proto;
#[cfg(not(feature = "internals"))]
mod proto;

#[cfg(feature = "internals")]
pub mod report;
#[cfg(not(feature = "internals"))]
mod report;

#[cfg(feature = "internals")]
pub mod rig;
#[cfg(not(feature = "internals"))]
mod rig;

#[cfg(feature = "internals")]
pub mod server;
#[cfg(not(feature = "internals"))]
mod server;

#[cfg(feature = "internals")]
pub mod sim;
#[cfg(not(feature = "internals"))]
mod sim;

#[cfg(feature = "internals")]
pub mod stats;
#[cfg(not(feature = "internals"))]
mod stats;

#[cfg(feature = "internals")]
pub mod study;
#[cfg(not(feature = "internals"))]
mod study;

#[cfg(feature = "internals")]
pub mod sys;
#[cfg(not(feature = "internals"))]
mod sys;

#[cfg(feature = "internals")]
pub mod trial;
#[cfg(not(feature = "internals"))]
mod trial;

#[cfg(feature = "internals")]
pub mod workload;
#[cfg(not(feature = "internals"))]
mod workload;

pub use cli::{Outcome, Trial, TrialError as Error, main};
