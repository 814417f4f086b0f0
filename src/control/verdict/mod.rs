//! Whether a measured window is ok, saturated, generator-limited or invalid, and why.

mod calls;
mod claims;
mod client;
mod connections;
mod data;
mod evidence;
mod farm;
mod pressure;
mod rdma;
mod rows;
mod sessions;
mod warnings;

pub use claims::Judgement;
pub use evidence::Evidence;
