//! Every parameter of a workload by name, with its text form. Files and overrides share it.

use std::time::Duration;

use enum_map::EnumMap;

use super::limits::*;
use super::notation::{self, Scale, parse_share, quoted, unknown, write_share};
use super::{Count, Dist, FileOrder, Pattern, Popularity, Workload};
use crate::data::units::{parse_duration, printable};
use crate::data::{Arrival, Op, PerOp};

const FILE: Scale = Scale::bytes(0.0, MAX_FILE_BYTES);
const RUN: Scale = Scale::bytes(1.0, MAX_FILE_BYTES);
const TRANSFER: Scale = Scale::bytes(1.0, MAX_TRANSFER_BYTES);
const LISTING: Scale = Scale::bytes(MIN_LISTING_BYTES, MAX_LISTING_BYTES);
const DEPTH: Scale = Scale::plain(1.0, MAX_DEPTH);
const RATIO: Scale = Scale::plain(1.0, MAX_DATA_RATIO);

pub(super) struct Param {
    pub key: &'static str,
    pub get: fn(&Workload) -> String,
    pub set: fn(&mut Workload, &str) -> Result<(), String>,
}

/// A [`Param`] from its key, its field, and how to read and write its value.
macro_rules! param {
    ($key:literal, $($field:ident).+, $parse:expr, $write:expr) => {
        Param {
            key: $key,
            get: |workload| $write(&workload.$($field).+),
            set: |workload, text| $parse(text).map(|value| workload.$($field).+ = value),
        }
    };
}

/// In the order of a workload file.
pub(super) const PARAMS: &[Param] = &[
    param!("name", name, parse_text, String::clone),
    param!("about", about, parse_text, String::clone),
    param!("max_latency", max_latency, parse_latency, write_latency),
    param!("arrival", arrival, parse_arrival, write_arrival),
    param!("ops", ops, |t| notation::parse_shares(t, parse_op), write_ops),
    param!("tree.depth", tree.depth, |t| DEPTH.parse_whole(t).map(|n| n as u32), u32::to_string),
    param!("tree.files", tree.files, Count::parse, Count::write),
    param!("tree.dirs", tree.dirs, Count::parse, Count::write),
    param!("tree.symlinks", tree.symlinks, Count::parse, Count::write),
    param!("popularity.files", popularity.files, Popularity::parse, Popularity::write),
    param!("popularity.dirs", popularity.dirs, Popularity::parse, Popularity::write),
    param!("popularity.symlinks", popularity.symlinks, Popularity::parse, Popularity::write),
    param!("file.size", file_bytes, |t| Dist::parse(t, FILE), |d| Dist::write(d, FILE)),
    param!("read.size", read.bytes, |t| Dist::parse(t, TRANSFER), |d| Dist::write(d, TRANSFER)),
    param!("read.pattern", read.patterns, parse_patterns, write_patterns),
    param!("read.run", read.run_bytes, parse_run, write_run),
    param!("read.order", read.order, parse_order, write_order),
    param!("write.size", write.bytes, |t| Dist::parse(t, TRANSFER), |d| Dist::write(d, TRANSFER)),
    param!("write.pattern", write.patterns, parse_patterns, write_patterns),
    param!("write.run", write.run_bytes, parse_run, write_run),
    param!("write.order", write.order, parse_order, write_order),
    Param { key: "write.stable", get: write_stable, set: set_stable },
    param!("lookup.miss", lookup_miss_share, parse_share, |s: &f64| write_share(*s)),
    param!("getattr.dirs", getattr_dir_share, parse_share, write_share_if_any),
    param!("access.dirs", access_dir_share, parse_share, write_share_if_any),
    param!("setattr.truncate", truncate_share, parse_share, |s: &f64| write_share(*s)),
    param!("readdir.size", listing_bytes, parse_listing, |n: &u32| LISTING.write(f64::from(*n))),
    param!("data.compression_ratio", data.compression_ratio, |t| RATIO.parse(t), f64::to_string),
    param!("data.dedup_ratio", data.dedup_ratio, |t| RATIO.parse(t), f64::to_string),
];

/// These are a blend's own, and not its parts'.
pub(super) const OF_THE_WHOLE: [&str; 4] = ["name", "about", "max_latency", "arrival"];
/// Version 1 of the file lacks these. They are written only where they are in use.
pub(super) const SINCE_VERSION_2: [&str; 5] =
    ["arrival", "read.order", "write.order", "getattr.dirs", "access.dirs"];

impl Param {
    /// In a blend, most are set in every part.
    pub fn apply(&self, workload: &mut Workload, text: &str) -> Result<(), String> {
        match self.key {
            key if OF_THE_WHOLE.contains(&key) => (self.set)(workload, text),
            _ => workload.change_parts(|part| (self.set)(part, text)),
        }
    }
}

/// The flags that stand for parameters.
pub(super) const SHORTHANDS: &[(&str, &[&str])] = &[
    ("file_size", &["file.size"]),
    ("io_size", &["read.size", "write.size"]),
    ("compression_ratio", &["data.compression_ratio"]),
    ("dedup_ratio", &["data.dedup_ratio"]),
];

