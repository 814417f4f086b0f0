//! Holding a result to its requirements.
//!
//! `names` says before any load whether a requirement fits the command, and `readings` finds its
//! figure in the result.

mod names;
mod readings;

pub use names::check_names;
pub use readings::reading;
use readings::{Reading, samples};

use crate::data::{Judged, Requirement, Saved, Standing, TrialResult, Verdict};

/// Judges each of the result's requirements anew.
pub fn judge(saved: &Saved, is_valid: bool) -> Vec<Judged> {
    let judged = |earlier: &Judged| {
        let Ok(requirement) = earlier.requirement() else { return earlier.clone() };
        let ends_met = |&Reading { value, interval }: &Reading| {
            let (low, high) = interval.unwrap_or((value, value));
            [low, value, high].into_iter().filter(|&it| requirement.is_met_by(it)).count()
        };
        // A study passes only if each of its samples does.
        let readings = reading(saved, &requirement.subject, requirement.figure).into_iter();
        let Some(found) = readings.chain(samples(saved)).min_by_key(ends_met) else {
            return Judged::pending(&requirement);
        };
        let standing = match ends_met(&found) {
            _ if !is_valid => Standing::NotValid,
            3 => Standing::Met,
            0 => Standing::Missed,
            _ => Standing::TooClose,
        };
        let ((low, high), passed) = (found.interval.unzip(), standing == Standing::Met);
        Judged { text: requirement.text, value: Some(found.value), passed, standing, low, high }
    };
    saved.requirements.iter().map(judged).collect()
}

/// A test of a QoS policy means to throttle a tenant. So one may be saturated if the requirements
/// are all about the others.
pub fn are_tenants_valid(sum: &TrialResult, requirements: &[Requirement]) -> bool {
    let is_about = |requirement: &Requirement, tenant: &TrialResult| {
        names::within(&requirement.subject, tenant.name.as_deref().unwrap_or_default()).is_some()
    };
    let is_about_a_good_one = |it: &Requirement| {
        sum.tenants.iter().any(|tenant| tenant.is_good() && is_about(it, tenant))
    };
    let may_saturate = !requirements.is_empty() && requirements.iter().all(is_about_a_good_one);
    sum.tenants.iter().all(|it| it.is_good() || may_saturate && it.verdict == Verdict::Saturated)
}
