//! Settles which part of a finished trial is measured, and what must be said about that choice.

use std::ops::Range;

use super::history::{History, merged};
use super::recording::first_measured;
use super::steady_state::{LatencySeries, Phases};
use crate::data::{
    BurstReport, Ending, Finding, FindingKind, Interval, MeanEstimate, Purpose, TrialPlan,
};
use crate::stats::Shift;

pub struct Window {
    pub calls: Interval,
    pub stable: Option<bool>,
    pub estimate: Option<MeanEstimate>,
    pub warnings: Vec<Finding>,
}

impl Window {
    /// Chooses among the stretches of `history`, which follow any warm-up that was set aside as it ran.
    pub fn choose(
        history: &History,
        stable_from_ns: Option<u64>,
        plan: &TrialPlan,
        ending: Ending,
        purpose: Option<Purpose>,
    ) -> Window {
        let stretches = history.stretches();
        let series = LatencySeries::new(stretches, plan);
        let (phases, count) = (series.phases(), stretches.len());
        let range = match (&phases, stable_from_ns) {
            _ if !history.is_divisible() => 0..count,
            (_, Some(from_ns)) => stretches.partition_point(|s| s.end_ns <= from_ns)..count,
            (Phases::Stable(stable), None) if ending != Ending::Decided => {
                without_edges(stretches, stable, plan)
            }
            (Phases::TooFewCalls, None) => 0..count,
            _ => first_measured(0, count, plan)..count,
        };
        let stable = match phases {
            _ if stable_from_ns.is_some() => Some(true),
            Phases::TooFewCalls => None,
            Phases::NoneStable => Some(false),
            Phases::Stable(_) => Some(true),
        };
        let estimate = series.estimate(range.clone());
        let mut warnings = Vec::new();
        // Near its peak a server's latency swings, so only a lasting change in a hold is news.
        let ends_stable = matches!(&phases, Phases::Stable(stable) if stable.end == count);
        let is_expected = purpose == Some(Purpose::Hold) && (ends_stable || stable == Some(false));
        if stable_from_ns.is_none() && ending != Ending::Decided && !is_expected {
            warnings.extend(phase_warning(stretches, &phases, &range, series.shift()));
        }
        let is_narrow = estimate.as_ref().is_some_and(|estimate| estimate.is_narrow);
        let estimate = estimate.map(|estimate| estimate.mean);
        warnings.extend(ending_warning(ending, is_narrow, estimate.as_ref(), plan));
        Window { calls: history.calls(range), stable, estimate, warnings }
    }

    /// For a load that changes, whose latency has no level to look for.
    pub fn whole(history: &History, plan: &TrialPlan, ending: Ending) -> Window {
        let calls = history.calls(0..history.stretches().len());
        let warnings = Vec::from_iter(ending_warning(ending, true, None, plan));
        Window { calls, stable: None, estimate: None, warnings }
    }

    pub fn of_bursts(
        history: &History,
        bursts: &BurstReport,
        plan: &TrialPlan,
        ending: Ending,
    ) -> Window {
        let Window { calls, mut warnings, .. } = Window::whole(history, plan, ending);
        let length_ns = (calls.end_ns - calls.start_ns) as f64;
        let asked_s = plan.duration_s.filter(|_| ending == Ending::Duration);
        if let Some(asked_s) = asked_s.filter(|asked_s| length_ns > asked_s * 1e9 + 1.0) {
            warnings.push(FindingKind::WindowLengthened.against(length_ns / 1e9, asked_s));
        }
        if length_ns < (bursts.count as f64 * (bursts.on_s + bursts.off_s) - 1e-6) * 1e9 {
            warnings.push(FindingKind::PartialPeriod.into());
        }
        if bursts.unrecovered > 0 {
            let kind = FindingKind::BurstsUnrecovered { bursts: bursts.count };
            warnings.push(kind.against(bursts.unrecovered as f64, 0.0));
        }
        Window { calls, stable: None, estimate: None, warnings }
    }
}

/// Drops the warm-up and the cool-down. An end that is slower than the stable phase stays, since
/// it may be the server giving way.
fn without_edges(stretches: &[Interval], stable: &Range<usize>, plan: &TrialPlan) -> Range<usize> {
    let mean_ns = |part: &[Interval]| merged(part).latency().mean_ns();
    let ends_slower = mean_ns(&stretches[stable.end..]) > mean_ns(&stretches[stable.clone()]);
    let end = if ends_slower { stretches.len() } else { stable.end };
    first_measured(stable.start, end, plan)..end
}

fn phase_warning(
    stretches: &[Interval],
    phases: &Phases,
    range: &Range<usize>,
    shift: Shift,
) -> Option<Finding> {
    let start_s = |index: usize| stretches[index].start_ns as f64 / 1e9;
    let mean_us = |part: &Range<usize>| merged(&stretches[part.clone()]).latency().mean_ns() / 1e3;
    // A few stretches at an edge hardly move the figures.
    let slack = range.len() / 10;
    match phases {
        Phases::NoneStable => Some(FindingKind::NoStablePhase.into()),
        Phases::Stable(stable) if !shift.separates(mean_us(stable), mean_us(range)) => None,
        Phases::Stable(stable) if stable.start > range.start + slack => {
            Some(FindingKind::SettledLate.with_value(start_s(stable.start)))
        }
        Phases::Stable(stable) if stable.end + slack < range.end => {
            Some(FindingKind::LeftLevel.with_value(start_s(stable.end)))
        }
        _ => None,
    }
}

fn ending_warning(
    ending: Ending,
    is_narrow: bool,
    estimate: Option<&MeanEstimate>,
    plan: &TrialPlan,
) -> Option<Finding> {
    let kind = match ending {
        Ending::Budget => FindingKind::TrialOutOfBudget,
        Ending::TimeLimit | Ending::Accurate if !is_narrow => FindingKind::AccuracyMissed,
        _ => return None,
    };
    let has_missed_accuracy = !is_narrow && plan.duration_s.is_none();
    let value = estimate.map(|estimate| estimate.accuracy);
    Some(Finding { value, limit: has_missed_accuracy.then_some(plan.accuracy), ..kind.into() })
}
