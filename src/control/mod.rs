//! Stop rules, verdicts, peak searches and curves. Sees neither sockets nor clocks.

mod history;
mod run;
mod verdict;
mod warnings;
mod watcher;
mod words;

pub use run::run_trial;
pub use watcher::{Bracket, Phase, Watcher};
pub use words::{percent_text, time_text};
