//! Surveying a file set, building it and removing it, as calls for the engine to pipeline.

mod builder;
mod cleaner;
mod lister;
mod requirements;
mod survey;
mod task;

pub use builder::Builder;
pub use cleaner::{Cleaner, Removed, is_snapshot_name};
pub use lister::Lister;
pub use requirements::{BLOCK_BYTES, Shortfall, SpareCounts};
pub use survey::Survey;
pub use task::{Task, TaskError, TaskFailure, TaskRunner};
