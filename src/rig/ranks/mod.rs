//! Many clients as one rig.
//!
//! Rank 0's [`Leader`] gives every rank its jobs and hears how they end. Each rank, 0 too, has a
//! `Member` on its main thread, which does all the messaging, and an `Agent` on another, which
//! works a local rig. Intervals go to rank 0 up a tree, and are merged on the way.

mod agent;
mod clocks;
mod ending;
mod leader;
mod mailbox;
mod member;
pub mod merger;
pub mod message;
mod rig;
mod round;
mod seating;
mod steps;

pub use leader::Leader;
pub use mailbox::Terms;
pub use member::follow;
pub use rig::RanksRig;
