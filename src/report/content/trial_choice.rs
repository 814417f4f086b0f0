//! Which of a result's trials a report shows.

use crate::data::{Saved, TrialResult, Verdict};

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
