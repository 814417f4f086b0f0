//! Workloads from files of any known format, recognised by their content.

mod counters;
mod fstress;
mod json;
mod mixfile;
mod mountstats;
mod nfsstat;
mod text;

pub use fstress::FSTRESS_FILES;

use super::{Workload, presets};
use crate::data::{Failure, PerOp};
use counters::Counters;

/// The most that one input file may hold.
pub const MAX_INPUT_BYTES: usize = 16 << 20;

/// A file's bytes, and its name for messages.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub name: &'a str,
    pub bytes: &'a [u8],
}

#[derive(Clone, Debug, PartialEq)]
pub struct Imported {
    pub workload: Workload,
    /// The calls that the source counted, if it holds counters.
    pub counts: Option<PerOp<u64>>,
    /// What was assumed, or left out.
    pub notes: Vec<String>,
}

impl From<Workload> for Imported {
    fn from(workload: Workload) -> Imported {
        Imported { workload, counts: None, notes: Vec::new() }
    }
}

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

impl Input<'_> {
    fn text(&self) -> Result<String, Failure> {
        text::decode(self.bytes).map_err(|failure| self.blame(failure))
    }

    fn blame(&self, failure: Failure) -> Failure {
        match failure {
            Failure::Cannot { cause, remedy } => {
                Failure::new(format!("{}: {cause}", self.name), remedy)
            }
            other => other,
        }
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
        Some((key, _)) => super::params::parse_op(key.trim().trim_matches('"')).is_err(),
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

/// A workload with these operations, and all else from `spec97`.
fn from_weights(mut weights: PerOp<f64>, about: &str) -> Result<Imported, Failure> {
    use crate::data::Op::{Commit, Write};
    super::notation::normalise(weights.as_mut_slice())
        .map_err(|cause| Failure::new(cause, "Give at least one operation a weight."))?;
    let mut imported = Imported::from(Workload { ops: weights, ..presets::custom() });
    imported.workload.set("about", about)?;
    if weights[Write] > 0.0 && weights[Commit] == 0.0 {
        imported.workload.set("write.stable", "100%")?;
        imported.notes.push("the mix has no COMMIT, so its writes are taken to be stable".into());
    }
    Ok(imported)
}

fn at_line(line: usize, why: impl std::fmt::Display, remedy: &str) -> Failure {
    Failure::new(format!("line {line}: {why}"), remedy)
}
