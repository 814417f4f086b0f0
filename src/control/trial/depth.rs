//! Finds the depth at which a closed loop gets the most out of a server, within the latency limit.

use std::ops::ControlFlow;

use super::schedule::probe_s;
use crate::data::{DepthProbe, Failure, Pace, TrialPlan, TrialResult, Verdict};

const MAX_DEPTH: u32 = 8192;
/// A doubling that adds less has gained nothing.
const LEAST_GAIN: f64 = 1.05;
/// One flat step may be chance.
const FLAT_STEPS: usize = 2;
/// A server that serves in batches, or sleeps between calls, gains nothing until many wait. So below
/// this depth, only a probe that is not `ok` ends the search.
const LEAST_DEPTH_OF_PLATEAU: u32 = 256;
/// The shallowest loop with this share of the best rate is chosen, since more only adds latency.
const NEAR_BEST: f64 = 0.97;
/// Nearer to the limit, the longer trial would cross it by chance.
const SAFE_LATENCY_SHARE: f64 = 0.8;

/// Doubles the depth until that no longer helps. It breaks with a probe that must end the run.
pub fn probe_depths(
    least_depth: u32,
    plan: &TrialPlan,
    mut offer: impl FnMut(Pace, &TrialPlan) -> Result<TrialResult, Failure>,
) -> Result<ControlFlow<Box<TrialResult>, Vec<DepthProbe>>, Failure> {
    let window_s = probe_s(plan);
    let plan = &TrialPlan {
        duration_s: Some(window_s),
        warmup_s: Some(window_s / 2.0),
        budget_s: None,
        ..*plan
    };
    let (mut probes, mut best_per_s, mut flat_steps) = (Vec::new(), 0.0, 0);
    let mut depth = least_depth;
    while depth <= MAX_DEPTH || probes.is_empty() {
        let trial = offer(Pace::Closed { depth }, plan)?;
        if trial.interrupted || trial.has_wrong_data() {
            return Ok(ControlFlow::Break(Box::new(trial)));
        }
        let TrialResult { achieved_rate, verdict, .. } = trial;
        probes.push(DepthProbe {
            depth,
            achieved_rate,
            mean_us: trial.all.latency_us.mean,
            verdict,
        });
        let has_gained = achieved_rate > best_per_s * LEAST_GAIN && verdict != Verdict::Saturated;
        flat_steps = if has_gained { 0 } else { flat_steps + 1 };
        if flat_steps >= FLAT_STEPS && (depth >= LEAST_DEPTH_OF_PLATEAU || verdict != Verdict::Ok) {
            break;
        }
        (best_per_s, depth) = (achieved_rate.max(best_per_s), depth * 2);
    }
    Ok(ControlFlow::Continue(probes))
}

pub fn best_depth(probes: &[DepthProbe], plan: &TrialPlan) -> u32 {
    let is_safe = |probe: &&DepthProbe| {
        probe.verdict != Verdict::Saturated
            && probe.mean_us <= plan.max_latency_s * 1e6 * SAFE_LATENCY_SHARE
    };
    let safe = || probes.iter().filter(is_safe);
    let best_per_s = safe().map(|probe| probe.achieved_rate).fold(0.0, f64::max);
    let mut near_best = safe().skip_while(|probe| probe.achieved_rate < best_per_s * NEAR_BEST);
    // Where the client made the plateau, a shallower loop would pass it off as the server's.
    let limited = near_best.clone().find(|probe| probe.verdict == Verdict::GeneratorLimited);
    limited.or(near_best.next()).or(probes.first()).map_or(1, |probe| probe.depth)
}
