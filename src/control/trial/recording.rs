//! Follows a running trial, sorts its intervals into warm-up and window, and says when to stop.

use super::backlog::Backlog;
use super::bursts::BurstLog;
use super::history::History;
use super::meter::Meter;
use super::order::{IsEnough, Order};
use super::outage_log::OutageLog;
use super::schedule::{Schedule, ns};
use super::steady_state::{LatencySeries, Phases};
use super::stretches::StretchLog;
use crate::control::{Phase, Reporter};
use crate::data::{Ending, Flow, Interval, Observer, Progress, Purpose, TrialPlan, WallTime};

/// With the one stretch after the window, a timeline has under 200 points.
const WARMUP_STRETCHES: usize = 38;
const WINDOW_STRETCHES: usize = 160;
/// A trial that ends by itself is looked at after this long, and then after each quarter more.
const FIRST_LOOK_S: f64 = 3.0;
/// A calm stretch has a low mean and a narrow interval, so one look would stop on too low a mean.
const NARROW_LOOKS: usize = 3;
/// How long the decision on a warm-up waits for intervals that a stalled server holds back.
const WARMUP_PATIENCE_S: f64 = 0.5;

pub struct Recording<'a> {
    plan: &'a TrialPlan,
    schedule: Schedule,
    pub reporter: &'a mut dyn Reporter,
    pub started: Option<WallTime>,
    purpose: Option<Purpose>,
    is_enough: Option<IsEnough<'a>>,
    backlog: Option<Backlog>,
    pub meter: Meter,
    pub outages: OutageLog,
    pub bursts: Option<BurstLog>,
    pub stretches: Option<StretchLog>,
    /// It may still grow while `is_warming`.
    pub warmup_ns: u64,
    is_warming: bool,
    next_look_ns: u64,
    narrow_looks: usize,
    pub warmup: History,
    pub window: History,
    /// What was offered after the window, before the stop took effect.
    pub overrun: Option<Interval>,
    /// Why the trial was stopped before its time.
    pub stopped: Option<Ending>,
    /// Where the stable phase began when a look stopped the trial.
    pub stable_from_ns: Option<u64>,
}

impl<'a> Recording<'a> {
    pub fn new(
        Order { pace, schedule, purpose, is_enough, .. }: Order<'a>,
        plan: &'a TrialPlan,
        reporter: &'a mut dyn Reporter,
    ) -> Recording<'a> {
        Recording {
            plan,
            schedule,
            reporter,
            started: None,
            purpose,
            is_enough,
            meter: Meter::new(pace, &schedule),
            outages: OutageLog::default(),
            bursts: BurstLog::new(pace),
            stretches: pace.profile().map(StretchLog::new),
            backlog: pace.rate().map(|rate| Backlog::new(rate.per_s(), plan.max_latency_s)),
            warmup_ns: schedule.least_warmup_ns,
            is_warming: schedule.least_warmup_ns > 0,
            next_look_ns: schedule.least_warmup_ns + ns(FIRST_LOOK_S),
            narrow_looks: 0,
            warmup: History::indivisible(WARMUP_STRETCHES),
            window: match plan.duration_s.is_some() || !pace.is_steady() {
                true => History::indivisible(WINDOW_STRETCHES),
                false => History::divisible(WINDOW_STRETCHES),
            },
            overrun: None,
            stopped: None,
            stable_from_ns: None,
        }
    }

    fn end_warmup(&mut self) {
        self.is_warming = false;
        self.reporter.phase(Phase::Measuring(self.purpose));
    }

    /// Ends the warm-up, or makes it half as long again.
    fn review_warmup(&mut self) {
        let grid = self.schedule.grid();
        let longer_ns = grid.start_ns(grid.index_at(self.warmup_ns + self.warmup_ns / 2));
        let has_room = longer_ns > self.warmup_ns
            && longer_ns <= self.schedule.most_warmup_ns
            && self.schedule.end_ns(longer_ns) < self.schedule.limit_ns;
        if has_room && LatencySeries::new(self.warmup.stretches(), self.plan).is_falling() {
            self.warmup_ns = longer_ns;
        } else {
            self.end_warmup();
        }
    }

    fn look(&mut self) {
        let stretches = self.window.stretches();
        let series = LatencySeries::new(stretches, self.plan);
        let start = match series.phases() {
            Phases::Stable(range)
                if range.end == stretches.len() && 4 * range.start <= range.end =>
            {
                Some(range.start)
            }
            _ => None,
        };
        let from = first_measured(start.unwrap_or(0), stretches.len(), self.plan);
        let Some(estimate) = series.estimate(from..stretches.len()) else { return };
        self.reporter.estimate(&estimate.mean, self.plan.accuracy);
        let is_narrow = start.is_some() && estimate.is_narrow;
        self.narrow_looks = if is_narrow { self.narrow_looks + 1 } else { 0 };
        if self.narrow_looks >= NARROW_LOOKS && estimate.is_independent {
            self.stopped = Some(Ending::Accurate);
        } else if start.is_some() && estimate.mean.low_us > 2.0 * self.plan.max_latency_s * 1e6 {
            self.stopped = Some(Ending::Decided);
        }
        self.stable_from_ns = self.stopped.map(|_| stretches[from].start_ns);
    }

    fn is_hopeless(&self, elapsed_ns: u64) -> bool {
        let Some(backlog) = &self.backlog else { return false };
        let measured_ns = elapsed_ns.saturating_sub(self.warmup_ns);
        match (self.schedule.window_ns, self.schedule.cut_after_ns) {
            (None, _) => backlog.keeps_growing() && backlog.dooms(measured_ns),
            (Some(window_ns), Some(cut_after_ns)) => {
                (cut_after_ns..window_ns).contains(&measured_ns) && backlog.dooms(window_ns)
            }
            (Some(_), None) => false,
        }
    }

    fn flow(&self, elapsed_ns: u64) -> Flow {
        // A stop takes effect at the next boundary. After a fixed warm-up the rig knows the end.
        let is_in_last_interval = !self.is_warming
            && !self.schedule.has_fixed_warmup()
            && elapsed_ns + self.schedule.grid().interval_ns > self.schedule.end_ns(self.warmup_ns);
        if self.stopped.is_some() || is_in_last_interval { Flow::Stop } else { Flow::Continue }
    }
}

