//! What `--verify` keeps of a worker's calls.
//!
//! A clock ticks whenever a call begins or ends, which orders them without the server's help.
//! `file_order` follows each file's calls, and `recent_writes` the blocks that were last written.
//! With those `verifier` checks the READs, and has each change that ends `recorded` in a journal.
//! A hard mount also keeps its `rewrites`.
//!
//! The build's bytes follow from the set's name, the file and the offset. Each later write also
//! carries its version, so a block tells which write it came from, and no copy is kept. Writes that
//! overlap in time may land in either order. A file that grows may have a hole, so for each file
//! the offset below which there is none is tracked.

mod file_order;
mod recent_writes;
mod recorded;
mod rewrites;
mod verifier;

pub use verifier::{Findings, Mark, Verifier, Verifying, WrongRead};
