//! What a report says about the ranks of a trial.

use std::collections::BTreeSet;

use crate::data::units::percent_text;
use crate::data::{RankRow, TrialResult};
use crate::report::elements::block::{Block, Fact, Table, fact};
use crate::report::elements::figures::{counted, micros, rate};

pub fn summary(trials: &[TrialResult]) -> Option<Fact> {
    let facts = || trials.iter().flat_map(|trial| &trial.ranks).map(|row| &row.facts);
    let skew = micros(facts().map(|facts| facts.skew_us).reduce(f64::max)?);
    let hosts: BTreeSet<&str> = facts().map(|facts| facts.host.as_str()).collect();
    let hosts = counted(hosts.len() as u64, "host");
    // A resumed result may have had other numbers of them.
    let counts: BTreeSet<usize> = trials.iter().map(|trial| trial.ranks.len().max(1)).collect();
    let ranks = counts.iter().map(usize::to_string).collect::<Vec<_>>().join(" or ");
    Some(fact("ranks", format!("{ranks} on {hosts}, with a skew of at most {skew}")))
}

pub fn table(trial: &TrialResult) -> Option<Block> {
    let header = ["rank", "threads", "achieved", "mean", "max", "lag", "busy", ""];
    (!trial.ranks.is_empty())
        .then(|| Block::Table(Table::new(&header, trial.ranks.iter().map(row))))
}

fn row(row: &RankRow) -> Vec<String> {
    let mark = match (row.generator_limited, row.straggler) {
        (true, _) => "limited",
        (_, true) => "straggler",
        _ => "",
    };
    let host = row.facts.host.split('.').next().unwrap_or_default();
    vec![
        format!("{} {host}", row.facts.rank),
        row.facts.cpus.len().to_string(),
        rate(row.achieved_rate),
        micros(row.mean_latency_us),
        micros(row.max_latency_us),
        micros(row.mean_lag_us),
        percent_text(row.busy_share),
        mark.into(),
    ]
}
