//! Sorts the intervals of a profile into its stretches, and judges each.

use super::schedule::seconds;
use crate::control::verdict::Evidence;
use crate::data::{Finding, FindingKind, Interval, Profile, StretchRow, Verdict};

pub struct StretchLog {
    profile: Profile,
    /// Of the stretches that have begun.
    calls: Vec<Interval>,
}

impl StretchLog {
    pub fn new(profile: Profile) -> StretchLog {
        StretchLog { profile, calls: Vec::new() }
    }

    pub fn add(&mut self, interval: &Interval) {
        let at = self.profile.stretches().partition_point(|it| it.end_ns <= interval.start_ns);
        self.calls.resize_with(self.calls.len().max(at + 1), Interval::default);
        self.calls[at].merge(interval);
    }

    /// Whether the calls were valid is judged over the `whole` trial, since a stretch may have few.
    pub fn rows(&self, whole: &Evidence) -> Vec<StretchRow> {
        let rows = self.profile.stretches().iter().zip(&self.calls).map(|(stretch, window)| {
            let all = &window.total();
            let evidence = Evidence { window, all, outages: Default::default(), ..*whole };
            let verdicts = evidence.judge().findings.into_iter().map(|it| it.verdict());
            StretchRow {
                from_rate: stretch.from_per_s,
                to_rate: stretch.to_per_s,
                start_s: seconds(window.start_ns),
                length_s: seconds(window.end_ns - window.start_ns),
                counts: all.counts,
                achieved_rate: evidence.achieved_rate(),
                latency_us: (&all.latency).into(),
                verdict: verdicts.filter(|&it| it != Verdict::Invalid).max().unwrap_or(Verdict::Ok),
            }
        });
        rows.collect()
    }
}

/// The means of a whole profile can hide a stretch that did not hold.
pub fn first_not_ok(rows: &[StretchRow]) -> Option<Finding> {
    let verdict = rows.iter().map(|row| row.verdict).max().filter(|&it| it != Verdict::Ok)?;
    let at = rows.iter().position(|row| row.verdict == verdict)?;
    Some(FindingKind::StretchNotOk { verdict }.with_value(at as f64 + 1.0))
}
