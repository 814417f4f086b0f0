//! Reaches a server: finds its ports, mounts the export, and opens connections to it.

mod blocking_rpc;
mod call_count;
pub mod connector;
pub mod errors;
pub mod farm_needs;
pub mod follower;
mod lines;
pub mod mount;
mod mountd;
pub mod names;
pub mod nfs;
mod portmap;
pub mod protocol;
mod pseudo_path;
mod service_ports;
pub mod sources;
mod tls_advice;
