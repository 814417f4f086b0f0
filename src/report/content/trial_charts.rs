//! The charts of one trial, and of a row of trials at different loads.

use crate::data::{IncidentKind, Point, Timing, TrialResult, Verdict};
use crate::report::chart::{Along, Axis, Chart, Dot, Ink, Region, Series, Stroke, Unit, dot};
use crate::report::elements::figures::share;
use crate::report::elements::tone::Tone;

/// Points of a spectrum for each nine of the percentile.
const DOTS_PER_NINE: f64 = 24.0;

pub fn of_trial(trial: &TrialResult) -> Vec<Chart> {
    let histograms = &trial.all.histograms;
    let spectra = vec![
        spectrum("latency", Ink::Nth(0), &histograms.latency),
        Series {
            stroke: Stroke::Dashes,
            ..spectrum("service time", Ink::Nth(1), &histograms.service)
        },
        spectrum("wbgen's own lag", Ink::Grey, &histograms.lag),
    ];
    let marked = over_time(trial).map(|chart| Chart { regions: events(trial), ..chart });
    marked.into_iter().chain([spectrum_chart(spectra), time_by_operation(trial)]).collect()
}

/// The latency and the rate.
pub fn over_time(trial: &TrialResult) -> [Chart; 2] {
    let p99 = |timing: &Timing| timing.quantile_ns(0.99) as f64;
    let latencies = vec![
        latency_over_time("p99", Ink::Nth(4), trial, p99),
        latency_over_time("mean", Ink::Nth(0), trial, Timing::mean_ns),
    ];
    let mut rates = vec![rate_over_time("achieved", Ink::Nth(0), trial, |point| point.achieved)];
    if trial.offered_rate.is_some() {
        let offered = rate_over_time("offered", Ink::Nth(5), trial, |point| point.scheduled);
        rates.push(Series { stroke: Stroke::Dashes, ..offered });
    }
    [latency_chart(latencies), rate_chart(rates)]
}

pub fn spectrum_chart(series: Vec<Series>) -> Chart {
    let (x, y) = (Axis::new("percentile", Unit::Tail), Axis::new("latency", Unit::Micros));
    Chart::new("Latency by percentile", x, y, series)
}

pub fn latency_chart(series: Vec<Series>) -> Chart {
    let (x, y) = (Axis::new("time", Unit::Seconds), Axis::new("latency", Unit::Micros));
    Chart::new("Latency over time", x, y, series)
}

pub fn rate_chart(series: Vec<Series>) -> Chart {
    let (x, y) = (Axis::new("time", Unit::Seconds), Axis::new("calls/s", Unit::Plain));
    Chart::new("Rate over time", x, y, series)
}

/// The spectra of the operations that take the most time.
fn time_by_operation(trial: &TrialResult) -> Chart {
    let mut ops: Vec<_> = trial.ops.iter().map(|(op, m)| (op, &m.histograms.latency)).collect();
    ops.sort_by(|a, b| b.1.sum_ns().total_cmp(&a.1.sum_ns()));
    let costliest = ops.iter().take(if ops.len() > 1 { 5 } else { 0 }).enumerate();
    let series = costliest.map(|(n, (op, latency))| spectrum(op.name(), Ink::Nth(n), latency));
    Chart {
        title: "The operations that take the most time".into(),
        ..spectrum_chart(series.collect())
    }
}

pub fn spectrum(name: &str, ink: Ink, timing: &Timing) -> Series {
    let count = timing.count() as f64;
    let steps = if count > 0.0 { (count.log10() * DOTS_PER_NINE) as u32 + 1 } else { 0 };
    let tails = (0..steps).map(|step| 10f64.powf(f64::from(step) / DOTS_PER_NINE));
    let dots = tails.map(|tail| dot(tail, timing.quantile_ns(1.0 - 1.0 / tail) as f64 / 1e3));
    let slowest = (count > 0.0).then(|| dot(count, timing.max_ns() as f64 / 1e3));
    Series::new(name, ink, Stroke::Line, dots.chain(slowest))
}

fn middle_s(point: &Point) -> f64 {
    point.start_s + point.length_s / 2.0
}

pub fn latency_over_time(
    name: &str,
    ink: Ink,
    trial: &TrialResult,
    ns: fn(&Timing) -> f64,
) -> Series {
    let called = trial.timeline.iter().filter(|point| point.latency.count() > 0);
    // A line would show a latency between the bursts, where there are no calls.
    let stroke = if trial.bursts.is_some() { Stroke::Dots } else { Stroke::Line };
    Series::new(name, ink, stroke, called.map(|p| dot(middle_s(p), ns(&p.latency) / 1e3)))
}

