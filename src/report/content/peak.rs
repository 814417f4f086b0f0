//! What a report says about a search for the peak rate.

use super::capacity;
use super::origin::limits;
use super::trial::{bandwidth_lead, findings, qualifiers, shown_verdict};
use super::trial_charts::{search_path, throughput};
use crate::data::trial_choice::{deciding_trials, held_trial, main_trial};
use crate::data::{Outcome, Peak, Policy, Saved, Timing, TrialResult, Verdict};
use crate::report::chart::Chart;
use crate::report::elements::block::{Block, Fact, Table, fact};
use crate::report::elements::figures::{counted, level, micros, rate, seconds, share, trimmed};
use crate::report::elements::section::{Section, answer, notes};

pub fn section(saved: &Saved, peak: &Peak) -> Section {
    let trials = &deciding_trials(saved);
    let mut facts = notes(peak.outcome, &peak.notes);
    facts.extend(caveats(saved));
    let policy = saved.plan.as_ref().and_then(|plan| Some(plan.search?.policy));
    facts.extend(policy.filter(|&policy| policy != Policy::Auto).map(|policy| {
        fact(
            "note",
            format!("{policy} holds no load for long, so a cache can mislead it; auto does"),
        )
    }));
    facts.extend(capacity::holds(saved));
    facts.extend(search(saved, peak));
    facts.extend(saved.plan.iter().map(|plan| fact("limits", limits(&plan.trial))));
    let mut charts = vec![throughput(trials, interval(peak))];
    charts.extend(capacity_chart(saved, peak));
    charts.push(search_path(&saved.trials, interval(peak)));
    let has_steps = saved.trials.iter().any(|trial| trial.purpose.is_some());
    let table = if has_steps { steps(&saved.trials) } else { loads(trials) };
    Section {
        answer: Some(answer(peak.outcome, headline(saved, peak.rate, &in_words(peak)))),
        facts,
        details: vec![table, Block::Charts(charts), Block::Verbatim(script_line(peak))],
    }
}

/// An answer, after what its rate comes to in bytes where data dominates, and before what qualifies it.
pub fn headline(saved: &Saved, calls_per_s: f64, answer: &str) -> String {
    match main_trial(saved).filter(|_| calls_per_s > 0.0) {
        Some(trial) => {
            format!("{}{answer}{}", bandwidth_lead(trial, calls_per_s), qualifiers(trial))
        }
        None => answer.into(),
    }
}

/// What qualifies the load on which the answer rests: its warnings, its incidents and its length.
pub fn caveats(saved: &Saved) -> Vec<Fact> {
    let at_load = |trial: &TrialResult| {
        let load = rate(trial.load_per_s());
        findings(trial)
            .into_iter()
            .map(move |it| Fact { text: format!("at {load} calls/s, {}", it.text), ..it })
    };
    held_trial(saved).into_iter().flat_map(at_load).chain(capacity::short_hold(saved)).collect()
}

pub fn capacity_chart(saved: &Saved, peak: &Peak) -> Option<Chart> {
    Some(capacity::chart(saved, peak.capacity.as_ref()?, interval(peak)))
}

pub fn interval(peak: &Peak) -> Option<(f64, f64)> {
    peak.high.filter(|_| peak.low > 0.0).map(|high| (peak.low, high))
}

pub fn in_words(peak: &Peak) -> String {
    let (best, low) = (rate(peak.rate), rate(peak.low));
    match peak.high.map(rate) {
        Some(high) if peak.confirmed => format!(
            "peak {best} calls/s, between {low} and {high} at {} confidence",
            level(peak.confidence)
        ),
        Some(high) if peak.low > 0.0 && peak.capacity.is_some() => {
            format!("peak between {low} calls/s, which held, and {high}, which did not")
        }
        Some(high) if peak.low > 0.0 => format!("peak {best} calls/s; {low} held, {high} did not"),
        _ if peak.outcome == Outcome::Ok => format!("peak {best} calls/s"),
        Some(high) => format!("peak below {high} calls/s"),
        None if peak.low > 0.0 => format!("peak at least {low} calls/s, a lower bound"),
        None => "no load held".into(),
    }
}

/// What the search learnt of the server, and what it took.
pub fn search(saved: &Saved, peak: &Peak) -> Vec<Fact> {
    let plan = saved.plan.as_ref().and_then(|plan| plan.search);
    let policy = plan.map_or(String::new(), |plan| format!("{}, ", plan.policy));
    let trials = counted(peak.trials as u64, "trial");
    let cost = fact("search", format!("{policy}{trials}, {} under load", seconds(peak.load_s)));
    let learnt = peak.capacity.iter().flat_map(|it| capacity::facts(saved, it));
    capacity::overload(saved, peak)
        .into_iter()
        .chain(learnt)
        .chain(capacity::connections(saved, peak))
        .chain([cost])
        .collect()
}

/// A row for each trial, in their order.
fn steps(trials: &[TrialResult]) -> Block {
    let rows = trials.iter().map(|trial| {
        vec![
            trial.purpose.map_or(String::new(), |purpose| purpose.to_string()),
            trial.offered_rate.map_or_else(|| format!("depth {}", trial.depth.unwrap_or(0)), rate),
            rate(trial.achieved_rate),
            micros(trial.all.latency_us.mean),
            micros(trial.all.latency_us.p99),
            seconds(trial.duration_s),
            shown_verdict(trial).unwrap_or_default(),
        ]
    });
    Block::Table(Table::new(
        &["step", "offered", "achieved", "mean", "p99", "time", "verdict"],
        rows,
    ))
}

/// A row for each load, of trials in the order of their loads.
fn loads(trials: &[&TrialResult]) -> Block {
    let rows = trials.chunk_by(|a, b| a.load_per_s() == b.load_per_s()).map(|load| {
        let duration_s: f64 = load.iter().map(|trial| trial.duration_s).sum();
        let replies: f64 = load.iter().map(|trial| trial.achieved_rate * trial.duration_s).sum();
        let mut latency = Timing::default();
        load.iter().for_each(|trial| latency.merge(&trial.all.histograms.latency));
        let held = load.iter().filter(|trial| trial.verdict == Verdict::Ok).count();
        let failure = load.iter().map(|trial| trial.verdict).rfind(|&it| it != Verdict::Ok);
        vec![
            rate(load[0].load_per_s()),
            rate(share(replies, duration_s)),
            micros(latency.mean_ns() / 1e3),
            micros(latency.quantile_ns(0.99) as f64 / 1e3),
            format!("{held} of {}", load.len()),
            failure.map_or(String::new(), |verdict| verdict.to_string()),
        ]
    });
    Block::Table(Table::new(&["offered", "achieved", "mean", "p99", "held", "otherwise"], rows))
}

fn script_line(peak: &Peak) -> String {
    let [best, low] = [peak.rate, peak.low].map(|per_s| trimmed(per_s, 1));
    let high = peak.high.map_or("none".into(), |per_s| trimmed(per_s, 1));
    format!("PEAK rate={best} low={low} high={high} outcome={}", peak.outcome)
}
