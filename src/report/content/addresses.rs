//! What a report says about each of the server's addresses and exports.

use crate::data::units::{count_text, percent_text};
use crate::data::{AddressRow, Counts, ExportRow, Summary, TrialResult, Trouble};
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
    addresses.into_iter().chain(table(
        "export",
        "files",
        trial.exports.iter().map(export).collect(),
    ))
}
