//! Text, live view, HTML, CSV and HDR log, each a function of a saved result.
//!
//! `content` decides what a result's report says, as blocks; the `formats` only lay those out.

mod chart;
mod content;
mod elements;
mod formats;
mod live;

pub use content::dry_run::plan_blocks;
pub use content::full_report::{outline, outlines, trial_outline};
pub use content::job::{StepForecast, planned_job, step_line};
pub use content::metadata::{phase_line, planned_phases};
pub use content::origin;
pub use content::study::{levels_text, round_line, sample_line};
pub use content::trial::trial_line;
pub use elements::block::Block;
pub use elements::figures;
pub use formats::csv::csv;
pub use formats::hlog::hlog;
pub use formats::html::page;
pub use formats::text::{Colour, text};
pub use live::{Live, Metrics, Timeline};

use crate::data::Saved;

/// A result and the name of its file, which is empty if it has none.
pub struct Named<'a> {
    pub name: String,
    pub saved: &'a Saved,
}
