//! Workloads from files of any known format, recognised by their content.

mod counters;
mod counts;
mod fstress;
mod imported;
mod json;
mod mixfile;
mod mountstats;
mod mountstats_report;
mod nfs4;
mod nfsstat;
mod node_exporter;
mod pick;
mod selection;
mod text;
mod volume;
mod weights;

pub use fstress::FSTRESS_FILES;
pub use imported::Imported;
pub use text::{Input, MAX_INPUT_BYTES, Text};

use super::Workload;
use super::parameters::{canonical, parse_op};
use crate::data::Failure;
use counters::Counters;
use pick::Pick;

impl Imported {
    /// Reads `file`. Of counters, it takes the set that `pick` names, less those in `earlier`.
    /// Unless `pick` ends in `@v3` or `@v4`, it takes version 3, or 4 if that has nearly all calls.
    pub fn from_file(
        file: Input,
        earlier: Option<Input>,
        pick: Option<&str>,
    ) -> Result<Imported, Failure> {
        let (text, pick) = (file.text()?, pick.map(Pick::parse).unwrap_or_default());
        let mut imported = Imported::from_text(&text, file, earlier, pick)?;
        let Workload { name, about, .. } = &imported.workload;
        if let Some(encoding) = text.guessed_encoding
            && !(name.is_ascii() && about.is_ascii())
        {
            imported.notes.push(format!(
                "{} is not UTF-8, and was read as {encoding}; if its names look wrong, save it \
                 as UTF-8",
                file.name
            ));
        }
        Ok(imported)
    }

    fn from_text(
        text: &Text,
        file: Input,
        earlier: Option<Input>,
        pick: Pick,
    ) -> Result<Imported, Failure> {
        let sets = counters_in(text).map_err(|failure| file.blame(failure))?;
        if sets.is_empty() {
            return match (earlier, pick.name) {
                (None, None) => {
                    description(&text.lines, pick.version).map_err(|failure| file.blame(failure))
                }
                _ => Err(file.blame(no_counters())),
            };
        }
        let before = earlier.map(|earlier| match counters_in(&earlier.text()?) {
            Ok(sets) if sets.is_empty() => Err(earlier.blame(no_counters())),
            outcome => outcome.map_err(|failure| earlier.blame(failure)),
        });
        selection::import(sets, before.transpose()?, pick).map_err(|failure| file.blame(failure))
    }
}

fn no_counters() -> Failure {
    Failure::new(
        "it holds no counters, so there is nothing to pick or subtract",
        "Give the output of nfsstat, mountstats or node_exporter, or /proc/net/rpc/nfsd.",
    )
}

fn counters_in(text: &Text) -> Result<Vec<Counters>, Failure> {
    let first = text::content_lines(&text.lines).next();
    if first.is_some_and(|(_, line)| line.starts_with("version =")) {
        // A workload file's free text may quote counters.
        return Ok(Vec::new());
    }
    let lower = Text { lines: text.lines.to_ascii_lowercase(), ..*text };
    let mut sets = nfsstat::read(&lower)?;
    sets.extend(node_exporter::read(&lower)?);
    sets.extend(mountstats::read(&text.lines)?);
    sets.extend(mountstats_report::read(&text.lines)?);
    Ok(sets)
}

/// Reads a file that describes a workload rather than counts calls.
fn description(text: &str, version: Option<u8>) -> Result<Imported, Failure> {
    let lines: Vec<_> = text::content_lines(text).map(|(_, line)| line).collect();
    if lines.first().is_some_and(|line| line.starts_with('{')) {
        json::read(text).map(Imported::from)
    } else if is_workload_file(&lines) {
        Workload::from_toml(text).map(Imported::from)
    } else {
        mixfile::read(text, version)
    }
}

/// Many other texts hold a `=` or a `[`, and an error about their TOML would mislead.
fn is_workload_file(lines: &[&str]) -> bool {
    /// In so short a file, every key may be misspelt.
    const FEW_LINES: usize = 3;
    let key_of = |line: &&str| {
        let section = || Some(line.strip_prefix('[')?.strip_suffix(']')?.trim_matches(['[', ']']));
        let key = line.split_once('=').map(|(key, _)| key).or_else(section)?;
        let key = canonical(key.trim().trim_matches(['"', '\'']));
        let is_bare = key.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '.'));
        (is_bare && (parse_op(&key).is_err() || !line.contains('='))).then_some(key)
    };
    let is_known = |key: String| {
        let section = key.split('.').next();
        let mut names = Workload::parameter_names().chain(["version", "base", "part"]);
        names.any(|name| name.split('.').next() == section)
    };
    lines.iter().filter_map(key_of).any(is_known)
        || (lines.len() <= FEW_LINES && lines.first().and_then(key_of).is_some())
}
