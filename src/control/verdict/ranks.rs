//! Judges each client of a window by itself, since the merged figures can hide one in many.

use super::client::ClientEvidence;
use super::evidence::{Evidence, LatencyLimit, MAX_FAILED_SHARE};
use crate::data::finding::saved::untyped;
use crate::data::units::{percent_text, time_text};
use crate::data::{Consequence, Counts, Finding, RankRow};

/// A straggler's mean latency is this many times that of the middle one of the other ranks.
const STRAGGLER_FACTOR: f64 = 2.0;
/// A mean of fewer calls says little.
const MIN_CALLS_FOR_STRAGGLER: u64 = 100;
/// Of the window's length.
const MAX_SKEW_SHARE: f64 = 0.01;

/// Empty for a trial of one process.
pub fn rows(evidence: &Evidence) -> Vec<RankRow> {
    let (window, length_ns) = (evidence.window, evidence.length_ns());
    let (mut busy_ns, mut rows) = (window.busy_ns.iter(), Vec::new());
    let mut behind_ns = window.behind_ns.iter();
    for (rank, facts) in evidence.end.ranks.iter().enumerate() {
        let tally = window.ranks.get(rank).copied().unwrap_or_default();
        let calls = tally.counts.resolved().max(1) as f64;
        let mut row = RankRow {
            facts: facts.clone(),
            counts: tally.counts,
            achieved_rate: tally.arrived_ok as f64 * 1e9 / length_ns,
            mean_latency_us: tally.latency_sum_ns / calls / 1e3,
            max_latency_us: tally.latency_max_ns as f64 / 1e3,
            mean_lag_us: tally.lag_sum_ns / calls / 1e3,
            busy_share: evidence.highest_share(busy_ns.by_ref().take(facts.cpus.len())),
            behind_share: evidence.highest_share(behind_ns.by_ref().take(facts.cpus.len())),
            generator_limited: false,
            straggler: false,
        };
        row.generator_limited = own_limit(evidence, &row).is_some();
        rows.push(row);
    }
    if let Some((slowest, _)) = straggler(&rows) {
        rows[slowest].straggler = true;
    }
    rows
}

/// Why the trial is generator-limited, if it is so on some rank.
pub fn limit(evidence: &Evidence) -> Option<Finding> {
    let rows = rows(evidence);
    rows.iter().find_map(|row| Some(own_limit(evidence, row)?.about(row.facts.name())))
}

pub fn warnings(evidence: &Evidence) -> Vec<Finding> {
    let rows = rows(evidence);
    let straggler = straggler(&rows).map(|(slowest, others_us)| {
        format!(
            "{} is a straggler, with a mean latency of {} against the others' {}; look at that \
             host, its link and the addresses that it loads",
            rows[slowest].facts.name(),
            time_text(rows[slowest].mean_latency_us * 1e3),
            time_text(others_us * 1e3)
        )
    });
    let failing = first_of(rows.iter().filter_map(|row| {
        let share = share_of(row.counts.resolved() - row.counts.ok, &row.counts);
        let text = format!("{} of its calls did not succeed", percent_text(share));
        (share >= MAX_FAILED_SHARE).then_some((row, text))
    }));
    let failing = failing.filter(|_| {
        let all = &evidence.all.counts;
        share_of(all.resolved() - all.ok, all) < MAX_FAILED_SHARE
    });
    let skewed = first_of(rows.iter().filter_map(|row| {
        let skew_ns = row.facts.skew_us * 1e3;
        let text = format!(
            "its window may be {} off rank 0's; give the ranks idle cores, and run NTP so that \
             their clocks go at one speed",
            time_text(skew_ns)
        );
        (skew_ns > evidence.length_ns() * MAX_SKEW_SHARE).then_some((row, text))
    }));
    [straggler, failing, skewed]
        .into_iter()
        .flatten()
        .map(|text| untyped(&text, Consequence::Warning))
        .collect()
}

fn share_of(calls: u64, counts: &Counts) -> f64 {
    calls as f64 / counts.scheduled.max(1) as f64
}

/// The first rank's finding, and how many ranks have one too.
fn first_of<'a>(mut findings: impl Iterator<Item = (&'a RankRow, String)>) -> Option<String> {
    let (row, text) = findings.next()?;
    Some(match findings.count() {
        0 => format!("{}: {text}", row.facts.name()),
        more => format!("{}, and {more} more: {text}", row.facts.name()),
    })
}

/// The verdict's rules on the client, for one rank's means.
fn own_limit(evidence: &Evidence, row: &RankRow) -> Option<Finding> {
    let latency_ns = row.mean_latency_us * 1e3;
    let mean = LatencyLimit::on_mean(evidence.plan, latency_ns, row.mean_lag_us * 1e3);
    let client = ClientEvidence {
        counts: &row.counts,
        latency_sum_ns: latency_ns * row.counts.resolved() as f64,
        latency_max_ns: (row.max_latency_us * 1e3) as u64,
        latency_limits: vec![mean],
        load: &row.facts.client,
        busy_share: row.busy_share,
        behind_share: row.behind_share,
        is_closed_loop: evidence.is_closed_loop(),
    };
    client.limits(mean.is_crossed()).into_iter().next()
}

/// The slowest rank, if it stands out, with the mean latency of the middle one of the others.
fn straggler(rows: &[RankRow]) -> Option<(usize, f64)> {
    let mut order: Vec<usize> = (0..rows.len()).collect();
    order.retain(|&rank| rows[rank].counts.resolved() > 0);
    order.sort_by(|&a, &b| rows[a].mean_latency_us.total_cmp(&rows[b].mean_latency_us));
    let (&slowest, others) = order.split_last()?;
    let middle = &rows[*others.get(others.len() / 2)?];
    let stands_out = rows[slowest].mean_latency_us > STRAGGLER_FACTOR * middle.mean_latency_us;
    (stands_out && middle.counts.resolved() >= MIN_CALLS_FOR_STRAGGLER)
        .then_some((slowest, middle.mean_latency_us))
}
