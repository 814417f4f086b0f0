//! A rig that makes up whole intervals, for any rate and any fault, and shorthands for running it.

use wbgen::control::{Bracket, Campaign, Reporter, find_peak, run_trial};
use wbgen::data::{
    Arrival, Counts, Failure, Flow, Interval, Load, Observer, Op, OpRecord, Pace, Peak, PeakPlan,
    PerOp, Policy, Rate, Rig, Timing, TimingRecorder, TrialEnd, TrialPlan, TrialResult,
};

/// What becomes of an interval's calls. All but the times are shares of them.
#[derive(Clone, Copy, Default)]
pub struct Fate {
    pub latency_ms: f64,
    pub lag_ms: f64,
    pub late: f64,
    pub failed: f64,
    pub timed_out: f64,
    pub send_errors: f64,
    pub without_target: f64,
    pub vanished: f64,
    pub busy: f64,
    pub behind: f64,
}

pub fn taking(latency_ms: f64) -> Fate {
    Fate { latency_ms, ..Fate::default() }
}

pub struct Script {
    /// Of the rate, and of the seconds since the trial's start.
    fate: Box<dyn Fn(f64, f64) -> Fate>,
    pub end: TrialEnd,
    /// The mix is meant to hold this share of READs, and holds none.
    pub reads: f64,
    pub fails_above: f64,
    /// What a closed loop achieves. `None`: 10,000 calls/s, with the fate of that rate.
    capacity: Option<f64>,
}

impl Script {
    pub fn new(fate: impl Fn(f64, f64) -> Fate + 'static) -> Script {
        Script {
            fate: Box::new(fate),
            end: TrialEnd::default(),
            reads: 0.0,
            fails_above: f64::MAX,
            capacity: None,
        }
    }

    pub fn with_capacity(self, per_s: f64) -> Script {
        Script { capacity: Some(per_s), ..self }
    }

    pub fn always(fate: Fate) -> Script {
        Script::new(move |_, _| fate)
    }
}

fn timing(ms: f64, count: u64) -> Timing {
    let mut recorder = TimingRecorder::default();
    recorder.record((ms * 1e6) as u64, count);
    recorder.take()
}

fn interval(start_ns: u64, end_ns: u64, rate: f64, fate: Fate) -> Interval {
    let due_by = |ns: u64| (rate * ns as f64 / 1e9) as u64;
    let scheduled = due_by(end_ns) - due_by(start_ns);
    let part = |share: f64| (scheduled as f64 * share).round() as u64;
    let mut counts = Counts {
        scheduled,
        failed: part(fate.failed),
        timed_out: part(fate.timed_out),
        send_errors: part(fate.send_errors),
        without_target: part(fate.without_target),
        ..Counts::default()
    };
    counts.unsent = counts.send_errors + counts.without_target;
    counts.ok = scheduled - counts.resolved() - part(fate.vanished);
    let (latency, lag) = (timing(fate.latency_ms, scheduled), timing(fate.lag_ms, scheduled));
    Interval {
        start_ns,
        end_ns,
        scheduled,
        ops: [(Op::Getattr, OpRecord { counts, latency, lag, ..OpRecord::default() })].into(),
        arrived_ok: counts.ok - part(fate.late),
        busy_ns: vec![((end_ns - start_ns) as f64 * fate.busy) as u64],
        behind_ns: vec![((end_ns - start_ns) as f64 * fate.behind) as u64],
        ..Interval::default()
    }
}

impl Rig for Script {
    fn mix(&self) -> PerOp<f64> {
        let mut mix = PerOp::default();
        (mix[Op::Getattr], mix[Op::Read]) = (1.0 - self.reads, self.reads);
        mix
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        let rate = load.pace.rate().map_or(self.capacity.unwrap_or(10_000.0), Rate::per_s);
        if rate > self.fails_above {
            return Err(Failure::new("the export is full", "Give --files."));
        }
        let mut now_ns = 0;
        while now_ns < load.end_ns {
            let start_ns = now_ns;
            now_ns = load.grid.start_ns(load.grid.index_at(now_ns) + 1).min(load.end_ns);
            let fate = match (load.pace, self.capacity) {
                (Pace::Closed { depth }, Some(_)) => taking(f64::from(depth) * 1e3 / rate),
                _ => (self.fate)(rate, start_ns as f64 / 1e9),
            };
            if observer.interval(interval(start_ns, now_ns, rate, fate)) == Flow::Stop {
                break;
            }
        }
        Ok(self.end.clone())
    }
}

pub fn uniform(rate: f64) -> Pace {
    Pace::Open { rate: Rate::clamped(rate), arrival: Arrival::Uniform }
}

pub fn fixed(warmup_s: f64, duration_s: f64) -> TrialPlan {
    TrialPlan { warmup_s: Some(warmup_s), duration_s: Some(duration_s), ..TrialPlan::default() }
}

pub fn trial(mut rig: impl Rig, pace: Pace, plan: TrialPlan) -> TrialResult {
    run_trial(&mut rig, pace, &plan, 1, &mut ()).unwrap()
}

/// Keeps what a command would save.
#[derive(Default)]
pub struct Log {
    pub trials: Vec<TrialResult>,
    pub peak: Option<Peak>,
    pub brackets: Vec<Bracket>,
}

impl Reporter for Log {
    fn trial_ended(&mut self, result: &TrialResult) {
        self.trials.push(result.clone());
    }

    fn bracket(&mut self, bracket: Bracket) {
        self.brackets.push(bracket);
    }

    fn peak_so_far(&mut self, peak: &Peak) {
        self.peak = Some(peak.clone());
    }
}

pub const POLICIES: [Policy; 5] =
    [Policy::Auto, Policy::Binsearch, Policy::Linear, Policy::Model, Policy::Strawman];

pub fn from(start: f64, policy: Policy) -> PeakPlan {
    PeakPlan { policy, start: Some(Rate::clamped(start)), ..PeakPlan::default() }
}

pub fn search(rig: impl Rig, search: PeakPlan, plan: TrialPlan) -> (Peak, Log) {
    seeded_search(rig, search, plan, 1)
}

pub fn seeded_search(
    mut rig: impl Rig,
    search: PeakPlan,
    plan: TrialPlan,
    seed: u64,
) -> (Peak, Log) {
    let mut log = Log::default();
    (find_peak(&mut Campaign::new(&mut rig, &plan, seed, &mut log), &search).unwrap(), log)
}

#[track_caller]
pub fn assert_says(texts: &[impl ToString], words: &str) {
    let texts = Vec::from_iter(texts.iter().map(ToString::to_string));
    assert!(texts.iter().any(|text| text.contains(words)), "no {words:?} in {texts:#?}");
}

#[track_caller]
pub fn assert_near(value: f64, expected: f64, share: f64) {
    assert!((value - expected).abs() <= expected.abs() * share, "{value} is not near {expected}");
}