/// The spelling by which keys are looked up.
pub(super) fn canonical(key: &str) -> String {
    key.trim().to_lowercase().replace('-', "_")
}

/// The parameters that a canonical key sets: none if it is unknown.
pub(super) fn params_of(key: &str) -> Vec<&'static Param> {
    let keys = SHORTHANDS.iter().find(|(flag, _)| *flag == key).map_or(&[][..], |entry| entry.1);
    PARAMS.iter().filter(|param| param.key == key || keys.contains(&param.key)).collect()
}

pub(super) fn parse_op(name: &str) -> Result<Op, String> {
    let known = || Op::MIXABLE.iter().map(|op| op.name());
    let op = name.trim().parse().ok().filter(|op| Op::MIXABLE.contains(op));
    op.ok_or_else(|| unknown("operation", name, known()))
}

fn write_ops(ops: &PerOp<f64>) -> String {
    notation::write_shares(ops.iter().map(|(op, share)| (op.to_string(), *share)))
}

fn parse_text(text: &str) -> Result<String, String> {
    Ok(printable(text.as_bytes()).chars().take(MAX_TEXT_CHARS).collect())
}

fn parse_latency(text: &str) -> Result<Option<Duration>, String> {
    if text.trim().is_empty() {
        return Ok(None);
    }
    let limit =
        parse_duration(&text.to_lowercase()).ok().filter(|d| !d.is_zero() && d.as_secs() < 3600);
    limit.map(Some).ok_or(format!("{} is not a duration like 20ms, under an hour", quoted(text)))
}

fn write_latency(limit: &Option<Duration>) -> String {
    limit.map(|limit| humantime::format_duration(limit).to_string()).unwrap_or_default()
}

fn parse_arrival(text: &str) -> Result<Option<Arrival>, String> {
    Some(text.trim()).filter(|text| !text.is_empty()).map(str::parse).transpose()
}

fn write_arrival(arrival: &Option<Arrival>) -> String {
    arrival.map(|arrival| arrival.to_string()).unwrap_or_default()
}

fn parse_order(text: &str) -> Result<FileOrder, String> {
    match &*text.trim().to_lowercase() {
        "popularity" => Ok(FileOrder::Popularity),
        "shuffled" => Ok(FileOrder::Shuffled),
        _ => Err(unknown("order", text, ["popularity", "shuffled"])),
    }
}

fn write_order(order: &FileOrder) -> String {
    if *order == FileOrder::Shuffled { "shuffled".into() } else { String::new() }
}

fn write_share_if_any(share: &f64) -> String {
    if *share > 0.0 { write_share(*share) } else { String::new() }
}

fn parse_listing(text: &str) -> Result<u32, String> {
    LISTING.parse_whole(text).map(|bytes| bytes as u32)
}

fn parse_run(text: &str) -> Result<Option<u64>, String> {
    if text.trim().eq_ignore_ascii_case("file") {
        Ok(None)
    } else {
        RUN.parse_whole(text).map(Some)
    }
}

fn write_run(run_bytes: &Option<u64>) -> String {
    run_bytes.map_or("file".into(), |bytes| RUN.write(bytes as f64))
}

const PATTERN_NAMES: EnumMap<Pattern, &str> =
    EnumMap::from_array(["random", "sequential", "append"]);

fn parse_pattern(name: &str) -> Result<Pattern, String> {
    let found = PATTERN_NAMES.into_iter().find(|(_, known)| known.eq_ignore_ascii_case(name));
    found.map(|entry| entry.0).ok_or_else(|| unknown("pattern", name, PATTERN_NAMES.into_values()))
}

fn parse_patterns(text: &str) -> Result<EnumMap<Pattern, f64>, String> {
    notation::parse_shares(text, parse_pattern)
}

fn write_patterns(patterns: &EnumMap<Pattern, f64>) -> String {
    notation::write_shares(patterns.iter().map(|(p, share)| (PATTERN_NAMES[p].into(), *share)))
}

/// Takes one share for all writes, or shares for some patterns.
fn set_stable(workload: &mut Workload, text: &str) -> Result<(), String> {
    let shares = match text.contains([':', '=']) {
        true => notation::parse_named(text, parse_pattern, parse_share)?,
        false => EnumMap::from_array([Some(parse_share(text)?); 3]),
    };
    let stable = &mut workload.stable_write_share;
    *stable = stable.map(|pattern, share| shares[pattern].unwrap_or(share));
    Ok(())
}

fn write_stable(workload: &Workload) -> String {
    let shares = workload.stable_write_share;
    if shares.values().all(|share| *share == shares[Pattern::Random]) {
        return write_share(shares[Pattern::Random]);
    }
    let pairs = shares.iter().map(|(p, s)| format!("{}:{}", PATTERN_NAMES[p], write_share(*s)));
    pairs.collect::<Vec<_>>().join(", ")
}
