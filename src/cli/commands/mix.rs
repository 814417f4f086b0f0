//! `wbgen mix`: see, convert and derive workloads.

use std::path::PathBuf;

use serde_json::{Map, Value, json};

use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::planning::rate_of_calls;
use crate::cli::flags::workload::{Overrides, print_remarks};
use crate::cli::flags::workload_source::CounterFlags;
use crate::cli::saving::inputs;
use crate::cli::saving::writable_file::WritableFile;
use crate::cli::terminal::print;
use crate::data::units::{bytes_text, count_text};
use crate::data::values;
use crate::data::{Failure, Op, Rate, Setup};
use crate::rig::{Forecast, forecast};
use crate::workload::fileset::Scale;
use crate::workload::{Imported, Workload, parse_share};

#[derive(Debug, clap::Subcommand)]
pub enum Flags {
    /// List the presets
    List {
        /// Write JSON instead; - is standard output
        #[arg(long, value_name = "FILE")]
        json: Option<PathBuf>,
    },
    /// Print a workload as a file that --mix reads, and the size of its file set
    Show {
        /// A preset, a file or folder, or weights such as getattr:60,read:40
        #[arg(value_name = "M", default_value = "spec97")]
        mix: PathBuf,
        #[command(flatten)]
        counters: CounterFlags,
        #[command(flatten)]
        output: Output,
    },
    /// Convert counters (nfsstat, mountstats, node_exporter), an SFS mix file or an Fstress folder
    Import {
        /// The file, or - for standard input
        file: PathBuf,
        /// A later snapshot of the same counters: take the calls in between
        #[arg(conflicts_with = "since")]
        later: Option<PathBuf>,
        /// Take the calls of this version [default: 3, or 4 if that has nearly all]
        #[arg(long, value_name = "V", value_parser = major_version)]
        nfs_version: Option<u8>,
        #[command(flatten)]
        counters: CounterFlags,
        #[command(flatten)]
        output: Output,
    },
    /// Derive a Web proxy's workload from its two hit rates
    Proxy {
        /// The share of requests that hit in memory, like 56% or 0.56
        #[arg(long, value_name = "SHARE", value_parser = parse_share)]
        memory_hit: f64,
        /// The share of the other requests that hit on disk
        #[arg(long, value_name = "SHARE", value_parser = parse_share)]
        disk_hit: f64,
        #[command(flatten)]
        output: Output,
    },
}

#[derive(Debug, clap::Args)]
pub struct Output {
    /// Give the size of the file set at this many calls per second, or this bandwidth
    #[arg(long, value_name = "R", value_parser = values::rate_or_bandwidth)]
    rate: Option<values::RateOrBandwidth>,
    /// Give the size of a fixed set of this many files
    #[arg(long, value_name = "N", value_parser = values::count::<u64>(1..=Setup::MAX_FILES))]
    files: Option<u64>,
    /// Write JSON instead of TOML; - is standard output
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    #[command(flatten)]
    overrides: Overrides,
}

pub fn main(flags: Flags) -> Result<Exit, Error> {
    match flags {
        Flags::List { json } => list(json)?,
        Flags::Show { mix, counters, output } => output.show(counters.resolve(&mix)?)?,
        Flags::Import { mut file, later, nfs_version, mut counters, output } => {
            if let Some(later) = later {
                refuse_if(
                    *file == *"-" && *later == *"-",
                    "standard input holds only one snapshot",
                )?;
                counters.since = Some(std::mem::replace(&mut file, later));
            }
            if let Some(version) = nfs_version.filter(|_| !file.is_dir()) {
                counters.pick = Some(Imported::pick_of_version(counters.pick.as_deref(), version));
            }
            output.show(counters.import(&file)?)?;
        }
        Flags::Proxy { memory_hit, disk_hit, output } => {
            output.show(Workload::web_proxy(memory_hit, disk_hit).into())?;
        }
    }
    Ok(Exit::Valid)
}

/// Counters do not tell the minor versions apart.
fn major_version(text: &str) -> Result<u8, &'static str> {
    match text {
        "3" => Ok(3),
        "4" | "4.1" | "4.2" => Ok(4),
        _ => Err("give 3, 4, 4.1 or 4.2"),
    }
}

fn list(json: Option<PathBuf>) -> Result<(), Error> {
    let presets = Workload::presets();
    let line = |preset: Workload| format!("{:<14}{}\n", preset.name, preset.about);
    match json {
        Some(path) => write_json(path, presets.map(|preset| preset.to_json()).collect()),
        None => Ok(print::stdout(presets.map(line).collect::<String>())?),
    }
}

fn write_json(path: PathBuf, json: Value) -> Result<(), Error> {
    inputs::refuse_overwriting(&path)?;
    Ok(WritableFile::open(&path)?.write(format!("{json:#}\n").as_bytes())?)
}

impl Output {
    fn show(self, mut imported: Imported) -> Result<(), Error> {
        imported.workload = self.overrides.applied_to(imported.workload)?;
        let size = self.set_size(&imported.workload)?;
        print_remarks(&imported);
        match self.json {
            Some(path) => write_json(path, to_json(&imported, size).into())?,
            None => {
                let comment = size.map(|size| size.comment()).unwrap_or_default();
                let name = &imported.workload.name;
                let is_preset = Workload::preset(name).is_some_and(|it| it == imported.workload);
                let sources = Workload::preset_sources(name).filter(|_| is_preset);
                print::stdout(
                    sources.unwrap_or_default() + &comment + &imported.workload.to_toml(),
                )?;
            }
        }
        Ok(())
    }

    fn set_size(&self, workload: &Workload) -> Result<Option<SetSize>, Failure> {
        let rate = self
            .rate
            .map(|rate| rate_of_calls(rate, workload, self.files))
            .transpose()?
            .map(Rate::per_s);
        let Some(scale) = self.files.map(Scale::Files).or(rate.map(Scale::RatePerS)) else {
            return Ok(None);
        };
        let rate = rate.filter(|_| self.files.is_none());
        Ok(Some(SetSize { rate, set: forecast(workload, scale)? }))
    }
}

fn to_json(imported: &Imported, size: Option<SetSize>) -> Map<String, Value> {
    let mut json = imported.workload.to_json();
    json.insert("notes".into(), json!(imported.notes));
    json.insert("warnings".into(), json!(imported.all_warnings()));
    json.extend(size.map(|size| ("file_set".into(), json!(size))));
    if let Some(counts) = imported.counts {
        let ops =
            if counts[Op::Open] > 0 || counts[Op::Close] > 0 { Op::MIXABLE } else { Op::NFS3 };
        json.insert("counts".into(), ops.iter().map(|op| (op.name(), counts[*op])).collect());
    }
    json
}

#[derive(serde::Serialize)]
struct SetSize {
    rate: Option<f64>,
    #[serde(flatten)]
    set: Forecast,
}

impl SetSize {
    fn comment(&self) -> String {
        let at = self.rate.map(|rate| format!(" at {rate} calls/s")).unwrap_or_default();
        let Forecast { files, dirs, symlinks, bytes, memory_bytes } = self.set;
        let [files, dirs, symlinks] = [files, dirs, symlinks].map(count_text);
        format!(
            "# The file set{at}: {files} files, {dirs} directories, {symlinks} symlinks\n\
             # {} on the server, {} of memory on the client\n",
            bytes_text(bytes),
            bytes_text(memory_bytes),
        )
    }
}
