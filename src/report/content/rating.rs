//! What a report says about a rating run.

use super::origin::limits;
use super::trial_charts::throughput;
use super::{capacity, peak};
use crate::data::trial_choice::deciding_trials;
use crate::data::units::{bytes_text, error_text};
use crate::data::{Outcome, Rating, Saved, TrialResult};
use crate::report::elements::block::{Block, Table, fact};
use crate::report::elements::figures::{counted, micros, rate, seconds, trimmed};
use crate::report::elements::section::{Section, answer, notes};

pub fn section(saved: &Saved, rating: &Rating) -> Section {
    let (trials, found) = (deciding_trials(saved), saved.peak.as_ref());
    let mut facts = Vec::from_iter(found.iter().flat_map(|peak| notes(peak.outcome, &peak.notes)));
    facts.extend(notes(rating.outcome, &rating.notes));
    facts.extend(peak::caveats(saved));
    facts.extend(
        rating
            .low
            .zip(rating.high)
            .map(|(low, high)| fact("NFSOPS", format!("between {} and {}", rate(low), rate(high)))),
    );
    facts.extend(capacity::holds(saved));
    facts.extend(found.map(|peak| fact("found", peak::in_words(peak))));
    facts.extend(found.iter().flat_map(|peak| peak::search(saved, peak)));
    facts.extend(saved.plan.iter().map(|plan| fact("limits", limits(&plan.trial))));
    let mut charts = vec![throughput(&trials, found.and_then(peak::interval))];
    charts.extend(found.and_then(|peak| peak::capacity_chart(saved, peak)));
    let mut details = vec![table(&trials), Block::Charts(charts)];
    details.retain(|_| !trials.is_empty());
    details.push(Block::Verbatim(script_line(rating)));
    Section {
        answer: Some(answer(
            rating.outcome,
            peak::headline(saved, rating.nfsops, &in_words(rating)),
        )),
        facts,
        details,
    }
}

fn in_words(rating: &Rating) -> String {
    if rating.points.is_empty() {
        return "no rating".into();
    }
    // An unsettled server may sustain less than it held.
    let is_lower_bound = !matches!(rating.outcome, Outcome::Ok | Outcome::Unsettled);
    format!(
        "{}{} NFSOPS, overall response time {}, from {}",
        if is_lower_bound { "at least " } else { "" },
        rate(rating.nfsops),
        micros(rating.ort_ms * 1e3),
        counted(rating.points.len() as u64, "point")
    )
}

/// A row for each load.
fn table(trials: &[&TrialResult]) -> Block {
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
    let (nfsops, ort_ms) = (trimmed(rating.nfsops.round(), 0), trimmed(rating.ort_ms, 3));
    let (points, outcome) = (rating.points.len(), rating.outcome);
    format!("RATING nfsops={nfsops} ort_ms={ort_ms} points={points} outcome={outcome}")
}
