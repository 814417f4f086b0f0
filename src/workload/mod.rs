//! Mixes, distributions and object sets.

mod dist;
mod dist_text;
mod format;
mod limits;
mod notation;
mod params;
mod payload;
mod presets;
mod spec;

pub use dist::{Count, Dist, Popularity};
pub use payload::Payload;
pub use spec::{DataShape, Pattern, Popularities, Transfers, Tree, Workload};
