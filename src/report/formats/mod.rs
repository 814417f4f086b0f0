//! The output formats: text, HTML, CSV and the HDR log.

pub mod csv;
pub mod hlog;
pub mod html;
pub mod text;
