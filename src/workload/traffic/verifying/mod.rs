//! What `--verify` keeps of a worker's calls.
//!
//! A clock ticks whenever a call begins or ends, which orders them without the server's help.
//! `file_order` follows each file's calls, and `recent_writes` the blocks that were last written.
//! With those `verifier` checks the READs, and has each change that ends `recorded` in a journal.
//! A hard mount also keeps its `rewrites`.

mod file_order;
mod recent_writes;
mod recorded;
mod rewrites;
mod verifier;

pub use verifier::{Findings, Mark, Verifier, Verifying, WrongRead};
