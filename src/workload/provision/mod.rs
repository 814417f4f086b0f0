//! Surveying a file set, building it and removing it, as calls for the engine to pipeline.

mod builder;
mod cleaner;
mod filler;
mod lister;
mod requirements;
mod runner;
mod sealer;
mod shelver;
mod survey;
mod task;
mod walker;
mod window;

pub use builder::Builder;
pub use cleaner::{Cleaner, Removed, is_snapshot_name};
pub use lister::Lister;
pub use requirements::{BLOCK_BYTES, Shortfall, SpareCounts};
pub use runner::SharedTask;
#[cfg(feature = "internals")]
pub use runner::TaskRunner;
pub use sealer::Sealer;
pub use shelver::Shelver;
pub use survey::Survey;
pub use task::{Task, TaskError, TaskFailure};
pub use walker::{WalkPlan, Walker};
pub use window::Window;