pub fn rate_over_time(
    name: &str,
    ink: Ink,
    trial: &TrialResult,
    calls: fn(&Point) -> u64,
) -> Series {
    let dots = trial.timeline.iter().map(|p| dot(middle_s(p), share(calls(p) as f64, p.length_s)));
    Series::new(name, ink, Stroke::Line, dots)
}

/// What was left out of the window, and what happened.
fn events(trial: &TrialResult) -> Vec<Region> {
    let region =
        |name: &str, ink, from, to| Region { name: name.into(), ink, along: Along::X, from, to };
    let end_s = trial.timeline.last().map_or(0.0, |point| point.start_s + point.length_s);
    let dropped = [
        region("warm-up, dropped", Ink::Grey, 0.0, trial.warmup_s),
        region("cool-down, dropped", Ink::Grey, trial.warmup_s + trial.duration_s, end_s),
    ];
    let incidents = trial.distinct_incidents().map(|incident| {
        let (name, tone) = match incident.kind {
            IncidentKind::Reconnected => ("reconnected", Tone::Good),
            IncidentKind::Stall => ("stall", Tone::Doubtful),
            _ => ("fault", Tone::Bad),
        };
        region(name, Ink::Toned(tone), incident.at_s, incident.at_s + incident.length_s)
    });
    dropped.into_iter().filter(|part| part.to > part.from + 1e-6).chain(incidents).collect()
}

fn operating_point(trial: &TrialResult) -> Dot {
    let interval = trial.estimate.as_ref().map(|estimate| (estimate.low_us, estimate.high_us));
    Dot { x: trial.achieved_rate, y: trial.all.latency_us.mean, interval }
}

/// The trials that held, in the order of their rates.
pub fn held(name: &str, ink: Ink, trials: &[&TrialResult]) -> Series {
    let held = trials.iter().copied().filter(|trial| trial.verdict == Verdict::Ok);
    let mut series = Series::new(name, ink, Stroke::LineAndDots, held.map(operating_point));
    series.dots.sort_by(|a, b| a.x.total_cmp(&b.x));
    series
}

pub fn not_held(name: &str, ink: Ink, trials: &[&TrialResult]) -> Series {
    let others = trials.iter().copied().filter(|trial| trial.verdict != Verdict::Ok);
    Series::new(name, ink, Stroke::Crosses, others.map(operating_point))
}

pub fn throughput_chart(series: Vec<Series>) -> Chart {
    let x = Axis::new("achieved calls/s", Unit::Plain);
    Chart::new("Latency against throughput", x, Axis::new("mean latency", Unit::Micros), series)
}

/// `peak` is the interval on the peak rate.
pub fn throughput(trials: &[&TrialResult], peak: Option<(f64, f64)>) -> Chart {
    let series = vec![
        held("held", Ink::Nth(0), trials),
        not_held("did not hold", Ink::Toned(Tone::Doubtful), trials),
    ];
    Chart { regions: peak_region(peak, Along::X), in_terminal: true, ..throughput_chart(series) }
}

/// The loads of a search in the order that it tried them.
pub fn search_path(trials: &[TrialResult], peak: Option<(f64, f64)>) -> Chart {
    let dots = |verdict: Option<Verdict>| {
        let numbered = trials.iter().zip(1..).filter(move |(t, _)| {
            t.is_whole() && t.depth.is_none() && verdict.is_none_or(|v| v == t.verdict)
        });
        numbered.map(|(t, number)| dot(f64::from(number), t.load_per_s()))
    };
    let mut series = vec![Series::new("", Ink::Grey, Stroke::Dashes, dots(None))];
    series.extend(
        [
            (Verdict::Ok, Ink::Nth(0), Stroke::Dots),
            (Verdict::Saturated, Ink::Toned(Tone::Doubtful), Stroke::Crosses),
            (Verdict::GeneratorLimited, Ink::Nth(1), Stroke::Crosses),
            (Verdict::Invalid, Ink::Toned(Tone::Bad), Stroke::Crosses),
        ]
        .map(|(verdict, ink, stroke)| {
            Series::new(&verdict.to_string(), ink, stroke, dots(Some(verdict)))
        }),
    );
    let (x, y) = (Axis::new("trial", Unit::Count), Axis::new("offered calls/s", Unit::Plain));
    Chart { regions: peak_region(peak, Along::Y), ..Chart::new("The search's path", x, y, series) }
}

pub fn peak_region(peak: Option<(f64, f64)>, along: Along) -> Vec<Region> {
    let ink = Ink::Toned(Tone::Good);
    Vec::from_iter(peak.map(|(from, to)| Region { name: "peak".into(), ink, along, from, to }))
}
