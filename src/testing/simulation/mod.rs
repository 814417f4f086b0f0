//! The real engine and file set against the built-in server, over a faulty network in virtual time.

mod audit;
mod bent_trial;
mod books;
mod client;
mod failover;
mod farm_audit;
mod farms;
mod hosts;
mod layouts;
mod link;
mod network;
mod pass;
mod referee;
mod rig;
mod runner;
mod scenario;
mod stall_audit;

pub use bent_trial::{Bend, BentTrial};
pub use client::Client;
pub use failover::FailoverTrial;
pub use farms::FIRST_FARM_SEED;
pub use hosts::FIRST_DATA_SERVER;
pub use layouts::{FIRST_PNFS_SEED, striping};
pub use network::Weather;
pub use referee::objections;
pub use rig::{SetUp, WireRig};
pub use scenario::{Coverage, run_scenario};
pub use stall_audit::audit_stalls;
