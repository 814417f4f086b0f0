//! The kernel's interfaces and tables, and its AF_XDP sockets.

mod interface;
mod route;
mod socket;

pub use interface::Interface;
pub use route::{check_route, next_hop};
pub use socket::{Rings, Socket};
