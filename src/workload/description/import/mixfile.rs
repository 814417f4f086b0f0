//! A SPEC SFS mix file, or any other list of operations and their weights.

use super::counters::parse_count;
use super::imported::{Imported, from_weights};
use super::pick::{left_out_note, only_version};
use super::text::{self, at_line};
use crate::data::{Failure, PerOp};
use crate::workload::description::notation::{parse_weight, quoted};
use crate::workload::description::parameters::parse_op;

const REMEDY: &str = "Write one operation and its weight on each line, like: getattr 60%";

/// `version` chooses between lists that stand under headings such as `NFSv4:`.
pub fn read(text: &str, version: Option<u8>) -> Result<Imported, Failure> {
    let text = text.to_ascii_lowercase();
    let (rest, of_v4) = split_off_v4(text::content_lines(&text));
    let [has_rest, has_v4] = [&rest, &of_v4].map(|it| it.iter().any(|(_, line)| names_an_op(line)));
    let (lines, note) = match (has_rest, has_v4, version) {
        (false, true, Some(3)) => return Err(only_version(4)),
        (false, true, _) => (of_v4, None),
        (true, true, Some(4)) => (of_v4, Some(left_out_note(4, 3))),
        _ => (rest, (!of_v4.is_empty()).then(|| left_out_note(3, 4))),
    };
    let entries = &lines[first_entry(&lines)?..];
    let weights = counts_with_shares(entries).map_or_else(|| pairs(entries), Ok)?;
    let weights = weights.map(|_, weight| weight.unwrap_or(0.0));
    let mut imported = from_weights(weights, "A mix of operations")?;
    imported.notes.extend(note);
    Ok(imported)
}

fn pairs(entries: &[(usize, &str)]) -> Result<PerOp<Option<f64>>, Failure> {
    let has_weight = |line| text::fields(line).get(1).is_some_and(|it| parse_weight(it).is_ok());
    let sound = entries.iter().filter(|(_, line)| names_an_op(line) && has_weight(line)).count();
    // Another tool's output may well name an operation here and there.
    let is_foreign = entries.len() > 2 * sound + 1;
    let mut weights = PerOp::default();
    for &(number, line) in entries {
        for pair in text::fields(line).chunks(2) {
            let fault =
                |why| if is_foreign { unknown_format() } else { at_line(number, why, REMEDY) };
            add(&mut weights, pair).map_err(fault)?;
        }
    }
    Ok(weights)
}

/// The counts of a table with lines like `getattr 1,400 70.00%`. Weights with a decimal comma look
/// much the same, so the percentages must agree with the counts.
fn counts_with_shares(entries: &[(usize, &str)]) -> Option<PerOp<Option<f64>>> {
    let (mut weights, mut rows) = (PerOp::default(), Vec::new());
    for (_, line) in entries {
        let fields = text::fields(line);
        let [name, count @ .., percent] = &fields[..] else { return None };
        let count = parse_count(&count.join(",")).ok()?;
        if *name != "total" {
            add(&mut weights, &[name, &count.to_string()]).ok()?;
            rows.push((count as f64, percent.parse::<f64>().ok()?));
        }
    }
    let calls: f64 = rows.iter().map(|(count, _)| count).sum();
    let agrees = |(count, percent): &(f64, f64)| (count / calls * 100.0 - percent).abs() <= 1.0;
    (!rows.is_empty() && rows.iter().all(agrees)).then_some(weights)
}

fn names_an_op(line: &str) -> bool {
    text::fields(line).first().is_some_and(|name| parse_op(name).is_ok())
}

type Lines<'a> = Vec<(usize, &'a str)>;

/// Drops the headings that name a version. What stands under those of version 4 comes second.
fn split_off_v4<'a>(lines: impl Iterator<Item = (usize, &'a str)>) -> (Lines<'a>, Lines<'a>) {
    let (mut rest, mut of_v4, mut in_v4) = (Vec::new(), Vec::new(), false);
    for (number, line) in lines {
        let squeezed = line.replace([' ', '-', '_'], "").replace("version", "v");
        let names = |version: char| {
            let forms = [format!("nfsv{version}"), format!("nfs{version}")];
            forms.iter().any(|form| squeezed.contains(form))
                || squeezed.starts_with(&format!("v{version}"))
        };
        match (names('3'), names('4')) {
            (false, false) => if in_v4 { &mut of_v4 } else { &mut rest }.push((number, line)),
            (is_v3, _) => in_v4 = !is_v3,
        }
    }
    (rest, of_v4)
}

fn unknown_format() -> Failure {
    Failure::new(
        "it is in no format that wbgen knows",
        "Give a workload file, an SFS mix file, a list of operations and weights, an Fstress \
         workload's folder, /proc/net/rpc/nfsd, /proc/net/rpc/nfs, /proc/self/mountstats, or the \
         output of nfsstat (Linux, Solaris, NetApp 7-Mode, FreeBSD, macOS), mountstats or \
         node_exporter.",
    )
}

/// The index of the first line after the header and any titles.
fn first_entry(lines: &[(usize, &str)]) -> Result<usize, Failure> {
    for (index, (number, line)) in lines.iter().enumerate() {
        match text::fields(line)[..] {
            ["sfs", "mixfile", "version", "2"] => return Ok(index + 1),
            ["sfs", "mixfile", ..] => {
                return Err(at_line(*number, "only SFS MIXFILE VERSION 2 is known", REMEDY));
            }
            _ => {}
        }
    }
    // A misspelt first entry must be reported, not skipped as a title.
    let has_entry_shape = |line| match text::fields(line)[..] {
        [name, weight] => name.starts_with(char::is_alphabetic) && parse_weight(weight).is_ok(),
        _ => false,
    };
    let any_op = lines.iter().any(|(_, line)| names_an_op(line));
    let first = lines.iter().position(|(_, line)| names_an_op(line) || has_entry_shape(line));
    first.filter(|first| any_op || *first == 0).ok_or_else(unknown_format)
}

fn add(weights: &mut PerOp<Option<f64>>, pair: &[&str]) -> Result<(), String> {
    let &[name, weight] = pair else {
        return Err(format!("{} stands alone; decimals take a point", quoted(pair[0])));
    };
    let weight = parse_weight(weight);
    // SFS lists NFSv2's two unused procedures.
    if matches!(name, "root" | "wrcache" | "writecache") && weight == Ok(0.0) {
        return Ok(());
    }
    let op = parse_op(if name == "statfs" { "fsstat" } else { name })?;
    match weights[op].replace(weight?) {
        Some(_) => Err(format!("{op} is given twice")),
        None => Ok(()),
    }
}
