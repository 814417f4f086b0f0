//! Running totals in Prometheus's text format. They include warm-ups, unlike a result.

use std::collections::BTreeMap;

use crate::control::{Phase, Reporter};
use crate::data::units::printable;
use crate::data::{Interval, Op, OpRecord, Pace, Progress, Saved, Timing, TrialResult};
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
        self.is_measuring = phase == Phase::Measuring;
    }

    fn progress(&mut self, progress: &Progress) {
        self.progress = *progress;
    }

    fn interval(&mut self, interval: &Interval) {
        for (op, record) in &interval.ops {
            self.ops.entry(*op).or_default().merge(record);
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
        let quoted =
            |text: &str| printable(text.as_bytes()).replace('\\', r"\\").replace('"', "\\\"");
        let info = labels.map(|(name, text)| format!("{name}=\"{}\"", quoted(&text))).join(",");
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
            family("calls_total", "counter", "Calls that have ended.", self.outcomes()),
            self.counter("retransmissions_total", "Repeated transmissions.", |r| {
                r.counts.retransmitted
            }),
            self.counter("data_bytes_total", "File data read or written.", |record| record.bytes),
            self.histogram("latency_seconds", "From the due time.", |record| &record.latency),
            self.histogram("service_seconds", "From when the call left.", |record| &record.service),
            self.histogram("lag_seconds", "How late wbgen itself was.", |record| &record.lag),
        ]
        .concat()
    }

    fn outcomes(&self) -> String {
        let samples = self.ops.iter().flat_map(|(op, OpRecord { counts, .. })| {
            [
                ("ok", counts.ok),
                ("failed", counts.failed),
                ("timed_out", counts.timed_out),
                ("unsent", counts.unsent),
            ]
            .map(|(outcome, count)| format!("{{op=\"{op}\",outcome=\"{outcome}\"}} {count}\n"))
        });
        samples.collect()
    }

    fn counter(&self, name: &str, help: &str, count: fn(&OpRecord) -> u64) -> String {
        let samples =
            self.ops.iter().map(|(op, record)| format!("{{op=\"{op}\"}} {}\n", count(record)));
        family(name, "counter", help, samples.collect())
    }

    fn histogram(&self, name: &str, help: &str, timing: fn(&OpRecord) -> &Timing) -> String {
        let mut samples = String::new();
        for (op, timing) in self.ops.iter().map(|(op, record)| (op, timing(record))) {
            let histogram = timing.histogram();
            for bound_s in BUCKET_BOUNDS_S {
                let count = histogram.count_between(0, (bound_s * 1e9) as u64);
                samples += &format!("_bucket{{op=\"{op}\",le=\"{bound_s}\"}} {count}\n");
            }
            let (count, sum_s) = (timing.count(), timing.sum_ns() / 1e9);
            samples += &format!("_bucket{{op=\"{op}\",le=\"+Inf\"}} {count}\n");
            samples += &format!("_sum{{op=\"{op}\"}} {sum_s}\n_count{{op=\"{op}\"}} {count}\n");
        }
        family(name, "histogram", help, samples)
    }
}

/// Each line of `samples` lacks the metric's name at its start.
fn family(name: &str, kind: &str, help: &str, samples: String) -> String {
    let head = format!("# HELP wbgen_{name} {help}\n# TYPE wbgen_{name} {kind}\n");
    samples.lines().fold(head, |text, sample| text + &format!("wbgen_{name}{sample}\n"))
}
