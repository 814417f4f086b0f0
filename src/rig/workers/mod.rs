//! Runs the pinned threads of a trial, and passes on what they record.

pub mod client_load;
pub mod stream;
pub mod supervisor;
pub mod trial;
pub mod warnings;
pub mod worker;
