//! node_exporter's counts of NFS calls, in Prometheus's text format.

use std::collections::BTreeMap;

use super::counters::{Counters, Listing, REMEDY, check_ending};
use super::text::{Text, at_line};
use crate::data::Failure;
use crate::workload::description::notation::quoted;
use crate::workload::description::parameters::parse_op;

const METRICS: [(&str, &str); 2] =
    [("node_nfsd_requests_total", "server"), ("node_nfs_requests_total", "client")];

/// By label and version, since the lines of several sets alternate.
type Sets = BTreeMap<(String, u8), Counters>;

/// Takes text in lower case, and skips all other metrics.
pub fn read(text: &Text) -> Result<Vec<Counters>, Failure> {
    let mut sets = Sets::new();
    for (number, line) in (1..).zip(text.lines.lines()) {
        let Some((metric, rest)) = line.split_once('{') else { continue };
        let Some((_, side)) = METRICS.iter().find(|(name, _)| *name == metric.trim()) else {
            continue;
        };
        let (version, count) =
            add(&mut sets, side, rest).map_err(|why| at_line(number, why, REMEDY))?;
        if version == 3 && line.ends_with(count) {
            check_ending(text, number, count)?;
        }
    }
    Ok(sets.into_values().collect())
}

/// `rest` follows the metric's `{`. Returns the version, and the count as it was written.
fn add<'a>(sets: &mut Sets, side: &str, rest: &'a str) -> Result<(u8, &'a str), String> {
    let (labels, values) = rest.rsplit_once('}').ok_or("the line is cut short")?;
    let label = |name: &str| {
        let mut pairs = labels.split(',').filter_map(|pair| pair.split_once('='));
        let found = pairs.find(|(key, _)| key.trim() == name);
        found.map(|(_, value)| value.trim().trim_matches('"'))
    };
    let method = label("method").ok_or("the label method is missing")?;
    let version = label("proto").and_then(|version| version.parse().ok());
    let version = version.ok_or("the label proto names no version of NFS")?;
    // A time stamp may follow.
    let written = values.split_whitespace().next().ok_or("the line is cut short")?;
    let count = written.parse::<f64>().ok().filter(|count| *count >= 0.0 && count.fract() == 0.0);
    let count = count.ok_or_else(|| format!("{} is not a count", quoted(written)))? as u64;
    let name = label("instance").map_or(side.into(), |host| format!("{side} on {host}"));
    let set = sets.entry((name, version)).or_insert_with_key(|(name, _)| Counters {
        listing: Listing::AllButNull,
        ..Counters::new(name, version)
    });
    match version {
        3 => set.add(parse_op(method)?, count)?,
        _ => set.add_other(count),
    }
    Ok((version, written))
}
