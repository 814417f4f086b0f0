//! What a load consists of, and the calls that follow from it.
//!
//! A [`Workload`] is a description, from a preset, a file, an import or overrides. [`fileset`] lays
//! out the files that it needs. [`upkeep`] builds and removes them, and [`traffic`] makes the load's
//! calls on them. The engine sees both as a [`Source`].

mod bits;
pub mod call;
mod dist;
mod dist_text;
pub mod fileset;
mod format;
mod import;
mod limits;
mod notation;
mod overrides;
mod params;
mod presets;
mod proxy;
mod spec;
pub mod traffic;
pub mod upkeep;
mod warnings;

pub use call::{Next, Payload, Source};
pub use dist::{Count, Dist, Popularity};
pub use import::{FSTRESS_FILES, Imported, Input, MAX_INPUT_BYTES};
pub use notation::parse_share;
pub use spec::{DataShape, Pattern, Popularities, Transfers, Tree, Workload};
