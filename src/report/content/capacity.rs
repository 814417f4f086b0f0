//! What a report says about a server's capacity over time, and about the loads that were held.

use super::trial_charts::peak_region;
use crate::data::trial_choice::of_purpose;
use crate::data::units::percent_text;
use crate::data::{
    Capacity, ConnectionTest, Peak, PeakPlan, Purpose, Saved, Throttle, TrialResult, Verdict,
};
use crate::report::chart::{Along, Axis, Chart, Ink, Region, Series, Stroke, Unit, dot};
use crate::report::elements::block::{Fact, fact};
use crate::report::elements::figures::{counted, micros, rate, seconds};

/// From this ratio of its best span to its worst, a server is said to have moved.
const MOVED: f64 = 1.05;
/// The chart merges readings until it has no more dots than this.
const MOST_DOTS: usize = 400;

/// A caveat, where the hold was shorter than usual.
pub fn short_hold(saved: &Saved) -> Option<Fact> {
    let held = of_purpose(saved, Purpose::Hold).filter(|trial| trial.verdict == Verdict::Ok);
    let hold_s = held.map(|trial| trial.duration_s).reduce(f64::max)?;
    let soak_s: f64 = of_purpose(saved, Purpose::Soak).map(|trial| trial.duration_s).sum();
    quick_look(hold_s, hold_s.max(soak_s))
}

/// `seen_s` is the longest time under heavy load.
pub fn quick_look(hold_s: f64, seen_s: f64) -> Option<Fact> {
    let text = format!(
        "a --hold of {} is a quick look: it cannot have seen a cache that takes over {} to fill, \
         or pauses and swings that are rarer than that",
        seconds(hold_s),
        seconds(seen_s)
    );
    (hold_s < PeakPlan::USUAL_HOLD_S).then(|| fact("note", text))
}

/// The load above the interval that the server failed.
pub fn overload(saved: &Saved, peak: &Peak) -> Option<Fact> {
    let trial = saved.trials.get(peak.failed_trial?)?;
    (trial.purpose != Some(Purpose::Hold)).then(|| fact("overload", attempt(trial)))
}

/// Every attempt, in its order.
pub fn holds(saved: &Saved) -> Vec<Fact> {
    of_purpose(saved, Purpose::Hold).map(|trial| fact("hold", attempt(trial))).collect()
}

fn attempt(trial: &TrialResult) -> String {
    let (load, length) = (rate(trial.load_per_s()), seconds(trial.duration_s));
    let mean = micros(trial.all.latency_us.mean);
    match trial.verdict {
        Verdict::Ok => format!("{load} calls/s held for {length}, mean {mean}"),
        verdict => format!("{load} calls/s was {verdict} after {length}, mean {mean}"),
    }
}

pub fn facts(saved: &Saved, capacity: &Capacity) -> Vec<Fact> {
    let burst = capacity.burst.map(|burst| {
        let (rate, length) = (rate(burst.rate), seconds(burst.length_s));
        let has_held = of_purpose(saved, Purpose::Hold).next().is_some();
        let full = if has_held { "; it was full for each hold" } else { "" };
        fact("burst", format!("{rate} calls/s for {length}, as a cache allows{full}"))
    });
    let stops = match capacity.throttle {
        Some(throttle) => fact("throttle", throttling(throttle, capacity.sustained_rate)),
        None => fact("pauses", pauses(capacity)),
    };
    let always = [
        fact("sustained", sustained(saved, capacity)),
        fact("variation", variation(capacity)),
        stops,
    ];
    burst.into_iter().chain(always).collect()
}

fn sustained(saved: &Saved, capacity: &Capacity) -> String {
    let (sustained, observed) = (rate(capacity.sustained_rate), seconds(capacity.observed_s));
    let soaks = || capacity.soak_trials.iter().filter_map(|&at| saved.trials.get(at));
    let soaked_s: f64 = soaks().map(|soak| soak.duration_s).sum();
    if capacity.settled_at_s == 0.0 || soaked_s == 0.0 {
        return format!("{sustained} calls/s, on average over {observed} of saturation");
    }
    let replies: f64 = soaks().map(|soak| soak.achieved_rate * soak.duration_s).sum();
    let (whole, soaked) = (rate(replies / soaked_s), seconds(soaked_s));
    format!("{sustained} calls/s in the last {observed} of saturation; {whole} over all {soaked}")
}

