//! What every report is built from: blocks, sections, and figures as people read them.

pub mod block;
pub mod figures;
pub mod section;
pub mod tone;
