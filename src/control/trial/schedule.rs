//! The lengths of time that a trial is allowed.

use crate::data::{Grid, Pace, Rate, TrialPlan};
use crate::stats::t_quantile;

const INTERVAL_NS: u64 = 100_000_000;
/// Without a budget, a trial at the default accuracy and confidence ends after this long.
const USUAL_LIMIT_S: f64 = 20.0;
const LONGEST_LIMIT_S: f64 = 600.0;
/// A trial at a very low rate gets the time for this many calls.
const FEWEST_CALLS: f64 = 20.0;
/// A trial lasts this many times the latency limit, so that a slight overload can reach it.
const LIMITS_PER_TRIAL: f64 = 25.0;
const LONGEST_SHORTEST_S: f64 = 60.0;
const SHORTEST_CUT_S: f64 = 1.0;
const USUAL_BURSTS: u64 = 5;

pub fn ns(seconds: f64) -> u64 {
    // A century leaves room to add lengths.
    (seconds.min(3e9) * 1e9).round() as u64
}

pub fn seconds(ns: u64) -> f64 {
    ns as f64 / 1e9
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schedule {
    /// The warm-up goes on from its least to its most length while the latency is falling.
    pub least_warmup_ns: u64,
    pub most_warmup_ns: u64,
    /// `None`: the trial ends by itself.
    pub window_ns: Option<u64>,
    /// A fixed window may end from this length on, once it is certain to be saturated.
    pub cut_after_ns: Option<u64>,
    /// The user's budget, or wbgen's own limit on a trial that ends by itself.
    pub limit_ns: u64,
}

impl Schedule {
    pub fn new(pace: Pace, plan: &TrialPlan) -> Schedule {
        if let Some(bursts) = pace.bursts() {
            return Schedule::in_periods(bursts.period_ns(), plan);
        }
        if let Some(profile) = pace.profile() {
            let (window_ns, limit_s) =
                (Some(profile.length_ns()), plan.budget_s.unwrap_or(f64::INFINITY));
            return Schedule {
                least_warmup_ns: 0,
                most_warmup_ns: 0,
                window_ns,
                cut_after_ns: None,
                limit_ns: ns(limit_s),
            };
        }
        let (least_warmup_s, most_warmup_s) = match (plan.warmup_s, plan.duration_s) {
            (Some(warmup_s), _) => (warmup_s, warmup_s),
            // Change points find it afterwards.
            (None, None) => (0.0, 0.0),
            // Too short a warm-up to show a trend.
            (None, Some(window_s @ ..5.0)) => (window_s / 5.0, window_s / 5.0),
            (None, Some(window_s)) => ((window_s / 10.0).clamp(1.0, 30.0), window_s.min(300.0)),
        };
        let own_limit_s = match plan.duration_s {
            Some(_) => f64::INFINITY,
            None => least_warmup_s + own_limit_s(pace, plan),
        };
        Schedule {
            least_warmup_ns: ns(least_warmup_s),
            most_warmup_ns: ns(most_warmup_s),
            window_ns: plan.duration_s.map(ns),
            cut_after_ns: None,
            limit_ns: plan.budget_s.map_or(ns(own_limit_s), ns),
        }
    }

    /// Only over whole periods is the rate that of the load.
    fn in_periods(period_ns: u64, plan: &TrialPlan) -> Schedule {
        let whole_ns = |length_s: f64| ns(length_s).next_multiple_of(period_ns);
        let warmup_ns = plan.warmup_s.map_or(0, whole_ns);
        let budget_ns =
            plan.budget_s.map(|s| (ns(s) / period_ns * period_ns).max(ns(s).min(period_ns)));
        Schedule {
            least_warmup_ns: warmup_ns,
            most_warmup_ns: warmup_ns,
            window_ns: Some(plan.duration_s.map_or(USUAL_BURSTS * period_ns, whole_ns)),
            cut_after_ns: None,
            limit_ns: budget_ns.unwrap_or(ns(f64::INFINITY)),
        }
    }

    /// A window of a fixed length, which ends sooner once it is certain to be saturated.
    pub fn fixed(warmup_s: f64, window_s: f64) -> Schedule {
        Schedule {
            least_warmup_ns: ns(warmup_s),
            most_warmup_ns: ns(warmup_s),
            window_ns: Some(ns(window_s)),
            cut_after_ns: Some(ns(SHORTEST_CUT_S)),
            limit_ns: ns(f64::INFINITY),
        }
    }

    /// The trial that a rated load must pass.
    pub fn hold(pace: Pace, plan: &TrialPlan, hold_s: f64) -> Schedule {
        let window_s = hold_s.max(plan.duration_s.unwrap_or(0.0)).max(1.0 / rate_of(pace));
        Schedule::fixed(plan.warmup_s.unwrap_or((window_s / 5.0).min(1.0)), window_s)
    }

    pub fn has_fixed_warmup(&self) -> bool {
        self.least_warmup_ns == self.most_warmup_ns
    }

    /// Where the warm-up can end at any boundary, the intervals divide the window.
    pub fn grid(&self) -> Grid {
        let interval_ns = match self.window_ns {
            Some(window_ns @ 1..) if !self.has_fixed_warmup() => {
                window_ns.div_ceil(window_ns.div_ceil(INTERVAL_NS))
            }
            _ => INTERVAL_NS,
        };
        Grid { interval_ns, anchor_ns: self.least_warmup_ns }
    }

    /// When the load ends, after a warm-up of this length.
    pub fn end_ns(&self, warmup_ns: u64) -> u64 {
        self.window_ns.map_or(self.limit_ns, |window_ns| self.limit_ns.min(warmup_ns + window_ns))
    }
}

/// The window of each probe of a search for a depth. Its warm-up is half as long.
pub fn probe_s(plan: &TrialPlan) -> f64 {
    plan.duration_s.map_or(1.0, |all_s| ((all_s * 2.0).round() / 10.0).clamp(0.2, 2.0))
}

/// About how long one trial lasts at most, with its warm-up and its search for a depth.
pub fn planned_length_s(pace: Pace, plan: &TrialPlan) -> f64 {
    const USUAL_PROBES: f64 = 10.0;
    let schedule = Schedule::new(pace, plan);
    let probes_s = if plan.finds_depth { USUAL_PROBES * 1.5 * probe_s(plan) } else { 0.0 };
    probes_s + seconds(schedule.end_ns(schedule.least_warmup_ns))
}

fn rate_of(pace: Pace) -> f64 {
    pace.rate().map_or(f64::INFINITY, Rate::per_s)
}

/// The shortest window that can show whether a load holds, and no shorter than `least_s`.
pub fn shortest_window_s(pace: Pace, plan: &TrialPlan, least_s: f64) -> f64 {
    let for_limit_s = LIMITS_PER_TRIAL * plan.max_latency_s.min(plan.max_tail.limit_s);
    for_limit_s.min(LONGEST_SHORTEST_S).max(FEWEST_CALLS / rate_of(pace)).max(least_s).round()
}

/// Grows as the number of samples does that a stricter plan needs.
fn own_limit_s(pace: Pace, plan: &TrialPlan) -> f64 {
    let need = |plan: &TrialPlan| {
        (t_quantile(plan.confidence.midpoint(1.0), 30) / (1.0 - plan.accuracy)).powi(2)
    };
    let for_accuracy_s = USUAL_LIMIT_S * need(plan) / need(&TrialPlan::default());
    for_accuracy_s.max(FEWEST_CALLS / rate_of(pace)).clamp(USUAL_LIMIT_S, LONGEST_LIMIT_S).round()
}
