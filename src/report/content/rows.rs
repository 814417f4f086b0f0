//! A table for each dimension of a trial's rows.

use crate::data::units::{count_text, percent_text};
use crate::data::{Dimension, RankFigures, Row, TrialResult};
use crate::report::elements::block::{Block, Table};
use crate::report::elements::figures::{micros, narrow_count, rate, share};

#[derive(Clone, Copy, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
enum Column {
    Conns,
    Calls,
    Files,
    Threads,
    Share,
    Achieved,
    Mean,
    P99,
    Max,
    Lag,
    Busy,
    #[strum(serialize = "not ok")]
    NotOk,
    #[strum(serialize = "MB/s")]
    Bandwidth,
}

/// Those between a row's name and its trouble. No more fit 80 columns.
fn columns(dimension: Dimension) -> &'static [Column] {
    use Column::*;
    match dimension {
        Dimension::Part => &[Files, Share, Achieved, Mean, P99, NotOk, Bandwidth],
        Dimension::Address => &[Conns, Share, Achieved, Mean, P99, NotOk],
        Dimension::Export => &[Files, Share, Achieved, Mean, P99, NotOk],
        Dimension::DataServer => &[Conns, Calls, Mean, P99, NotOk, Bandwidth],
        Dimension::Rank => &[Threads, Achieved, Mean, Max, Lag, Busy],
    }
}

pub fn tables(trial: &TrialResult) -> impl Iterator<Item = Block> {
    trial.rows.by_dimension().map(|(dimension, rows)| {
        let (columns, title) = (columns(dimension), dimension.to_string().replace('_', " "));
        let headings = columns.iter().map(|&column| column.into());
        let header = Vec::from_iter([&*title].into_iter().chain(headings).chain([""]));
        let line = |row: &Row| {
            let cells = columns.iter().map(|&column| cell(column, row, trial).unwrap_or_default());
            let trouble = row.trouble.map(|trouble| trouble.to_string()).unwrap_or_default();
            [name(row)].into_iter().chain(cells).chain([trouble]).collect()
        };
        Block::Table(Table::new(&header, rows.iter().map(line)))
    })
}

fn name(row: &Row) -> String {
    let short_host = |rank: &RankFigures| rank.facts.host.split('.').next().map(String::from);
    match row.rank.as_ref().and_then(short_host) {
        Some(host) => format!("{} {host}", row.key.name),
        None => row.key.name.to_string(),
    }
}

fn cell(column: Column, row: &Row, trial: &TrialResult) -> Option<String> {
    let (counts, rank) = (&row.counts, row.rank.as_ref());
    Some(match column {
        Column::Conns => row.connections?.to_string(),
        Column::Calls => narrow_count(counts.scheduled),
        Column::Files => count_text(row.files?),
        Column::Threads => rank?.facts.cpus.len().to_string(),
        Column::Share => {
            percent_text(share(counts.scheduled as f64, trial.all.counts.scheduled as f64))
        }
        Column::Achieved => rate(row.achieved_rate),
        Column::Mean => micros(row.latency_us.mean),
        Column::P99 => micros(row.latency_us.p99),
        Column::Max => micros(row.latency_us.max),
        Column::Lag => micros(rank?.mean_lag_us),
        Column::Busy => percent_text(rank?.busy_share),
        Column::NotOk => narrow_count(counts.scheduled.saturating_sub(counts.ok)),
        Column::Bandwidth => rate(counts.megabytes_per_s(row.bytes, row.achieved_rate)),
    })
}
