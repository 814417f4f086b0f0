//! wbgen is a load generator for NFS servers.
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

// Nested, so that one `use` can hide or open them all. The files lie directly in `src`.
#[path = ""]
mod modules {
    pub mod cli;
    pub mod control;
    pub mod data;
    pub mod engine;
    pub mod net;
    pub mod proto;
    pub mod report;
    pub mod rig;
    pub mod server;
    pub mod stats;
    pub mod study;
    pub mod sys;
    #[cfg(feature = "internals")]
    pub mod testing;
    pub mod workload;
}

pub use modules::cli::{Outcome, Trial, TrialError as Error, main};
#[doc(hidden)]
pub use modules::sys::allocator::ExitWhenRefused;
#[cfg(not(feature = "internals"))]
use modules::*;
#[cfg(feature = "internals")]
pub use modules::*;
