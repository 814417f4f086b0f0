//! Surveying a file set, building it and removing it, as calls for the engine to pipeline.
//!
//! A file of one or two WRITEs gets stable ones. A larger file is written in segments of 64 MiB:
//! unstable WRITEs side by side, and then a COMMIT. If the verifier changes, the segment is written
//! again with stable WRITEs. The file's last piece is a stable WRITE after the last COMMIT. So
//! after a crash on either side a file that is not whole is too short, and the next run sees that.
//!
//! Cleaning lists and removes in turns, since on some servers a removal restarts every listing.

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
