//! The ranks of an MPI launch as one rig.
//!
//! Rank 0's [`Leader`] gives every rank its jobs and hears how they end. Each rank, 0 too, has a
//! `Member` on its main thread, which does all the messaging, and an `Agent` on another, which
//! works a local rig. Intervals go to rank 0 up a tree, and are merged on the way.
//!
//! Rank r of R makes calls r, r + R and so on, so the merged stream is even. Only the main thread
//! calls MPI. It sleeps between non-blocking calls, and stays off the workers' cores where it can.
//! `cargo bench --bench merge` holds rank 0's cost for 256 ranks under 5% of a core.

mod agent;
mod assignment;
mod clock_sync;
mod endpoint;
mod leader;
mod member;
pub mod merge_tree;
pub mod message;
mod progress;
mod rig;
mod round;

pub use endpoint::PeerRules;
pub use leader::Leader;
pub use member::follow;
pub use rig::MpiRig;
