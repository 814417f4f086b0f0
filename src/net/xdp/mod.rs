//! UDP through AF_XDP, past the kernel's network stack.
//!
//! A [`Device`] lasts for a whole command, since attaching resets many NICs. A [`Pass`] divides its
//! queues among one set of workers, and each of them opens its own link.
//!
//! A card hashes each reply to any queue, and a socket sees only one. So of `W` workers, worker `w`
//! sends on queue `w` and receives on queues `w`, `w + W` and so on. The program stamps each frame
//! with its owner, and `handover` carries it there. A worker that is held up thus delays others'
//! replies too.
//!
//! Workers take turns to send fragments, because Linux gives a datagram up when 64 other fragments
//! from the same address come between two of its own.
//!
//! A virtual device hands over checksums that the sender left for a card to finish. These are
//! accepted on veth and in generic mode.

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
