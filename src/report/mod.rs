//! Text, live view, HTML, CSV and HDR log, each a function of a saved result.
//!
//! `outline` decides what a result's report says, as blocks; the formats only lay those out.

mod block;
mod chart;
mod check;
pub mod figures;
mod hlog;
mod html;
mod live;
mod metrics;
pub mod origin;
mod outline;
mod overlay;
mod page;
mod peak;
mod plan;
mod ranks;
mod rating;
mod spreadsheet;
mod study;
mod text;
mod trial;
mod trial_charts;

pub use block::Block;
pub use hlog::hlog;
pub use live::{Live, trial_line};
pub use metrics::Metrics;
pub use outline::outline;
pub use page::{outlines, page, trial_outline};
pub use plan::plan_blocks;
pub use spreadsheet::csv;
pub use study::{levels_text, round_line, sample_line};
pub use text::{Colour, text};

use crate::data::Saved;

/// A result and the name of its file, which is empty if it has none.
pub struct Named<'a> {
    pub name: String,
    pub saved: &'a Saved,
}
