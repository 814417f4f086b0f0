//! Runs one trial.

use std::ops::ControlFlow;

use super::bursts::BurstLog;
use super::depth::{best_depth, probe_depths};
use super::order::Order;
use super::recording::Recording;
use super::schedule::{Schedule, ns, seconds};
use super::stretches::first_not_ok;
use super::window::Window;
use crate::control::verdict::{Evidence, Judgement};
use crate::control::{Phase, Reporter};
use crate::data::finding::saved::sentences;
use crate::data::{
    Claim, Ending, Failure, FindingKind, Load, Observer, Pace, PerOp, Point, Rig, TenantRigs,
    TrialEnd, TrialPlan, TrialResult, Verdict,
};

/// Offers one load for as long as `plan` asks, and judges it.
pub fn run_trial(
    rig: &mut dyn Rig,
    pace: Pace,
    plan: &TrialPlan,
    seed: u64,
    reporter: &mut dyn Reporter,
) -> Result<TrialResult, Failure> {
    let (least_depth, mut seeds) = (rig.least_depth(), seed);
    let mut offer = |pace, plan: &TrialPlan| {
        let order = Order::new(pace, Schedule::new(pace, plan), None);
        // A repeated seed would read the same blocks again, now from the cache.
        let seed = seeds;
        seeds = seed.wrapping_add(1);
        Trial { order, plan, seed, connection_factor: 1 }.run(rig, reporter)
    };
    let probed = match pace {
        Pace::Closed { .. } if plan.finds_depth => probe_depths(least_depth, plan, &mut offer)?,
        _ => ControlFlow::Continue(Vec::new()),
    };
    let result = match probed {
        ControlFlow::Break(probe) => *probe,
        ControlFlow::Continue(depth_search) => {
            let found = || Pace::Closed { depth: best_depth(&depth_search, plan) };
            let trial = offer(if depth_search.is_empty() { pace } else { found() }, plan)?;
            TrialResult { depth_search, ..trial }
        }
    };
    reporter.trial_ended(&result);
    Ok(result)
}

pub struct Trial<'a> {
    pub order: Order<'a>,
    pub plan: &'a TrialPlan,
    pub seed: u64,
    pub connection_factor: usize,
}

