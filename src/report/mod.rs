//! Text, live view, HTML, CSV and HDR log, each a function of a saved result.
//!
//! `outline` decides what a result's report says, as blocks; the formats only lay those out.

mod block;
pub mod figures;
mod live;
pub mod origin;
mod outline;
mod plan;
mod text;
mod trial;

pub use block::Block;
pub use live::{Live, trial_line};
pub use outline::outline;
pub use plan::plan_blocks;
pub use text::{Colour, text};
