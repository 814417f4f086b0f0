//! An Fstress workload: a folder with one file of `value weight` lines for each parameter.
//!
//! Sizes are in bytes, a transfer size of 0 is 1 to 7 KiB, a count of −k is `k per op/s`, and
//! operations 106 to 108 are the patterns of reads and writes.

use enum_map::EnumMap;

use super::imported::{Imported, from_weights};
use super::text::{self, Input, at_line};
use crate::data::{Failure, Op, PerOp};
use crate::workload::description::notation::{normalise, parse_weight, quoted};
use crate::workload::description::parameters::parse_op;
use crate::workload::{Pattern, Workload};

/// Each file of the folder, and the parameter that it sets.
pub const FSTRESS_FILES: [(&str, &str); 11] = [
    ("op", "ops"),
    ("rsize", "read.size"),
    ("wsize", "write.size"),
    ("fcnt", "tree.files"),
    ("fpop", "popularity.files"),
    ("fsize", "file.size"),
    ("dcnt", "tree.dirs"),
    ("dpop", "popularity.dirs"),
    ("lcnt", "tree.symlinks"),
    ("lpop", "popularity.symlinks"),
    ("maxdepth", "tree.depth"),
];
const REMEDY: &str = "Write a value and its weight on each line.";

impl Imported {
    /// Reads the files of a folder, given in the order of [`FSTRESS_FILES`].
    pub fn from_fstress(files: [Option<Input>; 11]) -> Result<Imported, Failure> {
        let Some(ops) = files[0] else {
            let cause = "the folder has no file named op, so it is no Fstress workload";
            return Err(Failure::new(cause, "Name the workload's own folder, or a file."));
        };
        let mut imported = read_ops(&ops.text()?.lines).map_err(|failure| ops.blame(failure))?;
        for ((name, key), file) in FSTRESS_FILES.into_iter().zip(files).skip(1) {
            match file.filter(|file| !file.bytes.trim_ascii().is_empty()) {
                Some(file) => set(&mut imported.workload, key, &file.text()?.lines)
                    .map_err(|failure| file.blame(failure))?,
                None => imported.notes.push(format!("{name} is absent, so {key} is spec97's")),
            }
        }
        Ok(imported)
    }
}

fn entries<T>(
    text: &str,
    parse_value: impl Fn(&str) -> Result<T, String>,
) -> Result<Vec<(T, f64)>, Failure> {
    let mut entries = Vec::new();
    for (number, line) in text::content_lines(text) {
        for pair in text::fields(line).chunks(2) {
            let entry = match pair {
                [value, weight] => parse_value(value).and_then(|v| Ok((v, parse_weight(weight)?))),
                _ => Err(format!("{} has no weight", quoted(pair[0]))),
            };
            entries.push(entry.map_err(|why| at_line(number, why, REMEDY))?);
        }
    }
    Ok(entries)
}

fn parse_operation(text: &str) -> Result<(Op, Pattern), String> {
    let op = match text.parse() {
        Ok(106) => return Ok((Op::Read, Pattern::Sequential)),
        Ok(107) => return Ok((Op::Write, Pattern::Sequential)),
        Ok(108) => return Ok((Op::Write, Pattern::Append)),
        Ok(number) => Op::from_procedure(number)
            .ok_or(format!("{number} is no operation; they are 0 to 21 and 106 to 108")),
        Err(_) => parse_op(text),
    };
    Ok((op?, Pattern::Random))
}

fn read_ops(text: &str) -> Result<Imported, Failure> {
    let mut weights = PerOp::<EnumMap<Pattern, f64>>::default();
    for ((op, pattern), weight) in entries(text, parse_operation)? {
        weights[op][pattern] += weight;
    }
    let totals = weights.map(|_, patterns| patterns.values().sum());
    let mut imported = from_weights(totals, "An Fstress workload")?;
    let Workload { read, write, .. } = &mut imported.workload;
    for (op, transfers) in [(Op::Read, read), (Op::Write, write)] {
        if normalise(weights[op].as_mut_slice()).is_ok() {
            transfers.patterns = weights[op];
        }
    }
    Ok(imported)
}

fn set(workload: &mut Workload, key: &str, text: &str) -> Result<(), Failure> {
    if key == "tree.depth" {
        let lines: Vec<_> = text::content_lines(text).map(|(_, line)| line).collect();
        return workload.set(key, &lines.join(" "));
    }
    let number = |text: &str| text.parse().map_err(|_| format!("{} is no number", quoted(text)));
    let entries: Vec<(f64, f64)> = entries(text, number)?;
    let per_rate = key.starts_with("tree.") && entries.iter().any(|(count, _)| *count < 0.0);
    if per_rate && entries.iter().any(|(count, _)| *count > 0.0) {
        let cause = "some counts are fixed, and some grow with the rate";
        return Err(Failure::new(cause, "Make them all negative, or all positive."));
    }
    let mut items = Vec::new();
    for (value, weight) in entries {
        if value == 0.0 && key.ends_with(".size") && key != "file.size" {
            // Less than one block of 8 KiB.
            items.extend((1..=7).map(|kib| format!("{kib}KiB:{}", weight / 7.0)));
        } else {
            items.push(format!("{}:{weight}", if per_rate { value.abs() } else { value }));
        }
    }
    workload.set(key, &(items.join(",") + if per_rate { " per op/s" } else { "" }))
}