impl Trial<'_> {
    pub fn run(
        &self,
        rig: &mut dyn Rig,
        reporter: &mut dyn Reporter,
    ) -> Result<TrialResult, Failure> {
        let (Order { pace, schedule, purpose, .. }, load) = (self.order, self.load());
        reporter.trial_begins(pace, load.length_ns.map(seconds));
        let is_warming = schedule.least_warmup_ns > 0;
        reporter.phase(if is_warming { Phase::WarmingUp } else { Phase::Measuring(purpose) });
        let mut recording = Recording::new(self.order, self.plan, reporter);
        let end = rig.run(&load, &mut recording);
        let unwritten = recording.reporter.journal_ended().err();
        let mut result = self.result(&mut recording, &rig.mix(), end?);
        result.revise(
            |_| true,
            unwritten.map(|cause| FindingKind::JournalNotWritten { cause }.into()),
        );
        Ok(result)
    }

    /// Offers the loads of all `trials` at once. Each must have a fixed length.
    pub fn run_together(
        trials: &[Trial],
        rigs: &mut dyn TenantRigs,
    ) -> Result<Vec<TrialResult>, Failure> {
        let mut reporters = vec![(); trials.len()];
        let recordings = trials
            .iter()
            .zip(&mut reporters)
            .map(|(it, reporter)| Recording::new(it.order, it.plan, reporter));
        let mut recordings = Vec::from_iter(recordings);
        let observers =
            &mut Vec::from_iter(recordings.iter_mut().map(|it| it as &mut dyn Observer));
        let ends = rigs.run(&Vec::from_iter(trials.iter().map(Trial::load)), observers)?;
        let result = |(at, end): (usize, TrialEnd)| {
            trials[at].result(&mut recordings[at], &rigs.mix(at), end)
        };
        Ok(ends.into_iter().enumerate().map(result).collect())
    }

    fn load(&self) -> Load {
        let &Trial { order, plan, seed, connection_factor } = self;
        let Order { pace, sized_for, schedule, .. } = order;
        let window_ns = schedule.window_ns.filter(|_| !order.is_open_ended);
        let length_ns = window_ns.map(|_| schedule.end_ns(schedule.least_warmup_ns));
        let load = Load::new(pace, schedule.grid(), schedule.end_ns(schedule.most_warmup_ns), seed);
        Load {
            sized_for,
            connection_factor,
            length_ns,
            max_latency_ns: ns(plan.max_latency_s),
            ..load
        }
    }

    fn ending(&self, recording: &Recording, end: &TrialEnd) -> Ending {
        let Schedule { window_ns, limit_ns, .. } = self.order.schedule;
        match (recording.stopped, window_ns) {
            _ if end.interrupted => Ending::Interrupted,
            (Some(ending), _) => ending,
            (None, Some(window_ns)) if recording.warmup_ns + window_ns <= limit_ns => {
                Ending::Duration
            }
            _ if self.plan.budget_s.is_some() => Ending::Budget,
            _ => Ending::TimeLimit,
        }
    }

    fn result(
        &self,
        recording: &mut Recording,
        mix: &PerOp<f64>,
        mut end: TrialEnd,
    ) -> TrialResult {
        recording.outages.finish();
        end.incidents.merge(std::mem::take(&mut recording.outages.stalls));
        let &Trial { order: Order { pace, purpose, .. }, plan, seed, .. } = self;
        let (before, inside) = (recording.warmup.stretches(), recording.window.stretches());
        let stretches = || before.iter().chain(inside).chain(&recording.overrun);
        let ending = self.ending(recording, &end);
        let measured = if inside.is_empty() { &recording.warmup } else { &recording.window };
        let bursts = recording.bursts.as_ref().map(BurstLog::report);
        let mut window = match &bursts {
            Some(bursts) => Window::of_bursts(measured, bursts, plan, ending),
            None if !pace.is_steady() => Window::whole(measured, plan, ending),
            None => Window::choose(measured, recording.stable_from_ns, plan, ending, purpose),
        };
        if inside.is_empty() && !before.is_empty() {
            window.warnings.push(FindingKind::EndedInWarmup.into());
        }
        let calls = window.calls;
        let all = calls.total();
        let evidence = Evidence {
            pace,
            plan,
            mix,
            window: &calls,
            outages: recording.outages.within(calls.start_ns..calls.end_ns),
            readings: &recording.meter.throughput,
            all: &all,
            end: &end,
        };
        let Judgement { mut findings, mut checked, rows } = evidence.judge();
        let stretch_rows =
            recording.stretches.as_ref().map_or(Vec::new(), |log| log.rows(&evidence));
        if let Some(finding) = first_not_ok(&stretch_rows) {
            checked.retain(|claim| !matches!(claim, Claim::Rate | Claim::Client));
            findings.push(finding);
        }
        let (reasons, warnings): (Vec<_>, _) =
            window.warnings.into_iter().chain(findings).partition(|it| it.is_reason());
        TrialResult {
            name: None,
            started: recording.started.map(|at| at.to_string()),
            offered_rate: pace.rate().map(f64::from),
            achieved_rate: evidence.achieved_rate(),
            iops: Some(evidence.achieved_rate()),
            mb_per_s: Some(all.counts.megabytes_per_s(all.bytes, evidence.achieved_rate())),
            warmup_s: seconds(calls.start_ns),
            duration_s: seconds(calls.end_ns - calls.start_ns),
            verdict: Verdict::of(&reasons),
            reasons: sentences(&reasons),
            warnings: sentences(&warnings),
            findings: [reasons, warnings].concat(),
            checked,
            busy_share: evidence.busy_share(),
            behind_share: evidence.behind_share(),
            rows,
            bursts,
            stretches: stretch_rows,
            depth_search: Vec::new(),
            tenants: Vec::new(),
            verification: end.verification,
            final_commit: end.final_commit,
            all: all.into(),
            operations: end.sessions.map(|_| calls.compound_operations()),
            sessions: end.sessions,
            rdma: end.rdma,
            clients: end.farm.summary(),
            added: calls.added.into_iter().map(|(op, record)| (op, record.into())).collect(),
            ops: calls.ops.into_iter().map(|(op, record)| (op, record.into())).collect(),
            errors: calls.errors,
            threads: end.threads,
            connections: end.connections,
            files: end.files,
            file_bytes: end.file_bytes,
            hot_files: end.calls_by_file.hot_files(),
            protocol: end.protocol,
            vanished_files: end.vanished_files,
            stray_replies: end.stray_replies,
            client: end.client,
            incidents: end.incidents.list(),
            unlisted_incidents: end.incidents.unlisted().clone(),
            interrupted: end.interrupted,
            depth: if let Pace::Closed { depth } = pace { Some(depth) } else { None },
            seed,
            load_s: stretches().last().map_or(0.0, |stretch| seconds(stretch.end_ns)),
            ending,
            stable: window.stable,
            estimate: window.estimate,
            timeline: stretches().map(Point::from).collect(),
            purpose,
            throughput: purpose.map(|_| recording.meter.throughput.clone()),
        }
    }
}
