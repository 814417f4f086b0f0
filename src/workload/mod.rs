//! What a load consists of, and the requests that follow from it. It knows no protocol version.
//!
//! A [`Workload`] is a description, from a preset, a file, an import or overrides. [`fileset`] lays
//! out the files that it needs. [`provision`] surveys, builds and removes them, and [`traffic`]
//! makes the load's requests on them. The engine sees both through [`call`], as a [`Source`].
//! A [`journal`] keeps what the server has acknowledged of them, and reads that back.
//! A [`phase`] of `wbgen metadata` has calls and names of its own.

pub mod call;
mod description;
pub mod fileset;
pub mod journal;
pub mod phase;
pub mod provision;
mod random;
pub mod traffic;

pub use call::{Next, Payload, Source};
pub use description::*;
