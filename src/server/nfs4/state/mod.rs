//! What the server holds for its clients: their ids, sessions, open files and layouts.

mod clients;
mod gauge;
#[cfg(feature = "internals")]
mod inspect;
mod layouts;
mod opens;
mod session;

pub use clients::{Client, Clients};
#[cfg(feature = "internals")]
pub use inspect::{BadStateids, Census, Held};
pub use session::Turn;
