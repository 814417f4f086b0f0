//! What a report says about each of the server's addresses.

use crate::data::units::percent_text;
use crate::data::{AddressRow, TrialResult};
use crate::report::elements::block::{Block, Table};
use crate::report::elements::figures::{micros, narrow_count, rate, share};

/// The row of a lone address would only repeat the trial's figures.
pub fn table(trial: &TrialResult) -> Option<Block> {
    let row = |row: &AddressRow| {
        let counts = &row.counts;
        vec![
            row.address.to_string(),
            row.connections.to_string(),
            percent_text(share(counts.scheduled as f64, trial.all.counts.scheduled as f64)),
            rate(row.achieved_rate),
            micros(row.latency_us.mean),
            micros(row.latency_us.p99),
            narrow_count(counts.scheduled.saturating_sub(counts.ok)),
            row.trouble.map(|trouble| trouble.to_string()).unwrap_or_default(),
        ]
    };
    let header = ["address", "conns", "share", "achieved", "mean", "p99", "not ok", ""];
    (trial.addresses.len() > 1)
        .then(|| Block::Table(Table::new(&header, trial.addresses.iter().map(row))))
}
