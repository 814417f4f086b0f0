//! Every parameter of a workload by name. Files, flags and a study's factors all set them here.

use enum_map::EnumMap;

use super::limits::*;
use super::notation::{self, Scale, parse_share, quoted, unknown, write_share};
use super::{Count, Dist, Pattern, Popularity, Workload};
use crate::trial::units::{parse_duration, printable};
use crate::trial::{Failure, Op, PerOp};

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
    param!("write.size", write.bytes, |t| Dist::parse(t, TRANSFER), |d| Dist::write(d, TRANSFER)),
    param!("write.pattern", write.patterns, parse_patterns, write_patterns),
    param!("write.run", write.run_bytes, parse_run, write_run),
    Param { key: "write.stable", get: write_stable, set: set_stable },
    param!("lookup.miss", lookup_miss_share, parse_share, |s: &f64| write_share(*s)),
    param!("setattr.truncate", truncate_share, parse_share, |s: &f64| write_share(*s)),
    param!("readdir.size", listing_bytes, parse_listing, |n: &u32| LISTING.write(f64::from(*n))),
    param!("data.compression_ratio", data.compression_ratio, |t| RATIO.parse(t), f64::to_string),
    param!("data.dedup_ratio", data.dedup_ratio, |t| RATIO.parse(t), f64::to_string),
];

/// The flags that stand for parameters.
const SHORTHANDS: &[(&str, &[&str])] = &[
    ("file_size", &["file.size"]),
    ("io_size", &["read.size", "write.size"]),
    ("compression_ratio", &["data.compression_ratio"]),
    ("dedup_ratio", &["data.dedup_ratio"]),
];
const FILES_PER_RATE: &str = "files_per_rate";

/// The spelling by which keys are looked up.
pub(super) fn canonical(key: &str) -> String {
    key.trim().to_lowercase().replace('-', "_")
}

/// The parameters that a canonical key sets: none if it is unknown.
pub(super) fn params_of(key: &str) -> Vec<&'static Param> {
    let keys = SHORTHANDS.iter().find(|(flag, _)| *flag == key).map_or(&[][..], |entry| entry.1);
    PARAMS.iter().filter(|param| param.key == key || keys.contains(&param.key)).collect()
}

pub(super) fn unknown_key(key: &str) -> String {
    unknown("key", key, PARAMS.iter().map(|param| param.key))
}

impl Workload {
    /// Whether [`Workload::set`] knows this name.
    pub fn has_parameter(key: &str) -> bool {
        let key = canonical(key);
        let is_op = key.strip_prefix("ops.").is_some_and(|op| parse_op(op).is_ok());
        is_op || key == FILES_PER_RATE || !params_of(&key).is_empty()
    }

    /// Those that [`Workload::set`] knows, but for the operations' shares.
    pub fn parameter_names() -> impl Iterator<Item = &'static str> {
        let flags = SHORTHANDS.iter().map(|entry| entry.0).chain([FILES_PER_RATE]);
        PARAMS.iter().map(|param| param.key).chain(flags)
    }

    /// Overrides one parameter, named as in a file (`tree.depth`) or by its flag (`io-size`).
    /// `ops.read` fixes that operation's share, and the others keep their proportions.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), Failure> {
        self.set_all([(key, value)])
    }

    /// Overrides parameters in order. The `ops.*` shares among them all hold at the end.
    pub fn set_all<'a>(
        &mut self,
        overrides: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Result<(), Failure> {
        let failure =
            |cause| Failure::new(cause, "`wbgen mix show` prints every key and its form.");
        let mut fixed = PerOp::<Option<f64>>::default();
        for (key, value) in overrides {
            let name = canonical(key);
            let outcome = match (name.strip_prefix("ops."), &params_of(&name)[..]) {
                (Some(op), _) => parse_op(op)
                    .and_then(|op| parse_share(value).map(|share| fixed[op] = Some(share))),
                _ if name == FILES_PER_RATE => self.set_files_per_rate(value),
                (_, []) => return Err(failure(unknown_key(key))),
                (_, params) => params.iter().try_for_each(|param| (param.set)(self, value)),
            };
            outcome.map_err(|why| failure(format!("{}: {why}", printable(key.as_bytes()))))?;
        }
        self.fix_shares(&fixed).map_err(failure)
    }

    fn fix_shares(&mut self, fixed: &PerOp<Option<f64>>) -> Result<(), String> {
        if fixed.values().all(Option::is_none) {
            return Ok(());
        }
        let left = 1.0 - fixed.values().flatten().sum::<f64>();
        let free: f64 = self.ops.iter().filter(|(op, _)| fixed[*op].is_none()).map(|e| e.1).sum();
        if left < -1e-9 {
            return Err("the operations' shares add up to more than 100%".into());
        }
        if left > 1e-9 && free == 0.0 {
            return Err("the mix has no other operation to take the rest of the calls".into());
        }
        let rest = |share: f64| if left > 1e-9 { share / free * left } else { 0.0 };
        self.ops = self.ops.map(|op, share| fixed[op].unwrap_or_else(|| rest(share)));
        notation::normalise(self.ops.as_mut_slice())
    }

    /// Sizes the tree so that it holds this many files per call per second, on average.
    fn set_files_per_rate(&mut self, text: &str) -> Result<(), String> {
        let files = Scale::plain(1e-6, 1e6).parse(text)?;
        let tree = &mut self.tree;
        let growing =
            |count: f64| Count { per_directory: Dist::constant(count), grows_with_rate: true };
        let files_each = tree.files.per_directory.mean();
        if !tree.dirs.grows_with_rate || tree.depth == 1 {
            let fan_out = tree.dirs.per_directory.mean();
            let directories: f64 = (0..tree.depth as i32).map(|level| fan_out.powi(level)).sum();
            tree.files = growing(files / directories);
        } else if tree.depth == 2 && !tree.files.grows_with_rate && files_each >= 1.0 {
            tree.dirs = growing(files / files_each);
        } else {
            return Err("this tree is not proportional to the rate; set tree.files instead".into());
        }
        Ok(())
    }
}

pub(super) fn parse_op(name: &str) -> Result<Op, String> {
    let known = || Op::ALL.iter().map(|op| op.name());
    name.trim().parse().map_err(|_| unknown("operation", name, known()))
}

fn write_ops(ops: &PerOp<f64>) -> String {
    notation::write_shares(ops.iter().map(|(op, share)| (op.to_string(), *share)))
}

fn parse_text(text: &str) -> Result<String, String> {
    Ok(printable(text.as_bytes()).chars().take(MAX_TEXT_CHARS).collect())
}

fn parse_latency(text: &str) -> Result<Option<std::time::Duration>, String> {
    if text.trim().is_empty() {
        return Ok(None);
    }
    let limit =
        parse_duration(&text.to_lowercase()).ok().filter(|d| !d.is_zero() && d.as_secs() < 3600);
    limit.map(Some).ok_or(format!("{} is not a duration like 20ms, under an hour", quoted(text)))
}

fn write_latency(limit: &Option<std::time::Duration>) -> String {
    limit.map(|limit| humantime::format_duration(limit).to_string()).unwrap_or_default()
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
