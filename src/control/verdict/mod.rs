//! Whether a measured window is ok, saturated, generator-limited or invalid, and why.

mod addresses;
mod client;
mod connections;
mod data;
mod evidence;
mod outages;
mod ranks;
mod rules;
mod sessions;
mod warnings;

pub use addresses::{address_rows, export_rows, part_rows};
pub use evidence::Evidence;
pub use ranks::rows as rank_rows;
