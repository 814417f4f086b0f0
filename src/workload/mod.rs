//! Mixes, distributions and object sets.

mod dist;
mod dist_text;
pub mod fileset;
mod format;
mod limits;
mod notation;
mod params;
mod payload;
mod presets;
mod source;
mod spec;
pub mod traffic;
pub mod upkeep;

pub use dist::{Count, Dist, Popularity};
pub use payload::Payload;
pub use source::{Answer, Next, Setback, Source};
pub use spec::{DataShape, Pattern, Popularities, Transfers, Tree, Workload};
