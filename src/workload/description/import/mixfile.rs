//! A SPEC SFS mix file, or any other list of operations and their weights.

use super::text::{self, at_line};
use crate::data::{Failure, PerOp};
use crate::workload::description::notation::{parse_weight, quoted};
use crate::workload::description::parameters::parse_op;

const REMEDY: &str = "Write one operation and its weight on each line, like: getattr 60%";

pub fn read(text: &str) -> Result<PerOp<f64>, Failure> {
    let text = text.to_ascii_lowercase();
    let lines: Vec<_> = text::content_lines(&text).collect();
    let mut weights = PerOp::<Option<f64>>::default();
    for &(number, line) in &lines[first_entry(&lines)?..] {
        for pair in text::fields(line).chunks(2) {
            add(&mut weights, pair).map_err(|why| at_line(number, why, REMEDY))?;
        }
    }
    Ok(weights.map(|_, weight| weight.unwrap_or(0.0)))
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
    let names_an_op = |line| text::fields(line).first().is_some_and(|name| parse_op(name).is_ok());
    // A misspelt first entry must be reported, not skipped as a title.
    let has_entry_shape = |line| match text::fields(line)[..] {
        [name, weight] => name.starts_with(char::is_alphabetic) && parse_weight(weight).is_ok(),
        _ => false,
    };
    let any_op = lines.iter().any(|(_, line)| names_an_op(line));
    let first = lines.iter().position(|(_, line)| names_an_op(line) || has_entry_shape(line));
    first.filter(|first| any_op || *first == 0).ok_or_else(|| {
        Failure::new(
            "it is in no format that wbgen knows",
            "Give a workload file, an SFS mix file, an Fstress workload's folder, or the output of \
             nfsstat, /proc/net/rpc/nfsd, /proc/net/rpc/nfs or /proc/self/mountstats.",
        )
    })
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
