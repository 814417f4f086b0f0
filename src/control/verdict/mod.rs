//! Whether a measured window is ok, saturated, generator-limited or invalid, and why.

mod client;
mod connections;
mod data;
mod evidence;
mod outages;
mod rows;
mod rules;
mod sessions;
mod warnings;

pub use evidence::Evidence;
