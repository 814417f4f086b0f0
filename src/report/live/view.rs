//! What a trial looks like while it runs. It is fed by the controller's thread, never a worker.

use std::collections::VecDeque;

use console::Style;

use crate::control::{Bracket, Phase, Reporter};
use crate::data::units::{count_text, error_text};
use crate::data::{Interval, MeanEstimate, Pace, Progress, Purpose, Timing, TrialResult};
use crate::report::elements::figures::{self, micros, rate, seconds, share};
use crate::report::formats::text::Colour;

/// The rate and the latency on show are those of about the last second.
const RECENT_NS: u64 = 1_000_000_000;
const SPARK_COLUMNS: usize = 44;
const SPARK_COLUMN_NS: u64 = 500_000_000;
const SPARKS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
const BAR_COLUMNS: usize = 24;

#[derive(Default)]
pub struct Live {
    trial: Option<Running>,
    bracket: Option<Bracket>,
}

struct Running {
    pace: Pace,
    length_s: Option<f64>,
    phase: Phase,
    progress: VecDeque<Progress>,
    /// Each interval's end and latency.
    recent: VecDeque<(u64, Timing)>,
    /// Each column's number, sum of latencies and count of calls.
    columns: VecDeque<(u64, f64, u64)>,
    not_ok: u64,
    estimate: Option<(MeanEstimate, f64)>,
}

impl Reporter for Live {
    fn trial_begins(&mut self, pace: Pace, length_s: Option<f64>) {
        self.trial = Some(Running {
            pace,
            length_s,
            phase: Phase::WarmingUp,
            progress: VecDeque::from([Progress::default()]),
            recent: VecDeque::new(),
            columns: VecDeque::new(),
            not_ok: 0,
            estimate: None,
        });
    }

    fn phase(&mut self, phase: Phase) {
        self.trial.iter_mut().for_each(|trial| trial.phase = phase);
    }

    fn progress(&mut self, progress: &Progress) {
        let Some(Running { progress: seen, .. }) = &mut self.trial else { return };
        seen.push_back(*progress);
        while seen.get(1).is_some_and(|next| next.elapsed_ns + RECENT_NS <= progress.elapsed_ns) {
            seen.pop_front();
        }
    }

    fn interval(&mut self, interval: &Interval) {
        self.trial.iter_mut().for_each(|trial| trial.add(interval));
    }

    fn estimate(&mut self, estimate: &MeanEstimate, wanted: f64) {
        self.trial.iter_mut().for_each(|trial| trial.estimate = Some((estimate.clone(), wanted)));
    }

    fn trial_ended(&mut self, _result: &TrialResult) {
        self.trial = None;
    }

    fn bracket(&mut self, bracket: Bracket) {
        self.bracket = Some(bracket);
    }
}

impl Live {
    /// How long the load has run. `None`: no load is running.
    pub fn elapsed_s(&self) -> Option<f64> {
        self.trial.as_ref().map(Running::elapsed_s).filter(|&elapsed_s| elapsed_s > 0.0)
    }

    /// The view for a terminal.
    pub fn frame(&self, colour: Colour) -> Vec<String> {
        let Some(trial) = &self.trial else { return Vec::new() };
        let spark = colour.paint(Style::new().cyan(), &trial.spark());
        let rows = [
            (trial.phase_name(), Some(trial.clock())),
            ("rate", Some(format!("{}{}", trial.rates(), trial.troubles()))),
            ("latency", trial.latency()),
            ("over time", Some(spark).filter(|_| !trial.columns.is_empty())),
            ("interval", trial.closing()),
            ("peak", self.bracket.and_then(bracket_text)),
        ];
        let name = |name: &str| colour.paint(Style::new().bold(), &format!("{name:11}"));
        rows.into_iter().filter_map(|(row, text)| Some(name(row) + &text?)).collect()
    }

    /// The view as one plain line, for a log.
    pub fn line(&self) -> Option<String> {
        let trial = self.trial.as_ref()?;
        let latency = trial.latency().map_or(String::new(), |text| format!(", {text}"));
        let (elapsed, phase) = (seconds(trial.elapsed_s().floor()), trial.phase_name());
        Some(format!("{elapsed:>5} {phase}: {}{latency}{}", trial.rates(), trial.troubles()))
    }
}

