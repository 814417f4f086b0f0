//! The rows of `--timeline`: one for each second of load, made as the intervals come.

use crate::data::{CallKind, Interval, Summary, WallTime};

const SECOND_NS: u64 = 1_000_000_000;

/// Of one trial. It holds one second at a time.
pub struct Timeline {
    started: WallTime,
    trial: usize,
    second: Option<Interval>,
}

impl Timeline {
    pub const HEADER: &str = "time,trial,length_s,offered,calls,bytes,read_bytes,written_bytes,errors,\
                              mean_us,p50_us,p90_us,p95_us,p99_us,p999_us,max_us\n";

    /// `trial` counts from 1.
    pub fn new(started: WallTime, trial: usize) -> Timeline {
        Timeline { started, trial, second: None }
    }

    /// Returns the row that this interval completes.
    pub fn add(&mut self, interval: &Interval) -> Option<String> {
        let second = self.second.get_or_insert_default();
        second.merge(interval);
        let is_complete = second.end_ns / SECOND_NS > second.start_ns / SECOND_NS;
        is_complete.then(|| self.take_row())?
    }

    /// That of the second so far, if it has begun.
    pub fn take_row(&mut self) -> Option<String> {
        let second = self.second.take()?;
        let time = self.started.after(second.start_ns);
        let [read, written] =
            [CallKind::Read, CallKind::Write].map(|it| second.arrivals_of(it).bytes);
        let (all, length_s) = (second.total(), (second.end_ns - second.start_ns) as f64 / 1e9);
        let errors = all.counts.resolved() - all.counts.ok;
        let counts = [second.scheduled, second.arrived_ok, read + written, read, written, errors];
        let Summary { mean, p50, p90, p95, p99, p999, max, .. } = Summary::from(&all.latency);
        let latencies = [mean, p50, p90, p95, p99, p999, max]
            .map(|us| if all.latency.count() > 0 { format!("{us:.1}") } else { String::new() });
        let (counts, latencies) =
            (counts.map(|count| count.to_string()).join(","), latencies.join(","));
        Some(format!("{time},{},{length_s},{counts},{latencies}\n", self.trial))
    }
}
