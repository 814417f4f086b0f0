//! Running totals in Prometheus's text format. They include warm-ups, unlike a result.

use std::collections::BTreeMap;

use crate::control::{Phase, Reporter};
use crate::data::units::printable;
use crate::data::{
    Counts, Dimension, Interval, Op, OpRecord, Pace, Progress, RowRecord, Saved, Timing,
    TrialResult,
};
use crate::report::content::origin;

const BUCKET_BOUNDS_S: [f64; 19] = [
    1e-5, 2.5e-5, 5e-5, 1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5,
    1.0, 2.5, 5.0, 10.0,
];

#[derive(Clone, Default)]
pub struct Metrics {
    /// The labels of `wbgen_info`, written out.
    info: String,
    ops: BTreeMap<Op, OpRecord>,
    /// By name, since the trials of a study may list the same rows in different places.
    rows: BTreeMap<(Dimension, String), RowRecord>,
    offered_rate: f64,
    is_measuring: bool,
    progress: Progress,
    trials: usize,
}

impl Reporter for Metrics {
    fn trial_begins(&mut self, pace: Pace, _length_s: Option<f64>) {
        self.offered_rate = pace.rate().map_or(0.0, f64::from);
    }

    fn phase(&mut self, phase: Phase) {
        self.is_measuring = phase != Phase::WarmingUp;
    }

    fn progress(&mut self, progress: &Progress) {
        self.progress = *progress;
    }

    fn interval(&mut self, interval: &Interval) {
        for (op, record) in &interval.ops {
            self.ops.entry(*op).or_default().merge(record);
        }
        for (key, record) in &interval.rows {
            self.rows.entry((key.dimension, key.name.to_string())).or_default().merge(record);
        }
    }

    fn trial_ended(&mut self, _result: &TrialResult) {
        (self.offered_rate, self.is_measuring, self.progress) = (0.0, false, Progress::default());
        self.trials += 1;
    }
}

impl Metrics {
    pub fn new(saved: &Saved) -> Metrics {
        let plan = saved.plan.as_ref();
        let labels = [
            ("version", saved.version.clone()),
            ("command", saved.command.to_string()),
            ("label", saved.label.clone().unwrap_or_default()),
            ("target", plan.map_or(String::new(), |plan| origin::server(&plan.setup))),
            ("workload", plan.map_or(String::new(), |plan| plan.workload.name.clone())),
        ];
        let info = labels.map(|(name, text)| label(name, &text)).join(",");
        Metrics { info, trials: saved.trials.len(), ..Metrics::default() }
    }

    pub fn exposition(&self) -> String {
        let metric_format =
            |name, help, value: f64| family(name, "gauge", help, format!(" {value}\n"));
        let Progress { outstanding, oldest_wait_ns, .. } = self.progress;
        [
            family("info", "gauge", "What is being loaded.", format!("{{{}}} 1\n", self.info)),
            metric_format(
                "offered_calls_per_second",
                "0 between trials and in a closed loop.",
                self.offered_rate,
            ),
            metric_format("measuring", "1 once the warm-up is over.", f64::from(self.is_measuring)),
            metric_format(
                "outstanding_calls",
                "Calls that are due and have not ended.",
                outstanding as f64,
            ),
            metric_format(
                "oldest_wait_seconds",
                "Of the outstanding calls.",
                oldest_wait_ns as f64 / 1e9,
            ),
            family("trials_total", "counter", "Finished trials.", format!(" {}\n", self.trials)),
            outcomes("calls_total", "Calls that have ended.", self.by_op(|it| it.counts)),
            self.counter("retransmissions_total", "Repeated transmissions.", |r| {
                r.counts.retransmitted
            }),
            self.counter("data_bytes_total", "File data read or written.", |record| record.bytes),
            histogram("latency_seconds", "From the due time.", self.by_op(|it| &it.latency)),
            histogram("service_seconds", "From when the call left.", self.by_op(|it| &it.service)),
            histogram("lag_seconds", "How late wbgen itself was.", self.by_op(|it| &it.lag)),
            Dimension::ALL.iter().map(|&dimension| self.families_of(dimension)).collect(),
        ]
        .concat()
    }

    fn families_of(&self, dimension: Dimension) -> String {
        let rows = self.rows.iter().filter(|((of, _), _)| *of == dimension);
        let rows = rows.map(|((_, name), record)| (label(&dimension.to_string(), name), record));
        let counts = rows.clone().map(|(label, record)| (label, record.counts));
        let latencies = rows.map(|(label, record)| (label, &record.latency));
        outcomes(&format!("{dimension}_calls_total"), "Calls that have ended.", counts)
            + &histogram(&format!("{dimension}_latency_seconds"), "From the due time.", latencies)
    }

    /// Each operation's label, with a part of its record.
    fn by_op<'a, T>(&'a self, part: fn(&'a OpRecord) -> T) -> impl Iterator<Item = (String, T)> {
        self.ops.iter().map(move |(op, record)| (format!("op=\"{op}\""), part(record)))
    }

    fn counter(&self, name: &str, help: &str, count: fn(&OpRecord) -> u64) -> String {
        let samples = self.by_op(count).map(|(label, count)| format!("{{{label}}} {count}\n"));
        family(name, "counter", help, samples.collect())
    }
}

fn label(name: &str, value: &str) -> String {
    let escaped = printable(value.as_bytes()).replace('\\', r"\\").replace('"', "\\\"");
    format!("{name}=\"{escaped}\"")
}

fn outcomes(name: &str, help: &str, series: impl Iterator<Item = (String, Counts)>) -> String {
    let samples = series.flat_map(|(label, counts)| {
        [
            ("ok", counts.ok),
            ("failed", counts.failed),
            ("timed_out", counts.timed_out),
            ("unsent", counts.unsent),
        ]
        .map(|(outcome, count)| format!("{{{label},outcome=\"{outcome}\"}} {count}\n"))
    });
    family(name, "counter", help, samples.collect())
}

fn histogram<'a>(
    name: &str,
    help: &str,
    series: impl Iterator<Item = (String, &'a Timing)>,
) -> String {
    let mut samples = String::new();
    for (label, timing) in series {
        let histogram = timing.histogram();
        for bound_s in BUCKET_BOUNDS_S {
            let count = histogram.count_between(0, (bound_s * 1e9) as u64);
            samples += &format!("_bucket{{{label},le=\"{bound_s}\"}} {count}\n");
        }
        let (count, sum_s) = (timing.count(), timing.sum_ns() / 1e9);
        samples += &format!("_bucket{{{label},le=\"+Inf\"}} {count}\n");
        samples += &format!("_sum{{{label}}} {sum_s}\n_count{{{label}}} {count}\n");
    }
    family(name, "histogram", help, samples)
}

/// Each line of `samples` lacks the metric's name at its start.
fn family(name: &str, kind: &str, help: &str, samples: String) -> String {
    let head = format!("# HELP wbgen_{name} {help}\n# TYPE wbgen_{name} {kind}\n");
    samples.lines().fold(head, |text, sample| text + &format!("wbgen_{name}{sample}\n"))
}
