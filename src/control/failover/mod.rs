//! Holding one load through outages, and saying how long each stalled it.
//!
//! It is an ordinary trial without a limit on its latency, whose `course` ends it. The `episodes`
//! are the outages, and the `baseline` tells when each is over.
//!
//! An outage is a lost connection or session, 0.5 s in which no call to an address succeeds, or 1 s
//! in which no call of one kind does. It is over when the mean latency is calm in 8 of 10
//! consecutive intervals. Calm is no more than the largest of three figures from the baseline's
//! intervals: twice their median, their median plus 0.5 ms, and their 90th percentile.

mod baseline;
mod course;
mod episodes;

use std::ops::Range;

pub use course::{FailoverPlan, Operator};

use self::course::{Course, Steering};
use super::Reporter;
use super::trial::{Order, Schedule, Trial};
use crate::data::{
    Claim, Dimension, Ending, Failover, Failure, Finding, FindingKind, Load, Observer, Op,
    OutageRow, Pace, PerOp, ReadBack, Rig, Tail, TrialEnd, TrialPlan, TrialResult, Verdict,
};

/// Longer than any test.
const FOR_EVER_S: f64 = 1e8;
/// The writes of this time before an outage are those that a server is likeliest to lose.
const JUST_BEFORE_S: f64 = 5.0;

/// A load that has ended, and whose data is yet to be read back.
pub struct Held {
    pub trial: TrialResult,
    pub failover: Failover,
}

struct SteeredRig<'a, 'c> {
    rig: &'a mut dyn Rig,
    course: &'a mut Course<'c>,
}

impl Rig for SteeredRig<'_, '_> {
    fn mix(&self) -> PerOp<f64> {
        self.rig.mix()
    }

    fn run(&mut self, load: &Load, trial: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        let max_latency_ns = self.course.max_latency_ns as u64;
        let load = Load { max_latency_ns, ..*load };
        self.rig.run(&load, &mut Steering { course: self.course, trial })
    }
}

/// The rig must be a hard mount. Of `limits`, only the budget and the baseline's latency apply.
pub fn hold_through_outages(
    rig: &mut dyn Rig,
    pace: Pace,
    (plan, limits): (FailoverPlan, &TrialPlan),
    seed: u64,
    operator: &mut dyn Operator,
    reporter: &mut dyn Reporter,
) -> Result<Held, Failure> {
    let mut course = Course::new(plan, limits.max_latency_s, operator);
    let unlimited = &TrialPlan {
        duration_s: Some(FOR_EVER_S),
        warmup_s: Some(0.0),
        max_latency_s: FOR_EVER_S,
        max_tail: Tail { limit_s: FOR_EVER_S, ..limits.max_tail },
        ..*limits
    };
    let schedule = Schedule::new(pace, unlimited);
    let order = Order { is_open_ended: true, ..Order::new(pace, schedule, None) };
    let trial = Trial { order, plan: unlimited, seed, connection_factor: 1 };
    let mut trial = trial.run(&mut SteeredRig { rig, course: &mut course }, reporter)?;
    let is_cut_off = limits.budget_s.is_some_and(|budget_s| trial.load_s >= budget_s);
    if !trial.interrupted {
        trial.ending = if is_cut_off { Ending::Budget } else { Ending::Duration };
    }
    trial.revise(|finding| !is_of_any_outage(finding), course.findings());
    trial.checked.retain(|&claim| claim != Claim::Rate);
    (trial.estimate, trial.stable) = (None, None);

    let started = trial.started_at().unwrap_or_default();
    let outages = course.outages().map(|episode| {
        let (start_ns, (stalls, addresses)) =
            (episode.time_ns.start, course.episodes.stalls(episode));
        OutageRow {
            began: started.after(start_ns).to_string(),
            at_s: start_ns as f64 / 1e9,
            stalls,
            recovery_s: episode
                .recovered_ns
                .map(|recovered_ns| (recovered_ns - start_ns) as f64 / 1e9),
            addresses,
            errors: episode.errors.clone(),
            writes_checked: None,
        }
    });
    let baseline_us = course.baseline.as_ref().map(|baseline| baseline.usual_ns / 1e3);
    Ok(Held {
        trial,
        failover: Failover { baseline_us, outages: outages.collect(), lost_writes: None },
    })
}

/// Whether it only says that the server was away, which is what the test is about.
fn is_of_any_outage(finding: &Finding) -> bool {
    use FindingKind::*;
    finding.verdict() == Verdict::Saturated
        || matches!(
            finding.kind,
            Throttled { .. }
                | RowSlow { .. }
                | RowFailing { dimension: Dimension::DataServer }
                | ConnectionsCrowded { .. }
                | ConnectionsFull { .. }
                | SlotWait { .. }
                | GracePeriod
                | RestartUnchecked
                | TcpRetransmissions
                | NoStablePhase
                | SettledLate
                | LeftLevel
                | TrialOutOfBudget
                | AccuracyMissed
                | FewCallsForTail { .. }
        )
}

impl Held {
    /// `writes_standing` counts the writes of a time, in microseconds, that could be checked.
    pub fn take(&mut self, read_back: &ReadBack, writes_standing: impl Fn(Range<u64>) -> u64) {
        let (mut findings, has_writes) =
            (read_back.findings(), self.trial.ops.contains_key(&Op::Write));
        for (outage, number) in self.failover.outages.iter_mut().zip(1..) {
            let [from_us, until_us] =
                [outage.at_s - JUST_BEFORE_S, outage.at_s].map(|s| (s * 1e6) as u64);
            let writes = *outage.writes_checked.insert(writes_standing(from_us..until_us + 1));
            if writes == 0 && has_writes {
                findings.push(FindingKind::NoWriteBeforeOutage.with_value(number.into()));
            }
        }
        self.failover.lost_writes = Some(read_back.lost_writes);
        self.trial.revise(|_| true, findings);
    }
}
