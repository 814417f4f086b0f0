//! Results as CSV: a row for each trial, then one for each operation, address and export.

use std::net::SocketAddr;

use super::cells::{as_text, or_blank};
use super::studies::study_rows;
use crate::data::{Counts, Saved, Summary, TrialResult};
use crate::report::Named;
use crate::report::content::{nfs4, origin};
use crate::report::elements::figures::share;

const ORIGIN: [&str; 6] = ["file", "label", "command", "target", "workload", "started"];
const TRIAL: [&str; 9] = [
    "trial",
    "op",
    "verdict",
    "offered_rate",
    "achieved_rate",
    "depth",
    "duration_s",
    "threads",
    "connections",
];
const CALLS: [&str; 9] = [
    "scheduled",
    "ok",
    "failed",
    "timed_out",
    "unsent",
    "retransmitted",
    "share",
    "bytes",
    "mb_per_s",
];
const TIMINGS: [&str; 3] = ["latency", "service", "lag"];
const FIGURES: [&str; 8] = ["mean", "stddev", "p50", "p90", "p95", "p99", "p999", "max"];
const ANSWER: [&str; 6] = ["outcome", "peak_rate", "peak_low", "peak_high", "nfsops", "ort_ms"];
const LAST: [&str; 8] = [
    "address",
    "export",
    "final_commit_s",
    "part",
    "corrupt",
    "vanished",
    "nfs_version",
    "added_calls",
];

pub fn csv(results: &[Named]) -> Vec<u8> {
    let rows = study_rows(results).unwrap_or_else(|| trial_rows(results));
    let mut writer = csv::Writer::from_writer(Vec::new());
    rows.iter().try_for_each(|row| writer.write_record(row)).expect("all rows are equally long");
    writer.into_inner().expect("a vector takes every byte")
}

fn trial_rows(results: &[Named]) -> Vec<Vec<String>> {
    let timings = TIMINGS.iter().flat_map(|timing| FIGURES.map(|f| format!("{timing}_{f}_us")));
    let header = ORIGIN.iter().chain(&TRIAL).chain(&CALLS).map(|name| name.to_string());
    let last = ANSWER.iter().chain(&LAST).map(|name| name.to_string());
    let mut rows = vec![header.chain(timings).chain(last).collect::<Vec<_>>()];
    for Named { name, saved } in results {
        for (number, trial) in (1..).zip(&saved.trials) {
            for part in parts(trial) {
                let cells = origin_cells(name, saved).into_iter();
                rows.push(
                    cells
                        .chain(trial_cells(number, &part, trial))
                        .chain(call_cells(&part, trial))
                        .chain(timing_cells(&part))
                        .chain(answer_cells(saved))
                        .chain(last_cells(&part, trial, saved))
                        .collect(),
                );
            }
        }
    }
    rows
}

/// The calls that one row is about.
struct Part<'a> {
    /// Blank for an address or an export, so that a filter on `op` never counts a call twice.
    op: &'static str,
    address: Option<SocketAddr>,
    export: &'a str,
    blend_part: &'a str,
    achieved_rate: f64,
    /// Exports share theirs.
    connections: Option<usize>,
    counts: &'a Counts,
    bytes: u64,
    timings_us: [Option<Summary>; TIMINGS.len()],
}

