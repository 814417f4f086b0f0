//! A workload in one line of text.

use crate::data::Failure;
use crate::workload::Workload;
use crate::workload::description::parameters::parse_op;
use crate::workload::description::{notation, presets, toml_file};

impl Workload {
    /// Reads a preset's name, or weights such as `getattr:60,read:40` with all else from `spec97`.
    pub fn from_name_or_weights(text: &str) -> Result<Workload, Failure> {
        if let Some(preset) = Workload::preset(text) {
            return Ok(preset);
        }
        let remedy =
            "Give a preset (`wbgen mix list`), a file, or weights like getattr:60,read:40.";
        if !text.contains([':', '=', ',']) && parse_op(text).is_err() {
            return Err(Failure::new(presets::unknown(text), remedy));
        }
        let mut workload = toml_file::default();
        workload.ops =
            notation::parse_shares(text, parse_op).map_err(|cause| Failure::new(cause, remedy))?;
        workload.set_all([("name", text.trim()), ("about", "")])?;
        Ok(workload)
    }
}
