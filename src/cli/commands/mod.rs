//! One file or folder for each subcommand, with its `Flags` and a `main`.
//!
//! One that offers load flattens `LoadFlags`, makes a `LoadTest` of them, and has a `carry_out`
//! that calls `LoadTest::run`.

pub mod check;
pub mod clean;
pub mod compare;
pub mod curve;
pub mod failover;
pub mod job;
pub mod manual;
pub mod measure;
pub mod metadata;
pub mod mix;
pub mod peak;
pub mod report;
pub mod run;
pub mod serve;
mod serve_tls;
pub mod study;
pub mod verify;