impl Running {
    fn add(&mut self, interval: &Interval) {
        let latency = interval.latency();
        for record in interval.ops.values() {
            self.not_ok += record.counts.resolved() - record.counts.ok;
        }
        let column = interval.start_ns / SPARK_COLUMN_NS;
        match self.columns.back_mut() {
            Some((last, sum_ns, count)) if *last == column => {
                (*sum_ns, *count) = (*sum_ns + latency.sum_ns(), *count + latency.count());
            }
            _ if latency.count() == 0 => {}
            _ => self.columns.push_back((column, latency.sum_ns(), latency.count())),
        }
        self.columns.drain(..self.columns.len().saturating_sub(SPARK_COLUMNS));
        self.recent.retain(|(end_ns, _)| end_ns + RECENT_NS > interval.end_ns);
        self.recent.push_back((interval.end_ns, latency));
    }

    fn now(&self) -> Progress {
        self.progress.back().copied().unwrap_or_default()
    }

    fn elapsed_s(&self) -> f64 {
        self.now().elapsed_ns as f64 / 1e9
    }

    fn phase_name(&self) -> &'static str {
        match self.phase {
            _ if self.length_s.is_some_and(|length_s| self.elapsed_s() > length_s) => "draining",
            Phase::WarmingUp => "warming up",
            Phase::Measuring(Some(Purpose::Ramp)) => "ramping",
            Phase::Measuring(Some(Purpose::Soak)) => "soaking",
            Phase::Measuring(Some(Purpose::Check)) => "checking",
            Phase::Measuring(Some(Purpose::Refill)) => "refilling",
            Phase::Measuring(Some(Purpose::Hold)) => "holding",
            Phase::Measuring(Some(Purpose::Point) | None) => "measuring",
        }
    }

    fn clock(&self) -> String {
        let elapsed = seconds(self.elapsed_s().floor());
        let Some(length_s) = self.length_s else { return elapsed };
        format!("{} {elapsed} of {}", bar(share(self.elapsed_s(), length_s)), seconds(length_s))
    }

    fn rates(&self) -> String {
        let (then, now) = (self.progress.front().copied().unwrap_or_default(), self.now());
        let span_s = now.counted_ns.saturating_sub(then.counted_ns) as f64 / 1e9;
        let achieved = rate(share(now.arrived_ok.saturating_sub(then.arrived_ok) as f64, span_s));
        match self.pace {
            Pace::Open { rate: offered, .. } => {
                format!("{achieved} of {} calls/s", rate(offered.per_s()))
            }
            Pace::Closed { depth } => format!("{achieved} calls/s at depth {depth}"),
        }
    }

    fn troubles(&self) -> String {
        match self.not_ok {
            0 => String::new(),
            not_ok => format!(", {} not ok", figures::narrow_count(not_ok)),
        }
    }

    fn latency(&self) -> Option<String> {
        // Intervals are held back during a stall, and their figures would be stale.
        let Progress { outstanding, oldest_wait_ns, .. } = self.now();
        if oldest_wait_ns > RECENT_NS {
            let wait = seconds(oldest_wait_ns as f64 / 1e9);
            return Some(format!("{} waiting, up to {wait}", count_text(outstanding)));
        }
        let mut latency = Timing::default();
        self.recent.iter().for_each(|(_, part)| latency.merge(part));
        let (mean, p99) = (latency.mean_ns() / 1e3, latency.quantile_ns(0.99) as f64 / 1e3);
        (latency.count() > 0).then(|| format!("mean {}, p99 {}", micros(mean), micros(p99)))
    }

    fn spark(&self) -> String {
        let means_ns = || self.columns.iter().map(|&(_, sum_ns, count)| sum_ns / count as f64);
        let highest_ns = means_ns().fold(0.0, f64::max);
        let spark = |ns| SPARKS[(share(ns, highest_ns) * 7.0).round() as usize];
        format!("{} 0 to {}", means_ns().map(spark).collect::<String>(), micros(highest_ns / 1e3))
    }

    fn closing(&self) -> Option<String> {
        let (estimate, wanted) = self.estimate.as_ref()?;
        let (low, high) = (micros(estimate.low_us), micros(estimate.high_us));
        let [reached, wanted] = [estimate.accuracy, *wanted].map(error_text);
        Some(format!("{low} to {high}: {reached}, closing on {wanted}"))
    }
}

fn bar(done: f64) -> String {
    let filled = ((done * BAR_COLUMNS as f64) as usize).min(BAR_COLUMNS);
    "█".repeat(filled) + &"░".repeat(BAR_COLUMNS - filled)
}

fn bracket_text(Bracket { low, high }: Bracket) -> Option<String> {
    match (low.map(rate), high.map(rate)) {
        (Some(low), Some(high)) => Some(format!("between {low} and {high} calls/s")),
        (Some(low), None) => Some(format!("above {low} calls/s")),
        (None, Some(high)) => Some(format!("below {high} calls/s")),
        (None, None) => None,
    }
}
