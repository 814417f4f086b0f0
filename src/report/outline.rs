//! What each command's report says, and in which order.

use super::block::{Block, Fact, Tone, fact};
use super::{figures, origin, peak, ranks, rating, trial};
use crate::data::{Command, Outcome, Saved, TrialResult, Verdict};

/// One command's part of a report.
#[derive(Default)]
pub struct Section {
    /// A [`Block::Answer`].
    pub answer: Option<Block>,
    /// Reasons and warnings first, then the figures behind the answer.
    pub facts: Vec<Fact>,
    pub details: Vec<Block>,
}

/// A new command adds its section here, and gets every format with it.
pub fn section(saved: &Saved) -> Section {
    match saved.command {
        Command::Peak | Command::Curve => match (&saved.rating, &saved.peak) {
            (Some(found), _) => rating::section(saved, found),
            (None, Some(found)) => peak::section(saved, found),
            (None, None) => last_trial(saved),
        },
        Command::Run | Command::Clean => last_trial(saved),
        Command::Study | Command::Compare | Command::Measure => super::study::section(saved),
        Command::Check => super::check::section(saved),
    }
}

pub fn outline(saved: &Saved) -> Vec<Block> {
    let Section { answer, facts, details } = section(saved);
    let label = saved.label.iter().map(|label| fact("label", label));
    let is_dry_run = super::study::is_dry_run(saved);
    let facts = origin::status(saved)
        .filter(|_| !is_dry_run)
        .into_iter()
        .chain(facts)
        .chain(ranks::summary(&saved.trials))
        .chain(label);
    let facts = Block::Facts(facts.chain([origin::stamp(saved)]).collect());
    let title = Block::Title(origin::title(saved));
    [title].into_iter().chain(answer).chain([facts]).chain(details).collect()
}

pub fn answer(outcome: Outcome, text: String) -> Block {
    let tone = match outcome {
        Outcome::Ok => Tone::Good,
        Outcome::Invalid => Tone::Bad,
        _ => Tone::Doubtful,
    };
    Block::Answer { tone, word: outcome.to_string(), text }
}

pub fn notes(outcome: Outcome, notes: &[String]) -> Vec<Fact> {
    let name = if outcome == Outcome::Ok { "note" } else { "reason" };
    notes.iter().map(|note| fact(name, note)).collect()
}

fn last_trial(saved: &Saved) -> Section {
    let Some(last) = saved.trials.last() else { return Section::default() };
    let pace = saved.plan.as_ref().and_then(|plan| plan.pace);
    let offered = pace.map_or_else(|| trial::offered(last), figures::pace);
    Section {
        answer: Some(trial::answer(last)),
        facts: [trial::findings(last), trial::facts(last, offered)].concat(),
        details: trial::details(last),
    }
}

/// The trial that stands for the result: the fastest that held, or else the last.
pub fn main_trial(saved: &Saved) -> Option<&TrialResult> {
    saved.study.is_none().then_some(())?;
    // A load above the peak may have held once by luck.
    let peak = saved.peak.as_ref().filter(|_| saved.rating.is_none());
    let is_within = |trial: &TrialResult| peak.is_none_or(|peak| trial.load_per_s() <= peak.rate);
    let held = deciding_trials(saved)
        .iter()
        .filter(|&trial| trial.is_whole() && trial.verdict == Verdict::Ok && is_within(trial));
    held.max_by(|a, b| a.achieved_rate.total_cmp(&b.achieved_rate)).or(saved.trials.last())
}

/// Without those that a signal or the budget cut short, which a search does not count either.
pub fn whole_trials(trials: &[TrialResult]) -> Vec<TrialResult> {
    trials.iter().filter(|trial| trial.is_whole()).cloned().collect()
}

/// A rating's own loads, without the search that came before them; otherwise every trial.
pub fn deciding_trials(saved: &Saved) -> &[TrialResult] {
    let first_point = saved.rating.as_ref().and_then(|rating| rating.points.first());
    first_point.and_then(|point| saved.trials.get(point.trial..)).unwrap_or(&saved.trials)
}