fn throttling(throttle: Throttle, per_s: f64) -> String {
    let excess =
        if throttle.refuses { "tells the rest to try later" } else { "lets the rest wait" };
    let allowed = match throttle.window_s {
        Some(window_s) => {
            format!("about {} calls in each {}", rate(per_s * window_s), seconds(window_s))
        }
        None => format!("about {} calls/s", rate(per_s)),
    };
    format!("the server takes {allowed}, and {excess}")
}

fn variation(capacity: &Capacity) -> String {
    let Capacity { lowest_rate, highest_rate, span_s, .. } = *capacity;
    if capacity.observed_s < 2.0 {
        return "not known from so short a time".into();
    }
    let text = format!("±{} from second to second", percent_text(capacity.variation));
    if highest_rate < lowest_rate * MOVED.max(capacity.chance_ratio) {
        return text;
    }
    let (low, high, span) = (rate(lowest_rate), rate(highest_rate), seconds(span_s));
    format!(
        "{text}; the server itself moved, from {low} calls/s in its worst {span} to {high} in its best"
    )
}

fn pauses(capacity: &Capacity) -> String {
    let lengths_s = || capacity.pauses.iter().map(|pause| pause.length_s);
    let longest = seconds(lengths_s().fold(0.0, f64::max));
    match lengths_s().count() {
        0 => "none was seen".into(),
        1 => format!("one of {longest}"),
        count => format!("{count}, of up to {longest}, and {} in all", seconds(lengths_s().sum())),
    }
}

/// Whether they may have set the peak.
pub fn connections(saved: &Saved, peak: &Peak) -> Option<Fact> {
    let setup = &saved.plan.as_ref().filter(|it| it.setup.transport.is_reliable())?.setup;
    let so_many = |count: usize| counted(count as u64, "connection");
    if let Some(count) = setup.clients {
        return Some(fact("client", format!("{}, each of a client of its own", so_many(count))));
    }
    if let Some(count) = setup.connections {
        let text = format!("{}, as --connections says; more may raise the peak", so_many(count));
        return Some(fact("client", text));
    }
    let ConnectionTest { usual, used, tried } = peak.capacity.as_ref()?.connections;
    let mut text = so_many(used);
    if used > usual {
        text += &format!(", since {usual} gave a lower rate");
    }
    Some(fact(
        "client",
        match tried > used {
            true => format!("{text}; {tried} gave no higher rate"),
            false => format!("{text}; still more, with --connections, may raise the peak"),
        },
    ))
}

/// The soaks, end to end. `peak` is the interval on the peak rate.
pub fn chart(saved: &Saved, capacity: &Capacity, peak: Option<(f64, f64)>) -> Chart {
    let soaks =
        capacity.soak_trials.iter().filter_map(|&at| saved.trials.get(at)?.throughput.as_ref());
    let (mut readings, mut end_s) = (Vec::new(), 0.0);
    for soak in soaks {
        readings.extend(soak.rates().map(|(at_s, rate)| (end_s + at_s, rate)));
        end_s += soak.length_s();
    }
    let dots = readings.chunks(readings.len().div_ceil(MOST_DOTS).max(1)).map(|chunk| {
        dot(chunk[0].0, chunk.iter().map(|reading| reading.1).sum::<f64>() / chunk.len() as f64)
    });
    let sustained = [capacity.settled_at_s, end_s].map(|at_s| dot(at_s, capacity.sustained_rate));
    let series = vec![
        Series::new("under saturation", Ink::Nth(0), Stroke::Line, dots),
        Series::new("sustained", Ink::Nth(1), Stroke::Dashes, sustained.into_iter()),
    ];
    let name = if capacity.burst.is_some() { "burst" } else { "not yet settled" };
    let unsettled = Region {
        name: name.into(),
        ink: Ink::Grey,
        along: Along::X,
        from: 0.0,
        to: capacity.settled_at_s,
    };
    let mut regions = peak_region(peak, Along::Y);
    regions.extend((unsettled.to > 0.0).then_some(unsettled));
    let (x, y) = (Axis::new("time", Unit::Seconds), Axis::new("calls/s", Unit::Plain));
    Chart { regions, ..Chart::new("Capacity over time", x, y, series) }
}
