//! What a report says about a search for the peak rate.

use super::origin::limits;
use super::trial_charts::{search_path, throughput};
use super::trial_choice::whole_trials;
use crate::data::{Outcome, Peak, Saved, Timing, TrialResult, Verdict};
use crate::report::elements::block::{Block, Fact, Table, fact};
use crate::report::elements::figures::{counted, level, micros, rate, seconds, share, trimmed};
use crate::report::elements::section::{Section, answer, notes};

pub fn section(saved: &Saved, peak: &Peak) -> Section {
    let trials = &whole_trials(&saved.trials);
    let mut facts = notes(peak.outcome, &peak.notes);
    facts.extend(top_warnings(trials.iter().filter(|trial| is_near(trial, peak))));
    facts.push(search(saved, peak));
    facts.extend(saved.plan.iter().map(|plan| fact("limits", limits(&plan.trial))));
    let charts =
        vec![throughput(trials, interval(peak)), search_path(&saved.trials, interval(peak))];
    Section {
        answer: Some(answer(peak.outcome, in_words(peak))),
        facts,
        details: vec![loads(trials), Block::Charts(charts), Block::Verbatim(script_line(peak))],
    }
}

/// The warnings and incidents of the highest load that held, on which the answer rests.
pub fn top_warnings<'a>(trials: impl Iterator<Item = &'a TrialResult>) -> Vec<Fact> {
    let held = trials.filter(|trial| trial.verdict == Verdict::Ok);
    let top = held.max_by(|a, b| a.load_per_s().total_cmp(&b.load_per_s()));
    let at_load = |trial: &TrialResult| {
        let at = |it: Fact| {
            fact(it.name, format!("at {} calls/s, {}", rate(trial.load_per_s()), it.text))
        };
        super::trial::findings(trial).into_iter().map(at).collect()
    };
    top.map(at_load).unwrap_or_default()
}

fn is_near(trial: &TrialResult, peak: &Peak) -> bool {
    peak.high.is_none_or(|high| trial.load_per_s() < high)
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
        Some(high) if peak.low > 0.0 => format!("peak {best} calls/s; {low} held, {high} did not"),
        _ if peak.outcome == Outcome::Ok => format!("peak {best} calls/s"),
        Some(high) => format!("peak below {high} calls/s"),
        None if peak.low > 0.0 => format!("peak at least {low} calls/s, a lower bound"),
        None => "no load held".into(),
    }
}

pub fn search(saved: &Saved, peak: &Peak) -> Fact {
    let plan = saved.plan.as_ref().and_then(|plan| plan.search);
    let policy = plan.map_or(String::new(), |plan| format!("{}, ", plan.policy));
    let trials = counted(peak.trials as u64, "trial");
    fact("search", format!("{policy}{trials}, {} under load", seconds(peak.load_s)))
}

/// A row for each load, the lowest first.
fn loads(trials: &[TrialResult]) -> Block {
    let mut trials: Vec<&TrialResult> = trials.iter().collect();
    trials.sort_by(|a, b| a.load_per_s().total_cmp(&b.load_per_s()));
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