/// The first stretch to measure, of a trial that ends by itself and is stable from `start` on.
pub fn first_measured(start: usize, stretches: usize, plan: &TrialPlan) -> usize {
    if plan.warmup_s.is_some() {
        return 0;
    }
    // A warm-up fades out beyond its change point, and the first stretch starts on empty queues.
    (3 * start).max(1).min(stretches / 2)
}

impl Observer for Recording<'_> {
    fn interval(&mut self, interval: Interval) -> Flow {
        self.reporter.interval(&interval);
        self.outages.add(&interval);
        let (start_ns, end_ns) = (interval.start_ns, interval.end_ns);
        if start_ns < self.warmup_ns {
            self.warmup.push(interval);
            if self.is_warming && end_ns >= self.warmup_ns {
                self.review_warmup();
            }
        } else if start_ns < self.schedule.end_ns(self.warmup_ns) {
            let has_news = self.meter.add(&interval) && self.stopped.is_none();
            if has_news && self.is_enough.is_some_and(|it| it(&self.meter.throughput)) {
                self.stopped = Some(Ending::Decided);
            }
            self.bursts.iter_mut().for_each(|bursts| bursts.add(&interval));
            self.stretches.iter_mut().for_each(|stretches| stretches.add(&interval));
            self.window.push(interval);
            let may_look = self.schedule.window_ns.is_none() && self.stopped.is_none();
            if may_look && end_ns >= self.next_look_ns {
                self.next_look_ns = end_ns + (end_ns - self.warmup_ns) / 4;
                self.look();
            }
        } else {
            self.overrun.get_or_insert_default().merge(&interval);
        }
        let (warmup, window) = (self.warmup.stretches(), self.window.stretches());
        self.outages.compact(warmup.iter().chain(window).chain(&self.overrun));
        self.flow(end_ns)
    }

    fn progress(&mut self, progress: &Progress) -> Flow {
        self.reporter.progress(progress);
        if self.is_warming && progress.elapsed_ns > self.warmup_ns + ns(WARMUP_PATIENCE_S) {
            self.end_warmup();
        }
        if let Some(backlog) = &mut self.backlog {
            backlog.update(progress, self.warmup_ns);
        }
        if self.stopped.is_none() && !self.is_warming && self.is_hopeless(progress.elapsed_ns) {
            self.stopped = Some(Ending::Decided);
        }
        self.flow(progress.elapsed_ns)
    }

    fn started(&mut self, at: WallTime) {
        self.started = Some(at);
        self.reporter.load_started(at);
    }

    fn journal(&mut self, frames: Vec<u8>) {
        self.reporter.journal(frames);
    }
}
