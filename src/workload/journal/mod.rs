//! The journal of what a server has acknowledged, and reading all of that back.
//!
//! Workers put a `record` of each change into a queue as its call ends, and the `scribe` makes
//! `frame`s of them. The `ledger` replays those, with a `history` for each file, into what the
//! server must still have. `read_back` asks for it, and keeps a `tally`.

mod frame;
mod history;
mod ledger;
mod read_back;
mod record;
mod scribe;
mod tally;

#[cfg(feature = "internals")]
pub use frame::put_frame;
pub use frame::{opening, started};
pub use ledger::{Ledger, PromisedSet};
pub use read_back::ReadBackTask;
pub use record::{Change, Outcome, Record, RecordQueue};
pub use scribe::Scribe;
