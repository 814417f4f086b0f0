//! Version 4 of the built-in server.

mod client;
mod faults;
mod files;
mod sessions;
mod wire;
