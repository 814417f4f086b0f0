//! Mixes, distributions and object sets.

mod dist;
mod spec;

pub use dist::{Count, Dist, Popularity};
pub use spec::{DataShape, Pattern, Popularities, Transfers, Tree, Workload};
