//! The built-in server: its file system, its sockets, and its misbehaving modes.

mod client;
mod faulty;
mod files;
mod model;
mod nfs4;
mod outages;
mod serve;
mod sockets;
#[path = "../faults/waiting.rs"]
mod waiting;
