//! Runs one trial.

use super::history::{History, merged};
use super::verdict::Evidence;
use super::warnings::warnings;
use super::{Phase, Watcher};
use crate::trial::{
    Ending, Failure, Flow, Grid, Interval, Load, Observer, Pace, Point, Progress, Rig, TrialPlan,
    TrialResult,
};

const INTERVAL_NS: u64 = 100_000_000;

struct Recording<'a> {
    warmup_ns: u64,
    warmup: History,
    window: History,
    watcher: &'a mut dyn Watcher,
}

impl Observer for Recording<'_> {
    fn interval(&mut self, interval: Interval) -> Flow {
        self.watcher.interval(&interval);
        if interval.start_ns == self.warmup_ns {
            self.watcher.phase(Phase::Measuring);
        }
        let is_warmup = interval.start_ns < self.warmup_ns;
        if is_warmup { &mut self.warmup } else { &mut self.window }.push(interval);
        Flow::Continue
    }

    fn progress(&mut self, progress: &Progress) -> Flow {
        self.watcher.progress(progress);
        Flow::Continue
    }
}

/// Offers one load for as long as `plan` asks, and judges it.
pub fn run_trial(
    rig: &mut dyn Rig,
    pace: Pace,
    plan: &TrialPlan,
    seed: u64,
    watcher: &mut dyn Watcher,
) -> Result<TrialResult, Failure> {
    let ns = |s: f64| (s * 1e9).round() as u64;
    let duration_ns = ns(plan.duration_s.unwrap_or(10.0));
    let warmup_ns = plan.warmup_s.map_or((duration_ns / 5).min(ns(1.0)), ns);
    let planned_ns = warmup_ns.saturating_add(duration_ns);
    let end_ns = planned_ns.min(plan.budget_s.map_or(u64::MAX, ns));
    let grid = Grid { interval_ns: INTERVAL_NS, anchor_ns: warmup_ns };
    watcher.trial_begins(pace, Some(end_ns as f64 / 1e9));
    watcher.phase(Phase::WarmingUp);
    let mut recording =
        Recording { warmup_ns, warmup: History::new(40), window: History::new(160), watcher };
    let end = rig.run(&Load { pace, grid, end_ns, seed }, &mut recording)?;
    let (before, inside) = (recording.warmup.stretches(), recording.window.stretches());
    let window = merged(if inside.is_empty() { before } else { inside });
    let all = window.total();
    let evidence = Evidence { pace, plan, mix: &rig.mix(), window: &window, all: &all, end: &end };
    let (verdict, reasons) = evidence.judge();
    let result = TrialResult {
        offered_rate: pace.rate().map(f64::from),
        achieved_rate: window.arrived_ok as f64 * 1e9 / evidence.length_ns(),
        warmup_s: window.start_ns as f64 / 1e9,
        duration_s: (window.end_ns - window.start_ns) as f64 / 1e9,
        verdict,
        reasons,
        warnings: warnings(&evidence, verdict),
        busy_share: evidence.busy_share(),
        all: all.into(),
        ops: window.ops.into_iter().map(|(op, record)| (op, record.into())).collect(),
        errors: window.errors,
        threads: end.threads,
        connections: end.connections,
        files: end.files,
        file_bytes: end.file_bytes,
        stray_replies: end.stray_replies,
        client: end.client,
        incidents: end.incidents,
        interrupted: end.interrupted,
        depth: if let Pace::Closed { depth } = pace { Some(depth) } else { None },
        seed,
        load_s: window.end_ns as f64 / 1e9,
        ending: match (end.interrupted, end_ns < planned_ns) {
            (true, _) => Ending::Interrupted,
            (false, true) => Ending::Budget,
            (false, false) => Ending::Duration,
        },
        stable: None,
        estimate: None,
        timeline: before.iter().chain(inside).map(Point::from).collect(),
    };
    watcher.trial_ended(&result);
    Ok(result)
}
