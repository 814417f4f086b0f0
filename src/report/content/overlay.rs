//! Several results side by side.

use super::outline::section;
use super::trial_charts::{
    held, latency_chart, latency_over_time, not_held, rate_chart, rate_over_time, spectrum,
    spectrum_chart, throughput_chart,
};
use crate::data::trial_choice::{deciding_trials, held_trial, main_trial};
use crate::data::{Saved, Timing, TrialResult};
use crate::report::Named;
use crate::report::chart::{Ink, Series};
use crate::report::elements::block::{self, Block, Fact, Table};
use crate::report::elements::figures::{micros, rate};

/// Longer names lose their start in the table, so that it fits a terminal.
const MAX_NAME_CHARS: usize = 22;
/// As many as there are colours.
const MOST_OVERLAID: usize = 8;

pub fn overlay(results: &[Named]) -> Vec<Block> {
    let names = names(results);
    let rows = results.iter().zip(&names).map(|(result, name)| row(result, name));
    let table =
        Table::new(&["result", "command", "verdict", "calls/s", "mean", "p99", "MB/s"], rows);
    let title = Block::Title(format!("{} wbgen results", results.len()));
    let mut blocks = vec![title, Block::Table(table), Block::Facts(differences(results))];
    let mut undrawn = Vec::from_iter(results.iter().map(|result| result.saved).zip(names));
    undrawn.retain(|(saved, _)| main_trial(saved).is_some() && saved.plan.is_some());
    while let Some(&(first, _)) = undrawn.first() {
        let alike =
            Vec::from_iter(undrawn.extract_if(.., |(saved, _)| workload(saved) == workload(first)));
        blocks.extend(alike.chunks(MOST_OVERLAID).filter(|_| alike.len() > 1).map(charts));
    }
    blocks
}

/// Only results of the same one can be laid over each other.
fn workload(saved: &Saved) -> Option<&str> {
    saved.plan.as_ref().map(|plan| &*plan.workload.toml)
}

/// Labels where they tell the results apart, and file names otherwise.
fn names<'a>(results: &'a [Named]) -> Vec<&'a str> {
    let is_unique = |label: &&str| {
        results.iter().filter(|other| other.saved.label.as_deref() == Some(label)).count() == 1
    };
    results
        .iter()
        .map(|one| one.saved.label.as_deref().filter(is_unique).unwrap_or(&one.name))
        .collect()
}

fn row(result: &Named, name: &str) -> Vec<String> {
    let name = match name.chars().count().checked_sub(MAX_NAME_CHARS) {
        Some(excess @ 1..) => format!("…{}", name.chars().skip(excess + 1).collect::<String>()),
        _ => name.into(),
    };
    let verdict = match section(result.saved).answer {
        Some(Block::Answer { word, .. }) => word,
        _ => result.saved.status.to_string(),
    };
    // The three figures are of one trial, and for a search that is one whose load held.
    let is_search = result.saved.rating.is_some() || result.saved.peak.is_some();
    let trial = if is_search { held_trial(result.saved) } else { main_trial(result.saved) };
    let figures = trial.map_or(["-"; 4].map(String::from), |trial| {
        let latency = &trial.all.latency_us;
        [
            rate(trial.achieved_rate),
            micros(latency.mean),
            micros(latency.p99),
            rate(trial.bytes_per_s(&trial.all) / 1e6),
        ]
    });
    [name, result.saved.command.to_string(), verdict].into_iter().chain(figures).collect()
}

/// What makes the results unlike, other than their servers.
fn differences(results: &[Named]) -> Vec<Fact> {
    let plans = || results.iter().filter_map(|result| result.saved.plan.as_ref());
    let differ = plans().zip(plans().skip(1)).any(|(a, b)| a.workload.toml != b.workload.toml);
    let text =
        "these results are of different workloads, and only those of the same one are overlaid";
    Vec::from_iter(differ.then(|| block::fact("warning", text)))
}

fn charts(results: &[(&Saved, &str)]) -> Block {
    let inked = || results.iter().enumerate().map(|(n, &(saved, name))| (saved, name, Ink::Nth(n)));
    let of_main_trials = |series: fn(&str, Ink, &TrialResult) -> Series| {
        inked()
            .filter_map(|(saved, name, ink)| Some(series(name, ink, main_trial(saved)?)))
            .collect()
    };
    let loads = inked().flat_map(|(saved, name, ink)| {
        let trials = &deciding_trials(saved);
        [held(name, ink, trials), not_held(&format!("{name}, did not hold"), ink, trials)]
    });
    let mut latency = latency_chart(of_main_trials(|name, ink, trial| {
        latency_over_time(name, ink, trial, Timing::mean_ns)
    }));
    latency.title = "Mean latency over time, warm-up included".into();
    Block::Charts(vec![
        throughput_chart(loads.collect()),
        spectrum_chart(of_main_trials(|name, ink, t| {
            spectrum(name, ink, &t.all.histograms.latency)
        })),
        latency,
        rate_chart(of_main_trials(|name, ink, t| {
            rate_over_time(name, ink, t, |point| point.achieved)
        })),
    ])
}
