//! The built-in server: its file system, its sockets, and its misbehaving modes.

mod client;
mod faulty;
mod files;
mod model;
mod serve;
mod sockets;
