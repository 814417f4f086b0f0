//! Looking a file set over, building it and removing it, as calls for the engine to pipeline.

mod builder;
mod chores;
mod cleaner;
mod lister;
mod needs;
mod survey;

pub use builder::Builder;
pub use chores::{Chore, Chores, Mishap, Trouble};
pub use cleaner::{Cleaner, Removed, is_snapshot_name};
pub use lister::Lister;
pub use needs::{BLOCK_BYTES, Shortfall, Stock};
pub use survey::Survey;
