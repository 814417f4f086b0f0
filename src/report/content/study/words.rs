//! Samples and their figures in words.

use crate::data::{
    Factor, FirstReading, Levels, Method, Metric, Outcome, Parameter, Sample, Saved, Study,
    StudyPlan, Verdict,
};
use crate::report::elements::block::{Block, Fact, Table, fact};
use crate::report::elements::figures::{brief, micros, rate, round_bytes, trimmed};

/// A longer table is cut; the CSV has every row.
pub const MAX_ROWS: usize = 200;

/// Any number, with three digits at least.
pub fn number(value: f64) -> String {
    let (sign, size) = (if value < 0.0 { "-" } else { "" }, value.abs());
    match size {
        0.0 => "0".into(),
        1e-6..0.1 => format!("{sign}{}", trimmed(size, (2.0 - size.log10().floor()) as usize)),
        0.1..1e15 => format!("{sign}{}", rate(size)),
        _ => format!("{value:.2e}"),
    }
}

/// How one metric's figures are written.
#[derive(Clone, Copy)]
pub struct MetricFormat(Option<Metric>);

impl MetricFormat {
    pub fn of(plan: &StudyPlan, metric: &str) -> MetricFormat {
        MetricFormat(plan.nfs_metric(metric))
    }

    /// Latencies carry their own.
    pub fn unit(self) -> Option<&'static str> {
        match self.0? {
            Metric::Peak | Metric::Rate => Some("calls/s"),
            Metric::MbPerS => Some("MB/s"),
            _ => None,
        }
    }

    pub fn bare(self, value: f64) -> String {
        match self.0.is_some_and(Metric::is_latency) {
            true => format!("{}{}", if value < 0.0 { "-" } else { "" }, micros(value.abs())),
            false => number(value),
        }
    }

    pub fn full(self, value: f64) -> String {
        self.bare(value) + &self.unit().map_or(String::new(), |unit| format!(" {unit}"))
    }

    pub fn narrow(self, value: f64) -> String {
        let is_long = !self.0.is_some_and(Metric::is_latency) && (1e4..1e15).contains(&value.abs());
        if is_long { brief(value) } else { self.bare(value) }
    }

    pub fn range(self, (low, high): (f64, f64)) -> String {
        format!("{} to {}", self.bare(low), self.bare(high))
    }

    pub fn heading(self, metric: &str) -> String {
        match (self.0, self.unit()) {
            (Some(Metric::MbPerS), _) => "MB/s".into(),
            (_, Some(unit)) => format!("{metric}, {unit}"),
            (_, None) => metric.into(),
        }
    }
}

pub fn parameter_text(parameter: Parameter, value: f64) -> String {
    if parameter.is_bytes() { round_bytes(value) } else { number(value) }
}

pub fn level_text(plan: &StudyPlan, factor: &Factor, levels: &Levels) -> String {
    let level = levels.get(&factor.name).map_or("", String::as_str);
    match (plan.method, factor.name.parse(), level.parse()) {
        (Method::Scale { .. } | Method::Predict, Ok(parameter), Ok(value)) => {
            parameter_text(parameter, value)
        }
        _ => level.into(),
    }
}

/// Like `nfsd=4, io-size=8k`.
pub fn levels_text(plan: &StudyPlan, levels: &Levels) -> String {
    let pair = |factor: &Factor| format!("{}={}", factor.name, level_text(plan, factor, levels));
    plan.factors.iter().map(pair).collect::<Vec<_>>().join(", ")
}

pub fn hooks(Study { plan, sources, .. }: &Study) -> Vec<Fact> {
    let hooks = [("setup", &plan.setup), ("command", &plan.command)].into_iter();
    hooks
        .filter(|_| sources.is_empty())
        .filter_map(|(name, text)| Some(fact(name, text.as_ref()?)))
        .collect()
}

/// Which text of a command's output was taken, so that a wrong pick shows.
pub fn first_readings(saved: &Saved) -> Vec<Fact> {
    let text = |first: &FirstReading| match &*first.unit {
        "" => first.to_string(),
        unit => format!("{first}; its figures are in {unit}"),
    };
    saved.first_readings.iter().map(|first| fact("read", text(first))).collect()
}

/// Up to `MAX_ROWS` rows, and then a count of the rest.
pub fn cut_table(header: Vec<String>, mut rows: impl Iterator<Item = Vec<String>>) -> Block {
    let mut shown: Vec<Vec<String>> = rows.by_ref().take(MAX_ROWS).collect();
    shown.extend(
        Some(rows.count()).filter(|&rest| rest > 0).map(|rest| vec![format!("{rest} more")]),
    );
    Block::Table(Table { header, rows: shown })
}

pub fn samples_table<'a>(study: &Study, samples: impl Iterator<Item = &'a Sample>) -> Block {
    let plan = &study.plan;
    let has_intervals = study.samples.iter().any(|sample| sample.interval.is_some());
    let mut header: Vec<String> = plan.factors.iter().map(|factor| factor.name.clone()).collect();
    header.extend(plan.metrics.iter().map(|metric| MetricFormat::of(plan, metric).heading(metric)));
    header.extend(has_intervals.then(|| "interval".into()).into_iter().chain([String::new()]));
    let row = |sample: &Sample| {
        let mut row: Vec<_> =
            plan.factors.iter().map(|it| level_text(plan, it, &sample.factors)).collect();
        let figure = |metric: &String| {
            sample.metrics.get(metric).map(|&it| MetricFormat::of(plan, metric).bare(it))
        };
        row.extend(plan.metrics.iter().map(|metric| figure(metric).unwrap_or_default()));
        let interval =
            sample.interval.map(|it| MetricFormat::of(plan, plan.main_metric()).range(it));
        row.extend(has_intervals.then(|| interval.unwrap_or_default()));
        row.push(match sample.outcome {
            _ if !sample.measured => "predicted".into(),
            Outcome::Ok if Verdict::of(&sample.notes) == Verdict::Saturated => "saturated".into(),
            Outcome::Ok => String::new(),
            outcome => outcome.to_string(),
        });
        row
    };
    cut_table(header, samples.map(row))
}
