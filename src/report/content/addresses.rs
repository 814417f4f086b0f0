//! What a report says about each of the server's addresses and exports, and each part of a blend.

use crate::data::units::{count_text, percent_text};
use crate::data::{AddressRow, Counts, ExportRow, PartRow, Summary, TrialResult, Trouble};
use crate::report::elements::block::{Block, Table};
use crate::report::elements::figures::{micros, narrow_count, rate, share};

/// The row of a lone address or export would only repeat the trial's figures.
pub fn tables(trial: &TrialResult) -> impl Iterator<Item = Block> {
    let figures =
        |counts: &Counts, achieved_rate, latency_us: &Summary, trouble: Option<Trouble>| {
            vec![
                percent_text(share(counts.scheduled as f64, trial.all.counts.scheduled as f64)),
                rate(achieved_rate),
                micros(latency_us.mean),
                micros(latency_us.p99),
                narrow_count(counts.scheduled.saturating_sub(counts.ok)),
                trouble.map(|trouble| trouble.to_string()).unwrap_or_default(),
            ]
        };
    let address = |row: &AddressRow| {
        let name = vec![row.address.to_string(), row.connections.to_string()];
        [name, figures(&row.counts, row.achieved_rate, &row.latency_us, row.trouble)].concat()
    };
    let export = |row: &ExportRow| {
        let name = vec![row.target.clone(), count_text(row.files)];
        [name, figures(&row.counts, row.achieved_rate, &row.latency_us, row.trouble)].concat()
    };
    let table = |name, count, rows: Vec<Vec<String>>| {
        let header = [name, count, "share", "achieved", "mean", "p99", "not ok", ""];
        (rows.len() > 1).then(|| Block::Table(Table::new(&header, rows)))
    };
    let addresses = table("address", "conns", trial.addresses.iter().map(address).collect());
    let part = |row: &PartRow| {
        let mut cells = figures(&row.counts, row.achieved_rate, &row.latency_us, None);
        cells.pop();
        let moved = rate(row.counts.megabytes_per_s(row.bytes, row.achieved_rate));
        [vec![row.name.clone(), count_text(row.files)], cells, vec![moved]].concat()
    };
    let header = ["part", "files", "share", "achieved", "mean", "p99", "not ok", "MB/s"];
    let parts = Table::new(&header, trial.parts.iter().map(part));
    let parts = (!trial.parts.is_empty()).then_some(Block::Table(parts));
    parts.into_iter().chain(addresses).chain(table(
        "export",
        "files",
        trial.exports.iter().map(export).collect(),
    ))
}