fn parts(trial: &TrialResult) -> impl Iterator<Item = Part<'_>> {
    let ops = trial.ops.iter().map(|(op, measured)| (op.name(), measured));
    let ops = [("all", &trial.all)].into_iter().chain(ops).map(|(op, measured)| Part {
        op,
        address: None,
        export: "",
        blend_part: "",
        achieved_rate: trial.achieved_rate,
        connections: Some(trial.connections),
        counts: &measured.counts,
        bytes: measured.bytes,
        timings_us: [measured.latency_us, measured.service_us, measured.lag_us].map(Some),
    });
    let addresses = trial.addresses.iter().filter(|_| trial.addresses.len() > 1);
    let addresses = addresses.map(|row| Part {
        op: "",
        address: Some(row.address),
        export: "",
        blend_part: "",
        achieved_rate: row.achieved_rate,
        connections: Some(row.connections),
        counts: &row.counts,
        bytes: row.bytes,
        timings_us: [Some(row.latency_us), None, None],
    });
    let blend_parts = trial.parts.iter().map(|row| Part {
        op: "",
        address: None,
        export: "",
        blend_part: &row.name,
        achieved_rate: row.achieved_rate,
        connections: None,
        counts: &row.counts,
        bytes: row.bytes,
        timings_us: [Some(row.latency_us), None, None],
    });
    ops.chain(blend_parts).chain(addresses).chain(trial.exports.iter().map(|row| Part {
        op: "",
        address: None,
        export: &row.target,
        blend_part: "",
        achieved_rate: row.achieved_rate,
        connections: None,
        counts: &row.counts,
        bytes: row.bytes,
        timings_us: [Some(row.latency_us), None, None],
    }))
}

fn origin_cells(file: &str, saved: &Saved) -> [String; ORIGIN.len()] {
    let plan = saved.plan.as_ref();
    let target = plan.map_or(String::new(), |plan| origin::server(&plan.setup));
    let workload = plan.map_or("", |plan| &plan.workload.name);
    let (label, command) = (saved.label.as_deref().unwrap_or(""), saved.command.to_string());
    [file, label, &command, &target, workload, &saved.started].map(as_text)
}

fn trial_cells(number: usize, part: &Part, trial: &TrialResult) -> [String; TRIAL.len()] {
    [
        number.to_string(),
        part.op.into(),
        trial.verdict.to_string(),
        or_blank(trial.offered_rate),
        part.achieved_rate.to_string(),
        or_blank(trial.depth),
        trial.duration_s.to_string(),
        trial.threads.to_string(),
        or_blank(part.connections),
    ]
}

fn call_cells(part: &Part, trial: &TrialResult) -> [String; CALLS.len()] {
    let counts = part.counts;
    // An operation's row has the whole trial's rate.
    let achieving = if part.op.is_empty() { counts } else { &trial.all.counts };
    [
        counts.scheduled.to_string(),
        counts.ok.to_string(),
        counts.failed.to_string(),
        counts.timed_out.to_string(),
        counts.unsent.to_string(),
        counts.retransmitted.to_string(),
        share(counts.scheduled as f64, trial.all.counts.scheduled as f64).to_string(),
        part.bytes.to_string(),
        achieving.megabytes_per_s(part.bytes, part.achieved_rate).to_string(),
    ]
}

/// What a search or a rating found. Empty for other commands.
fn answer_cells(saved: &Saved) -> impl Iterator<Item = String> {
    let (peak, rating) = (saved.peak.as_ref(), saved.rating.as_ref());
    let outcome = rating.map(|it| it.outcome).or(peak.map(|it| it.outcome));
    let figures = [
        peak.map(|it| it.rate),
        peak.map(|it| it.low),
        peak.and_then(|it| it.high),
        rating.map(|it| it.nfsops),
        rating.map(|it| it.ort_ms),
    ];
    [or_blank(outcome)].into_iter().chain(figures.map(or_blank))
}

fn last_cells(part: &Part, trial: &TrialResult, saved: &Saved) -> [String; LAST.len()] {
    [
        or_blank(part.address),
        as_text(part.export),
        trial.final_commit.duration_s.to_string(),
        as_text(part.blend_part),
        part.counts.corrupt.to_string(),
        part.counts.vanished.to_string(),
        or_blank(saved.facts.as_ref().map(|it| it.nfs_version)),
        nfs4::added_count(trial).to_string(),
    ]
}

fn timing_cells(part: &Part) -> impl Iterator<Item = String> {
    let figures = |s: Summary| [s.mean, s.stddev, s.p50, s.p90, s.p95, s.p99, s.p999, s.max];
    part.timings_us.into_iter().flat_map(move |timing| {
        timing.map(|timing| figures(timing).map(|us| format!("{us:.3}"))).unwrap_or_default()
    })
}
