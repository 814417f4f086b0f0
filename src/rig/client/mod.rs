//! Reaches a server: finds its ports, mounts the export, and opens connections to it.

pub mod connector;
mod conversation;
pub mod errors;
pub mod mount;
mod mountd;
pub mod names;
pub mod nfs;
mod portmap;
pub mod protocol;
mod pseudo_path;
mod rpc;
mod service_ports;
pub mod sources;
