//! Results as CSV: a row for each trial, then one for each operation and each of the trial's rows.

use super::cells::{as_text, or_blank};
use super::phases::phase_rows;
use super::studies::study_rows;
use crate::data::{Counts, Dimension, RowKey, Saved, Summary, TrialResult};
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
/// The released columns stay where they are. A dimension that has none here gets one after them.
const LAST: [&str; 10] = [
    "address",
    "export",
    "final_commit_s",
    "part",
    "corrupt",
    "vanished",
    "nfs_version",
    "added_calls",
    "hot_files",
    "hot_bytes",
];

fn later_dimensions() -> impl Iterator<Item = Dimension> {
    Dimension::ALL.iter().copied().filter(|dimension| !LAST.contains(&&*dimension.to_string()))
}

pub fn csv(results: &[Named]) -> Vec<u8> {
    let rows =
        study_rows(results).or_else(|| phase_rows(results)).unwrap_or_else(|| trial_rows(results));
    let mut writer = csv::Writer::from_writer(Vec::new());
    rows.iter().try_for_each(|row| writer.write_record(row)).expect("all rows are equally long");
    writer.into_inner().expect("a vector takes every byte")
}

fn trial_rows(results: &[Named]) -> Vec<Vec<String>> {
    let timings = TIMINGS.iter().flat_map(|timing| FIGURES.map(|f| format!("{timing}_{f}_us")));
    let header = ORIGIN.iter().chain(&TRIAL).chain(&CALLS).map(|name| name.to_string());
    let last = ANSWER.iter().chain(&LAST).map(|name| name.to_string());
    let last = last.chain(later_dimensions().map(|dimension| dimension.to_string()));
    let mut rows = vec![header.chain(timings).chain(last).collect::<Vec<_>>()];
    rows[0].extend(["step", "tenant"].map(String::from));
    let with_steps = results.iter().flat_map(|Named { name, saved }| {
        [*saved].into_iter().chain(&saved.steps).map(move |it| (name, it))
    });
    for (name, saved) in with_steps {
        let numbered = (1..).zip(&saved.trials);
        for (number, trial) in numbered
            .flat_map(|(n, sum)| [sum].into_iter().chain(&sum.tenants).map(move |it| (n, it)))
        {
            for line in lines(trial) {
                let cells = origin_cells(name, saved).into_iter();
                rows.push(
                    cells
                        .chain(trial_cells(number, &line, trial))
                        .chain(call_cells(&line, trial))
                        .chain(timing_cells(&line))
                        .chain(answer_cells(saved))
                        .chain(last_cells(&line, trial, saved))
                        .chain(later_dimensions().map(|dimension| line.name_in(dimension)))
                        .chain(
                            [&saved.name, &trial.name]
                                .map(|name| as_text(name.as_deref().unwrap_or_default())),
                        )
                        .collect(),
                );
            }
        }
    }
    rows
}

/// The calls that one line is about: all, those of an operation, or those of a row.
struct Line<'a> {
    /// Blank for a row, so that a filter on `op` never counts a call twice.
    op: &'static str,
    row: Option<&'a RowKey>,
    achieved_rate: f64,
    /// Exports and parts share theirs.
    connections: Option<usize>,
    counts: &'a Counts,
    bytes: Option<u64>,
    timings_us: [[Option<f64>; FIGURES.len()]; TIMINGS.len()],
}

impl Line<'_> {
    fn name_in(&self, dimension: Dimension) -> String {
        let key = self.row.filter(|key| key.dimension == dimension);
        key.map_or(String::new(), |key| as_text(&key.name.to_string()))
    }
}

fn lines(trial: &TrialResult) -> impl Iterator<Item = Line<'_>> {
    let ops = trial.ops.iter().map(|(op, measured)| (op.name(), measured));
    let ops = [("all", &trial.all)].into_iter().chain(ops).map(|(op, measured)| Line {
        op,
        row: None,
        achieved_rate: trial.achieved_rate,
        connections: Some(trial.connections),
        counts: &measured.counts,
        bytes: Some(measured.bytes),
        timings_us: [measured.latency_us, measured.service_us, measured.lag_us].map(figures),
    });
    ops.chain(trial.rows.by_dimension().flat_map(|(_, rows)| rows).map(|row| {
        let (mut latency_us, mut lag_us) = (figures(row.latency_us), [None; FIGURES.len()]);
        if row.is_partial {
            // All between the mean and the maximum.
            latency_us[1..FIGURES.len() - 1].fill(None);
        }
        lag_us[0] = row.rank.as_ref().map(|rank| rank.mean_lag_us);
        Line {
            op: "",
            row: Some(&row.key),
            achieved_rate: row.achieved_rate,
            connections: row.connections,
            counts: &row.counts,
            bytes: (!row.is_partial).then_some(row.bytes),
            timings_us: [latency_us, [None; FIGURES.len()], lag_us],
        }
    }))
}

fn figures(us: Summary) -> [Option<f64>; FIGURES.len()] {
    [us.mean, us.stddev, us.p50, us.p90, us.p95, us.p99, us.p999, us.max].map(Some)
}

fn origin_cells(file: &str, saved: &Saved) -> [String; ORIGIN.len()] {
    let plan = saved.plan.as_ref();
    let target = plan.map_or(String::new(), |plan| origin::server(&plan.setup));
    let workload = plan.map_or("", |plan| &plan.workload.name);
    let (label, command) = (saved.label.as_deref().unwrap_or(""), saved.command.to_string());
    [file, label, &command, &target, workload, &saved.started].map(as_text)
}

fn trial_cells(number: usize, line: &Line, trial: &TrialResult) -> [String; TRIAL.len()] {
    [
        number.to_string(),
        line.op.into(),
        trial.verdict.to_string(),
        or_blank(trial.offered_rate),
        line.achieved_rate.to_string(),
        or_blank(trial.depth),
        trial.duration_s.to_string(),
        trial.threads.to_string(),
        or_blank(line.connections),
    ]
}

fn call_cells(line: &Line, trial: &TrialResult) -> [String; CALLS.len()] {
    let counts = line.counts;
    // An operation's row has the whole trial's rate.
    let achieving = if line.op.is_empty() { counts } else { &trial.all.counts };
    [
        counts.scheduled.to_string(),
        counts.ok.to_string(),
        counts.failed.to_string(),
        counts.timed_out.to_string(),
        counts.unsent.to_string(),
        counts.retransmitted.to_string(),
        share(counts.scheduled as f64, trial.all.counts.scheduled as f64).to_string(),
        or_blank(line.bytes),
        or_blank(line.bytes.map(|bytes| achieving.megabytes_per_s(bytes, line.achieved_rate))),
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

fn last_cells(line: &Line, trial: &TrialResult, saved: &Saved) -> [String; LAST.len()] {
    let own_version = trial.protocol.as_ref().map(|it| it.nfs_version);
    [
        line.name_in(Dimension::Address),
        line.name_in(Dimension::Export),
        trial.final_commit.duration_s.to_string(),
        line.name_in(Dimension::Part),
        line.counts.corrupt.to_string(),
        line.counts.vanished.to_string(),
        or_blank(own_version.or(saved.facts.as_ref().map(|it| it.nfs_version))),
        nfs4::added_count(trial).to_string(),
        or_blank(trial.hot_files.map(|it| it.files)),
        or_blank(trial.hot_files.map(|it| it.bytes)),
    ]
}

fn timing_cells(line: &Line) -> impl Iterator<Item = String> {
    line.timings_us.into_iter().flatten().map(|us| or_blank(us.map(|us| format!("{us:.3}"))))
}
