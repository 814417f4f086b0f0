//! node_exporter's counts of NFS calls, in Prometheus's text format.

use std::collections::BTreeMap;

use super::counters::{Counters, Listing, REMEDY, check_ending};
use super::text::{Text, at_line};
use crate::data::Failure;
use crate::workload::description::notation::quoted;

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
        let (set, count) =
            add(&mut sets, side, rest).map_err(|why| at_line(number, why, REMEDY))?;
        if line.ends_with(count) {
            set.judge(check_ending(text, number, count))?;
        }
    }
    Ok(sets.into_values().map(with_misread_writes_marked).collect())
}

/// Versions that skip SETCLIENTID and its confirmation give their counts as VERIFY's and WRITE's.
fn with_misread_writes_marked(mut set: Counters) -> Counters {
    let tally = &set.tally;
    let fits = tally.has("write") && tally.of(&["write"]) <= tally.of(&["verify"]);
    if fits && tally.of(&["putfh"]) > 0 && !tally.has("setclientid") {
        set.flaw = Some(Failure::new(
            format!("this old node_exporter gives a wrong count of NFSv4 WRITEs for {}", set.label),
            "Use a newer one, the clients' counters, or /proc/net/rpc/nfsd.",
        ));
    }
    set
}

/// `rest` follows the metric's `{`. Returns its set, and the count as it was written.
fn add<'a>(
    sets: &'a mut Sets,
    side: &str,
    rest: &'a str,
) -> Result<(&'a mut Counters, &'a str), String> {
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
    set.add(method, count)?;
    Ok((set, written))
}
