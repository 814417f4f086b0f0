//! The real engine and file set against the built-in server, over a faulty network in virtual time.

mod audit;
mod link;
mod network;
mod pass;
mod rig;
mod scenario;

pub use network::Weather;
pub use rig::{Client, WireRig};
pub use scenario::{Coverage, run_scenario};
