//! The course of a failover test: a baseline, the outages, and when the load may end.

use super::baseline::Baseline;
use super::episodes::{Episode, Episodes};
use crate::control::trial::ns;
use crate::data::{Finding, FindingKind, Flow, Interval, Observer, Progress, WallTime};

const S: u64 = 1_000_000_000;
/// The load goes on for this long after a recovery or the command's end, in case more follows.
const LINGER_NS: u64 = 2 * S;
/// A server that answers every call with an error for so long is not coming back.
const HOPELESS_NS: u64 = 30 * S;
/// The wait for a recovery lasts so many stalls, since a backlog takes that to work off.
const STALLS_OF_PATIENCE: u64 = 5;

#[derive(Clone, Copy, Debug)]
pub struct FailoverPlan {
    pub warmup_s: f64,
    /// It follows the warm-up.
    pub baseline_s: f64,
    /// The load lasts at least so long, with both of those.
    pub least_s: f64,
    /// So many are awaited.
    pub outages: usize,
    /// For each of them to begin, and for the latency to come back after it.
    pub wait_for_outage_s: f64,
    pub wait_for_recovery_s: f64,
    /// Otherwise someone causes the outages by hand.
    pub has_command: bool,
}

/// Whoever causes the outages.
pub trait Operator {
    /// The baseline is taken.
    fn begin(&mut self, baseline_ns: f64);

    /// What has come of the command. `None` while it runs, and if there is none.
    fn outcome(&mut self) -> Option<Result<(), String>>;

    /// The latency is back after so many outages.
    fn recovered(&mut self, _outages: usize) {}
}

pub struct Course<'a> {
    pub plan: FailoverPlan,
    pub max_latency_ns: f64,
    pub operator: &'a mut dyn Operator,
    pub episodes: Episodes,
    pub baseline: Option<Baseline>,
    /// Of the intervals so far, with their starts.
    means_ns: Vec<(u64, f64)>,
    /// When the operator began, and when the command ended.
    begun_ns: Option<u64>,
    command_ended: Option<(u64, Result<(), String>)>,
    failing_since_ns: Option<u64>,
    has_no_baseline: bool,
    /// These are the end of the latest interval, and the present.
    settled_ns: u64,
    now_ns: u64,
}

impl<'a> Course<'a> {
    pub fn new(plan: FailoverPlan, max_latency_s: f64, operator: &'a mut dyn Operator) -> Self {
        Course {
            plan,
            max_latency_ns: max_latency_s * 1e9,
            operator,
            episodes: Episodes::default(),
            baseline: None,
            means_ns: Vec::new(),
            begun_ns: None,
            command_ended: None,
            failing_since_ns: None,
            has_no_baseline: false,
            settled_ns: 0,
            now_ns: 0,
        }
    }

    /// With a command, what was over before that began is only an incident.
    pub fn outages(&self) -> impl Iterator<Item = &Episode> {
        let from_ns = if self.plan.has_command { self.begun_ns.unwrap_or(u64::MAX) } else { 0 };
        self.episodes.all.iter().filter(move |episode| episode.time_ns.end >= from_ns)
    }

    /// From the intervals before the first outage, and without the warm-up if that leaves enough.
    fn take_baseline(&mut self) {
        let until_ns = self.episodes.all.first().map_or(u64::MAX, |first| first.time_ns.start);
        let between = |from_ns: u64| {
            let before =
                self.means_ns.iter().filter(|(at_ns, _)| (from_ns..until_ns).contains(at_ns));
            Baseline::of(before.map(|&(_, mean_ns)| mean_ns).collect())
        };
        let baseline = between(ns(self.plan.warmup_s)).or_else(|| between(0));
        self.baseline = baseline.filter(|baseline| baseline.usual_ns <= self.max_latency_ns);
        self.has_no_baseline = self.baseline.is_none();
    }

    fn add(&mut self, interval: &Interval) {
        self.settled_ns = interval.end_ns;
        self.episodes.add(interval);
        let all = interval.total();
        if all.counts.ok > 0 {
            self.failing_since_ns = None;
        } else if all.counts.failed > 0 {
            self.failing_since_ns.get_or_insert(interval.start_ns);
        }
        let mean_ns = (all.counts.ok > 0).then(|| all.latency.mean_ns());
        let is_due = interval.end_ns >= ns(self.plan.warmup_s + self.plan.baseline_s);
        if self.baseline.is_none() && !self.has_no_baseline {
            self.means_ns.extend(mean_ns.map(|mean_ns| (interval.start_ns, mean_ns)));
            if is_due || !self.episodes.all.is_empty() {
                self.take_baseline();
            }
        }
        let Some(baseline) = &mut self.baseline else { return };
        let open = self.episodes.all.last_mut().filter(|it| it.recovered_ns.is_none());
        // The interval in which a stall ends may be calm already.
        let length_ns = interval.end_ns - interval.start_ns;
        let from_ns = open.as_ref().map_or(0, |it| it.time_ns.end.saturating_sub(length_ns));
        let back_ns =
            mean_ns.and_then(|mean_ns| baseline.is_back(interval.start_ns, mean_ns, from_ns));
        let usual_ns = baseline.usual_ns;
        if let Some((episode, back_ns)) = open.zip(back_ns).filter(|_| !self.episodes.is_stalled) {
            episode.recovered_ns = Some(back_ns.max(episode.time_ns.end));
            self.operator.recovered(self.outages().count());
        }
        if is_due && self.begun_ns.is_none() && !self.episodes.is_stalled {
            self.begun_ns = Some(interval.end_ns);
            self.operator.begin(usual_ns);
        }
    }

