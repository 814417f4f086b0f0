//! What the server holds for its clients: their ids, sessions and open files.

mod clients;
mod gauge;
#[cfg(feature = "internals")]
mod inspect;
mod opens;
mod session;

pub use clients::{Client, Clients};
#[cfg(feature = "internals")]
pub use inspect::{BadStateids, Census, Held};
pub use session::Turn;
