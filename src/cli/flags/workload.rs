//! The flags that choose a workload and override its parameters.

use std::path::{Path, PathBuf};

use super::planning::refuse_reshaping_existing;
use super::workload_source::CounterFlags;
use crate::cli::exit::Error;
use crate::cli::terminal::print;
use crate::data::units::parse_bytes;
use crate::data::{NfsVersion, Op, Setup};
use crate::workload::fileset::{Layout, Scale};
use crate::workload::provision::BLOCK_BYTES;
use crate::workload::{Imported, Workload};

#[derive(clap::Args, Clone, Debug, Default, PartialEq)]
#[command(next_help_heading = "Workload")]
pub struct WorkloadFlags {
    /// A preset, a workload file or folder, a blend like database:70,mail:30, or weights like
    /// getattr:60,read:40 [default: spec97]
    #[arg(long, value_name = "M")]
    pub mix: Option<PathBuf>,
    /// The size of all --files together, in place of --file-size
    #[arg(long, value_name = "S", value_parser = parse_bytes, conflicts_with = "file_size")]
    #[arg(hide_short_help = true)]
    pub set_size: Option<u64>,
    #[command(flatten)]
    pub counters: CounterFlags,
    #[command(flatten)]
    pub overrides: Overrides,
}

#[derive(clap::Args, Clone, Debug, Default, PartialEq)]
pub struct Overrides {
    /// File sizes in place of the workload's: one size, or value:weight,…
    #[arg(long, value_name = "S", value_parser = checked("file-size"))]
    #[arg(hide_short_help = true)]
    pub file_size: Option<String>,
    /// Read and write sizes in place of the workload's: one size, or value:weight,…
    #[arg(long, value_name = "S", value_parser = checked("io-size"))]
    #[arg(hide_short_help = true)]
    pub io_size: Option<String>,
    /// Files per call per second of load (spec97 has 42; SPEC's own rules ask for 390)
    #[arg(long, value_name = "N", value_parser = checked("files-per-rate"), hide_short_help = true)]
    pub files_per_rate: Option<String>,
    /// How far written data compresses, from 1 (not at all) to 100
    #[arg(long, value_name = "R", value_parser = checked("compression-ratio"), hide_short_help = true)]
    pub compression_ratio: Option<String>,
    /// How far written data deduplicates, from 1 (not at all) to 100
    #[arg(long, value_name = "R", value_parser = checked("dedup-ratio"), hide_short_help = true)]
    pub dedup_ratio: Option<String>,
    /// Override any key that `wbgen mix show` prints, such as tree.depth=3 or ops.read=40%
    #[arg(long, value_name = "KEY=VALUE", value_parser = key_and_value)]
    #[arg(hide_short_help = true)]
    pub set: Vec<(String, String)>,
    /// Take the nearest mix that makes as many files and directories as it removes
    #[arg(long, hide_short_help = true)]
    pub balance: bool,
    /// Take every operation that changes something out of the mix, as --existing needs
    #[arg(long, hide_short_help = true)]
    pub read_only: bool,
}

impl WorkloadFlags {
    /// Also prints what the user should know about the workload.
    pub fn workload_for(&self, setup: &Setup) -> Result<Workload, Error> {
        refuse_reshaping_existing(setup, self.overrides.in_order().map(|(key, _)| key))?;
        let (mix, mut counters) =
            (self.mix.as_deref().unwrap_or(Path::new("spec97")), self.counters.clone());
        // Of counters that have both versions, a load of version 4 takes its own.
        if setup.nfs_version.and_then(NfsVersion::minor).is_some() && counters.has_version_4(mix) {
            counters.pick = Some(Imported::pick_of_version(counters.pick.as_deref(), 4));
        }
        let mut imported = counters.resolve(mix)?;
        imported.workload = self.overrides.applied_to(imported.workload)?;
        if let Some(all_bytes) = self.set_size {
            if setup.existing.is_some() {
                return Err(Error::usage(
                    "--existing keeps its files' sizes; leave out --set-size",
                ));
            }
            let files =
                setup.files.or_else(|| fixed_files(&imported.workload)).ok_or_else(|| {
                    Error::usage(
                        "--set-size needs --files, since this mix has no fixed number of files",
                    )
                })?;
            // In whole blocks, so that no transfer is cut short at a file's end.
            let each_bytes = (all_bytes / files).max(1).next_multiple_of(BLOCK_BYTES);
            let set = imported.workload.set("file-size", &each_bytes.to_string());
            set.map_err(|failure| Error::Usage(format!("--set-size: {failure}")))?;
        }
        print_remarks(&imported);
        Ok(imported.workload)
    }
}

fn fixed_files(workload: &Workload) -> Option<u64> {
    let is_fixed = !workload.is_blend() && !workload.grows_with_rate();
    let layout = is_fixed.then(|| Layout::new(workload, Scale::RatePerS(Scale::SAMPLE_PER_S)))?;
    Some(layout.ok()?.files()).filter(|&files| files > 0)
}

pub fn print_remarks(imported: &Imported) {
    imported.notes.iter().for_each(|note| print::stderr(&format!("note: {note}")));
    imported
        .all_warnings()
        .iter()
        .for_each(|warning| print::stderr(&format!("warning: {warning}")));
}

impl Overrides {
    /// Their keys and values.
    fn in_order(&self) -> impl Iterator<Item = (&str, &str)> {
        let named = [
            ("file-size", &self.file_size),
            ("io-size", &self.io_size),
            ("compression-ratio", &self.compression_ratio),
            ("dedup-ratio", &self.dedup_ratio),
        ];
        let named = named.into_iter().filter_map(|(key, value)| Some((key, value.as_deref()?)));
        let general = self.set.iter().map(|(key, value)| (&**key, &**value));
        // Last, since it depends on the tree's shape.
        let scale = self.files_per_rate.as_deref().map(|value| ("files-per-rate", value));
        named.chain(general).chain(scale)
    }

    pub fn applied_to(&self, mut workload: Workload) -> Result<Workload, Error> {
        workload.set_all(self.in_order()).map_err(|failure| Error::Usage(failure.to_string()))?;
        if self.read_only {
            let changes = |op: &&Op| op.changes_something() && workload.ops[**op] > 0.0;
            let keys =
                Vec::from_iter(Op::MIXABLE.iter().filter(changes).map(|op| format!("ops.{op}")));
            let dropped = workload.set_all(keys.iter().map(|key| (&**key, "0")));
            dropped.map_err(|_| {
                Error::usage("--read-only leaves the mix, or a part of it, no call; choose another")
            })?;
        }
        if self.balance {
            workload.balance();
        }
        Ok(workload)
    }
}

/// Tries a value while the flags are parsed, so that a wrong one counts as wrong usage.
fn check(key: &str, value: &str) -> Result<(), String> {
    // Which parts there are is not known yet.
    if key.trim().to_lowercase().starts_with("part.") {
        return Ok(());
    }
    let tried = Workload::from_name_or_weights("spec97").and_then(|mut w| w.set(key, value));
    tried.map_err(|failure| failure.to_string())
}

fn checked(key: &'static str) -> impl Fn(&str) -> Result<String, String> + Clone {
    move |value| check(key, value).map(|()| value.into())
}

fn key_and_value(text: &str) -> Result<(String, String), String> {
    let (key, value) = text.split_once('=').ok_or("write it like tree.depth=3")?;
    check(key, value).map(|()| (key.into(), value.into()))
}
