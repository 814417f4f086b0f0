//! The kernel's interfaces and tables, its shared memory and its AF_XDP sockets.

mod interface;
mod mapping;
mod route;
mod socket;

pub use interface::Interface;
pub use mapping::Mapping;
pub use route::{check_route, next_hop};
pub use socket::{Rings, Socket};
