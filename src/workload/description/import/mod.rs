//! Workloads from files of any known format, recognised by their content.

mod counters;
mod fstress;
mod imported;
mod json;
mod mixfile;
mod mountstats;
mod nfsstat;
mod text;
mod weights;

pub use fstress::FSTRESS_FILES;
pub use imported::Imported;
pub use text::{Input, MAX_INPUT_BYTES};

use super::Workload;
use crate::data::Failure;
use counters::Counters;
use imported::from_weights;

impl Imported {
    /// Reads `file`. Of counters, it takes the set that `pick` names, less those in `earlier`.
    pub fn from_file(
        file: Input,
        earlier: Option<Input>,
        pick: Option<&str>,
    ) -> Result<Imported, Failure> {
        let text = file.text()?;
        let sets = counters_in(&text).map_err(|failure| file.blame(failure))?;
        if sets.is_empty() {
            return match (earlier, pick) {
                (None, None) => description(&text).map_err(|failure| file.blame(failure)),
                _ => Err(file.blame(no_counters())),
            };
        }
        let before = earlier.map(|earlier| match counters_in(&earlier.text()?) {
            Ok(sets) if sets.is_empty() => Err(earlier.blame(no_counters())),
            outcome => outcome.map_err(|failure| earlier.blame(failure)),
        });
        counters::import(sets, before.transpose()?, pick).map_err(|failure| file.blame(failure))
    }
}

fn no_counters() -> Failure {
    Failure::new(
        "it holds no counters, so there is nothing to pick or subtract",
        "Give the output of nfsstat, /proc/net/rpc/nfsd or /proc/self/mountstats.",
    )
}

fn counters_in(text: &str) -> Result<Vec<Counters>, Failure> {
    if text::content_lines(text).next().is_some_and(|(_, line)| line.starts_with("version =")) {
        // A workload file's free text may quote counters.
        return Ok(Vec::new());
    }
    let mut sets = nfsstat::read(&text.to_ascii_lowercase())?;
    sets.extend(mountstats::read(text)?);
    Ok(sets)
}

/// Reads a file that describes a workload rather than counts calls.
fn description(text: &str) -> Result<Imported, Failure> {
    let lines = || text::content_lines(text).map(|(_, line)| line);
    let is_toml = |line: &str| match line.split_once('=') {
        Some((key, _)) => super::parameters::parse_op(key.trim().trim_matches('"')).is_err(),
        None => line.starts_with('['),
    };
    if lines().next().is_some_and(|line| line.starts_with('{')) {
        json::read(text).map(Imported::from)
    } else if lines().any(is_toml) {
        Workload::from_toml(text).map(Imported::from)
    } else {
        mixfile::read(text).and_then(|weights| from_weights(weights, "A mix of operations"))
    }
}
