//! A workload in one line of text.

use crate::data::Failure;
use crate::workload::Workload;
use crate::workload::description::parameters::parse_op;
use crate::workload::description::{notation, presets, toml_file};

const BLEND_REMEDY: &str = "A blend has presets or files, and no operations: database:70,mail:30.";

impl Workload {
    /// The names and weights in `text`, if it names any preset or file and so is a blend.
    pub fn blend_members(
        text: &str,
        is_file: impl Fn(&str) -> bool,
    ) -> Option<Result<Vec<(&str, f64)>, String>> {
        let pairs = notation::pairs(text).ok().filter(|_| text.contains([':', '=']))?;
        let is_member =
            |name| parse_op(name).is_err() && (presets::text(name).is_some() || is_file(name));
        let weighted =
            pairs.iter().map(|&(name, weight)| Ok((name, notation::parse_weight(weight)?)));
        pairs.iter().any(|&(name, _)| is_member(name)).then(|| weighted.collect())
    }

    /// Reads a preset's name; a blend of presets such as `database:70,mail:30`; or weights such as
    /// `getattr:60,read:40` with all else from `spec97`.
    pub fn from_name_or_weights(text: &str) -> Result<Workload, Failure> {
        if let Some(preset) = Workload::preset(text) {
            return Ok(preset);
        }
        let remedy = "Give a preset (`wbgen mix list`), a file, a blend like database:70,mail:30, or weights \
            like getattr:60,read:40.";
        if !text.contains([':', '=', ',']) && parse_op(text).is_err() {
            return Err(Failure::new(presets::unknown(text), remedy));
        }
        if let Some(members) = Workload::blend_members(text, |_| false) {
            let preset = |(name, weight)| {
                Ok((Workload::preset(name).ok_or_else(|| presets::unknown(name))?, weight))
            };
            let weighted = members.and_then(|all| all.into_iter().map(preset).collect());
            let blend = weighted.and_then(|weighted| Workload::blend(text.trim(), weighted));
            return blend.map_err(|cause| Failure::new(cause, BLEND_REMEDY));
        }
        let mut workload = toml_file::default();
        workload.ops =
            notation::parse_shares(text, parse_op).map_err(|cause| Failure::new(cause, remedy))?;
        workload.set_all([("name", text.trim()), ("about", "")])?;
        Ok(workload)
    }
}
