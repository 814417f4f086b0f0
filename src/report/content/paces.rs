//! The tables of a load whose pace changed: a profile's stretches, and the search for a depth.

use crate::data::{DepthProbe, StretchRow, TrialResult};
use crate::report::elements::block::{Block, Table};
use crate::report::elements::figures::{brief, micros, narrow_count, rate, seconds};

pub fn stretch_table(trial: &TrialResult) -> Option<Block> {
    let row = |(number, it): (u32, &StretchRow)| {
        let latency = |us| if it.counts.scheduled == 0 { "-".into() } else { micros(us) };
        let [from, to] = [it.from_rate, it.to_rate].map(brief);
        vec![
            format!(
                "{number}: {}",
                if it.from_rate == it.to_rate { from } else { format!("{from}..{to}") }
            ),
            seconds(it.length_s),
            narrow_count(it.counts.scheduled),
            rate(it.achieved_rate),
            latency(it.latency_us.mean),
            latency(it.latency_us.p99),
            it.verdict.to_string(),
        ]
    };
    let header = ["stretch", "time", "calls", "achieved", "mean", "p99", "verdict"];
    (!trial.stretches.is_empty())
        .then(|| Block::Table(Table::new(&header, (1..).zip(&trial.stretches).map(row))))
}

pub fn depth_table(trial: &TrialResult) -> Option<Block> {
    let row = |it: &DepthProbe| {
        let chosen = if trial.depth == Some(it.depth) { "chosen" } else { "" };
        vec![
            it.depth.to_string(),
            rate(it.achieved_rate),
            micros(it.mean_us),
            it.verdict.to_string(),
            chosen.into(),
        ]
    };
    let header = ["depth tried", "calls/s", "mean", "verdict", ""];
    (!trial.depth_search.is_empty())
        .then(|| Block::Table(Table::new(&header, trial.depth_search.iter().map(row))))
}
