//! A workload as JSON: the keys of the workload file, with every operation's share.

use serde_json::{Map, Value};

use super::text::at_line;
use crate::data::{Failure, Op};
use crate::workload::Workload;
use crate::workload::description::toml_file;

/// What `wbgen mix` prints beside the workload itself.
const REMARKS: [&str; 4] = ["counts", "file_set", "notes", "warnings"];
const REMEDY: &str = "Give what `wbgen mix show` printed, or a workload file.";

impl Workload {
    pub fn to_json(&self) -> Map<String, Value> {
        let table: toml::Table = self.to_toml().parse().expect("to_toml writes TOML");
        let mut json: Map<_, _> =
            table.into_iter().map(|(key, value)| (key, serde_json::json!(value))).collect();
        let has_state = self.ops[Op::Open] > 0.0 || self.ops[Op::Close] > 0.0;
        let ops = if has_state { Op::MIXABLE } else { Op::NFS3 };
        let shares = ops.iter().map(|op| (op.name(), self.ops[*op]));
        json.insert("ops".into(), shares.collect());
        json
    }
}

pub fn read(text: &str) -> Result<Workload, Failure> {
    let mut json: Map<String, Value> = serde_json::from_str(text)
        .map_err(|error| at_line(error.line(), "this is not valid JSON", REMEDY))?;
    json.retain(|key, value| !REMARKS.contains(&&**key) && !value.is_null());
    if json.contains_key("trials") {
        return Err(Failure::new("it is a saved result, not a workload", REMEDY));
    }
    if json.contains_key("part") {
        // They are the sums of the parts' shares.
        json.remove("ops");
    }
    let toml = toml::to_string(&json).map_err(|error| Failure::new(error.to_string(), REMEDY))?;
    // The lines of this TOML would mean nothing to the user.
    toml_file::read(toml_file::custom(), &toml).map_err(|(_, why)| Failure::new(why, REMEDY))
}
