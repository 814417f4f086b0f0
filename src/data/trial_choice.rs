//! Which of a result's trials its figures come from.

use crate::data::{Purpose, Saved, TrialResult, Verdict};

/// The trial that stands for the result: the rated one, the fastest that held, or else the last.
pub fn main_trial(saved: &Saved) -> Option<&TrialResult> {
    saved.study.is_none().then_some(())?;
    let peak = saved.peak.as_ref().filter(|_| saved.rating.is_none());
    let rated = peak.and_then(|peak| saved.trials.get(peak.held_trial?));
    // A load above the peak may have held once by luck.
    let is_within = |trial: &TrialResult| {
        peak.is_none_or(|peak| trial.load_per_s().min(trial.achieved_rate) <= peak.rate)
    };
    let held =
        deciding_trials(saved).into_iter().filter(|it| it.verdict == Verdict::Ok && is_within(it));
    rated
        .or(held.max_by(|a, b| a.achieved_rate.total_cmp(&b.achieved_rate)))
        .or(saved.trials.last())
}

/// The same, if its load held.
pub fn held_trial(saved: &Saved) -> Option<&TrialResult> {
    // A search's closed loop is meant to saturate the server.
    let saturates = |trial: &TrialResult| trial.purpose.is_some() && trial.depth.is_some();
    main_trial(saved).filter(|it| it.is_whole() && it.verdict == Verdict::Ok && !saturates(it))
}

/// Those that show latency against load: a rating's points and what failed above them, or a
/// search's loads. One that a signal or the budget cut short does not count.
pub fn deciding_trials(saved: &Saved) -> Vec<&TrialResult> {
    let whole = saved.trials.iter().enumerate().filter(|(_, trial)| trial.is_whole());
    let high = saved.peak.as_ref().and_then(|peak| peak.high).unwrap_or(f64::INFINITY);
    let rating = saved.rating.as_ref().filter(|rating| !rating.points.is_empty());
    let decides = |&(index, trial): &(usize, &TrialResult)| match (rating, trial.purpose) {
        (Some(rating), purpose) => {
            let failed_above = trial.verdict != Verdict::Ok && trial.load_per_s() > rating.nfsops;
            rating.points.iter().any(|point| point.trial == index)
                || rating.failed_trial == Some(index)
                || failed_above && matches!(purpose, Some(Purpose::Check | Purpose::Hold))
        }
        // A cache may have taken a brief load that is beyond the server.
        (None, Some(Purpose::Ramp)) => trial.offered_rate.is_some_and(|rate| rate < high),
        (None, purpose) => purpose.is_none() || trial.offered_rate.is_some(),
    };
    let mut trials = Vec::from_iter(whole.filter(decides).map(|(_, trial)| trial));
    trials.sort_by(|a, b| a.load_per_s().total_cmp(&b.load_per_s()));
    trials
}

pub fn of_purpose(saved: &Saved, purpose: Purpose) -> impl Iterator<Item = &TrialResult> {
    saved.trials.iter().filter(move |trial| trial.is_whole() && trial.purpose == Some(purpose))
}
