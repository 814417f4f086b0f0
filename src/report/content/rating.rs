//! What a report says about a rating run.

use super::origin::limits;
use super::peak;
use super::trial_charts::throughput;
use crate::data::units::{bytes_text, error_text};
use crate::data::{Outcome, Rating, Saved, TrialResult};
use crate::report::elements::block::{Block, Table, fact};
use crate::report::elements::figures::{counted, micros, rate, seconds, trimmed};
use crate::report::elements::section::{Section, answer, notes};

pub fn section(saved: &Saved, rating: &Rating) -> Section {
    let indices = rating.points.iter().map(|point| point.trial).chain(rating.failed_trial);
    let trials: Vec<TrialResult> = indices.filter_map(|i| saved.trials.get(i)).cloned().collect();
    let mut facts =
        Vec::from_iter(saved.peak.iter().flat_map(|peak| notes(peak.outcome, &peak.notes)));
    facts.extend(notes(rating.outcome, &rating.notes));
    facts.extend(peak::top_warnings(trials.iter()));
    if let Some(peak) = &saved.peak {
        facts.push(fact("found", peak::in_words(peak)));
        let is_below = peak.high.is_some() && peak.confirmed && !trials.is_empty();
        let why =
            "go up to that interval's low end, since the peak itself fails as often as it holds";
        facts.extend(is_below.then(|| fact("loads", why)));
        facts.push(peak::search(saved, peak));
    }
    facts.extend(saved.plan.iter().map(|plan| fact("limits", limits(&plan.trial))));
    let chart = throughput(&trials, saved.peak.as_ref().and_then(peak::interval));
    let mut details = vec![table(&trials), Block::Charts(vec![chart])];
    details.retain(|_| !trials.is_empty());
    details.push(Block::Verbatim(script_line(rating)));
    Section { answer: Some(answer(rating.outcome, in_words(rating))), facts, details }
}

fn in_words(rating: &Rating) -> String {
    if rating.points.is_empty() {
        return "no rating".into();
    }
    format!(
        "{}{} NFSOPS, overall response time {}, from {}",
        if rating.outcome == Outcome::Ok { "" } else { "at least " },
        rate(rating.nfsops),
        micros(rating.ort_ms * 1e3),
        counted(rating.points.len() as u64, "point")
    )
}

/// A row for each load.
fn table(trials: &[TrialResult]) -> Block {
    let rows = trials.iter().map(|trial| {
        vec![
            rate(trial.load_per_s()),
            rate(trial.achieved_rate),
            micros(trial.all.latency_us.mean),
            trial.estimate.as_ref().map_or(String::new(), |it| error_text(it.accuracy)),
            micros(trial.all.latency_us.p99),
            seconds(trial.duration_s),
            bytes_text(trial.file_bytes),
            trial.verdict.to_string(),
        ]
    });
    let header = ["offered", "achieved", "mean", "within", "p99", "time", "file set", "verdict"];
    Block::Table(Table::new(&header, rows))
}

fn script_line(rating: &Rating) -> String {
    let (nfsops, ort_ms) = (trimmed(rating.nfsops, 0), trimmed(rating.ort_ms, 3));
    let (points, outcome) = (rating.points.len(), rating.outcome);
    format!("RATING nfsops={nfsops} ort_ms={ort_ms} points={points} outcome={outcome}")
}
