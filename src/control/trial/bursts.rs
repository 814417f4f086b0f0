//! Sorts the intervals of a window into its bursts.

use super::schedule::seconds;
use crate::data::{BurstReport, BurstRow, Bursts, Interval, Pace, Timing};

const MOST_ROWS: usize = 1000;

pub struct BurstLog {
    bursts: Bursts,
    report: BurstReport,
    /// The burst that is being gathered: its start, its latencies, and when its last call ended.
    open: Option<(u64, Timing, u64)>,
}

impl BurstLog {
    pub fn new(pace: Pace) -> Option<BurstLog> {
        let bursts = pace.bursts()?;
        let report = BurstReport {
            on_s: seconds(bursts.on_ns()),
            off_s: seconds(bursts.period_ns() - bursts.on_ns()),
            offered_rate: pace.peak_per_s()?,
            count: 0,
            unrecovered: 0,
            mean_recovery_s: 0.0,
            max_recovery_s: 0.0,
            each: Vec::new(),
        };
        Some(BurstLog { bursts, report, open: None })
    }

    pub fn add(&mut self, interval: &Interval) {
        if interval.scheduled == 0 {
            return;
        }
        let last_ns = interval.end_ns - 1;
        let start_ns = last_ns - last_ns % self.bursts.period_ns();
        if let Some(done) = self.open.take_if(|open| open.0 != start_ns) {
            close(&mut self.report, self.bursts, &done);
        }
        let (_, latency, end_ns) = self.open.get_or_insert((start_ns, Timing::default(), 0));
        latency.merge(&interval.latency());
        *end_ns = interval.last_call_ended_ns.max(*end_ns);
    }

    pub fn report(&self) -> BurstReport {
        let mut report = self.report.clone();
        self.open.iter().for_each(|open| close(&mut report, self.bursts, open));
        report
    }
}

fn close(
    report: &mut BurstReport,
    bursts: Bursts,
    (start_ns, latency, end_ns): &(u64, Timing, u64),
) {
    let recovery_s = seconds(end_ns.saturating_sub(start_ns + bursts.on_ns()));
    report.count += 1;
    report.unrecovered += u64::from(*end_ns > start_ns + bursts.period_ns());
    report.mean_recovery_s += (recovery_s - report.mean_recovery_s) / report.count as f64;
    report.max_recovery_s = report.max_recovery_s.max(recovery_s);
    if report.each.len() < MOST_ROWS {
        report.each.push(BurstRow {
            start_s: seconds(*start_ns),
            calls: latency.count(),
            mean_us: latency.mean_ns() / 1e3,
            p99_us: latency.quantile_ns(0.99) as f64 / 1e3,
            recovery_s,
        });
    }
}
