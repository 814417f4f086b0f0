//! UDP through AF_XDP, past the kernel's network stack. `docs/xdp.md` has the design.
//!
//! A [`Device`] lasts for a whole command, since attaching resets many NICs. A [`Pass`] divides its
//! queues among one set of workers, and each of them opens its own link.

mod bpf;
mod detour;
mod device;
mod handover;
mod kernel;
mod link;
mod mapping;
pub mod packet;
mod pass;
mod poll_set;
mod receiver;
mod responder;
mod ring;
mod sender;

pub use device::{Device, Losses};
#[cfg(feature = "internals")]
pub use link::XdpLink;
pub use pass::Pass;
pub use responder::Responder;