    /// It goes by the intervals, which stop coming while any call waits.
    fn may_end(&self) -> bool {
        let has_passed =
            |from_ns: u64, for_ns: u64| self.settled_ns >= from_ns.saturating_add(for_ns);
        if let Some((ended_ns, Err(_))) = self.command_ended {
            return self.now_ns >= ended_ns + LINGER_NS;
        }
        if self.has_no_baseline
            || self.failing_since_ns.is_some_and(|ns| has_passed(ns, HOPELESS_NS))
        {
            return true;
        }
        let ready_ns = match self.plan.has_command {
            true => self.command_ended.as_ref().map(|&(ended_ns, _)| ended_ns),
            false => self.begun_ns,
        };
        let Some(ready_ns) = ready_ns.filter(|_| !self.episodes.is_stalled) else { return false };
        let last = self.episodes.all.last();
        let is_over = last.is_none_or(|Episode { time_ns, recovered_ns, .. }| {
            let patience_ns = ns(self.plan.wait_for_recovery_s)
                .max(STALLS_OF_PATIENCE * (time_ns.end - time_ns.start));
            recovered_ns
                .map_or(has_passed(time_ns.end, patience_ns), |ns| has_passed(ns, LINGER_NS))
        });
        let wait_ns = match self.outages().count() < self.plan.outages {
            true => ns(self.plan.wait_for_outage_s).max(LINGER_NS),
            false => LINGER_NS,
        };
        let quiet_since_ns = last.map_or(0, |last| last.time_ns.end).max(ready_ns);
        is_over && has_passed(quiet_since_ns, wait_ns) && has_passed(0, ns(self.plan.least_s))
    }

    /// What stands in the way of a pass, beside the data.
    pub fn findings(&self) -> Vec<Finding> {
        let (came, awaited) = (self.outages().count(), self.plan.outages);
        let mut findings = Vec::from_iter(match &self.command_ended {
            Some((_, Err(cause))) => {
                Some(FindingKind::InjectFailed { cause: cause.clone() }.into())
            }
            _ if self.has_no_baseline => Some(FindingKind::NoBaseline.into()),
            _ => (came < awaited)
                .then(|| FindingKind::TooFewOutages.against(came as f64, awaited as f64)),
        });
        for (episode, number) in self.outages().zip(1..) {
            let is_last = number == came;
            if is_last && self.episodes.is_stalled {
                let length_ns = episode.time_ns.end - episode.time_ns.start;
                findings.push(FindingKind::StillOut.with_value(length_ns as f64 / 1e9));
            } else if episode.recovered_ns.is_none() && !self.has_no_baseline {
                findings.push(FindingKind::NotRecovered.with_value(number as f64));
            }
        }
        findings
    }
}

/// Passes all that it observes on to the trial's own observer, and alone says when to stop.
pub struct Steering<'a, 'c> {
    pub course: &'a mut Course<'c>,
    pub trial: &'a mut dyn Observer,
}

impl Steering<'_, '_> {
    fn flow(&self) -> Flow {
        if self.course.may_end() { Flow::Stop } else { Flow::Continue }
    }
}

impl Observer for Steering<'_, '_> {
    fn interval(&mut self, interval: Interval) -> Flow {
        self.course.add(&interval);
        self.trial.interval(interval);
        self.flow()
    }

    fn progress(&mut self, progress: &Progress) -> Flow {
        let course = &mut *self.course;
        course.now_ns = progress.elapsed_ns;
        if course.begun_ns.is_some() && course.command_ended.is_none() {
            course.command_ended =
                course.operator.outcome().map(|outcome| (course.now_ns, outcome));
        }
        self.trial.progress(progress);
        self.flow()
    }

    fn started(&mut self, at: WallTime) {
        self.trial.started(at);
    }

    fn journal(&mut self, frames: Vec<u8>) {
        self.trial.journal(frames);
    }
}
