//! The `wbgen` command, run as users run it.

mod docs;
mod formats;
mod interrupts;
mod library;
mod mangled;
mod options;
mod other_readers;
mod run;
mod saving;
mod shell;
mod usage;
