//! Mixes, distributions and object sets.

mod balance;
mod dist;
mod dist_text;
pub mod fileset;
mod format;
mod import;
mod limits;
mod notation;
mod params;
mod payload;
mod presets;
mod proxy;
mod source;
mod spec;
pub mod traffic;
pub mod upkeep;

pub use dist::{Count, Dist, Popularity};
pub use import::{FSTRESS_FILES, Imported, Input, MAX_INPUT_BYTES};
pub use notation::parse_share;
pub use payload::Payload;
pub use source::{Answer, Next, Setback, Source};
pub use spec::{DataShape, Pattern, Popularities, Transfers, Tree, Workload};
