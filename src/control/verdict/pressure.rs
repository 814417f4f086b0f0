//! Whether the server or the client gave way under a load, and why.

use super::client::ClientEvidence;
use super::connections;
use super::evidence::{Evidence, LatencyLimit, MAX_FAILED_SHARE};
use super::rows::JudgedRows;
use crate::control::outages::STALL_NS;
use crate::control::period::period_s;
use crate::data::{Finding, FindingKind, Relief, Trouble, Verdict};

/// Replies may fall short by this share of the calls, and by a pause this long at the window's end.
const SHORTFALL_SHARE: f64 = 0.02;
const SHORTFALL_PAUSE_NS: f64 = 100e6;
/// Outages are the cause if they alone give this share of the mean latency. The rest is the backlog
/// that they leave, on a server that has a quarter of its capacity to spare.
const LEAST_SHARE_OF_OUTAGES: f64 = 0.25;

pub struct Pressure {
    pub of_client: Vec<Finding>,
    /// `None` if a limit of the client hides how the server fared.
    pub of_server: Option<Vec<Finding>>,
}

impl Pressure {
    pub fn of(evidence: &Evidence, rows: &JudgedRows) -> Pressure {
        let of_rows = rows.findings(Trouble::Saturated);
        let is_saturated = !of_rows.is_empty() || !crossed_limits(evidence, None).is_empty();
        let mut of_client = ClientEvidence::of_all(evidence).limits(is_saturated);
        of_client.extend(rows.findings(Trouble::GeneratorLimited));
        if of_client.is_empty() {
            return Pressure { of_client, of_server: Some(saturation(evidence, of_rows)) };
        }
        // Rows are judged without the lag, so lag does not explain one that is saturated.
        let has_only_lag = of_client.iter().all(|finding| finding.kind.is_own_lag());
        let of_server = Some(of_rows).filter(|found| has_only_lag && !found.is_empty());
        let contested = evidence.end.client.contested_cpu;
        let cause = contested.map(|cpu| FindingKind::CpuContested { is_cause: true, cpu }.into());
        Pressure { of_client: cause.into_iter().chain(of_client).collect(), of_server }
    }

    pub fn is_saturated(&self) -> bool {
        self.of_server.as_ref().is_some_and(|found| Verdict::of(found) != Verdict::Ok)
    }

    pub fn has_given_way(&self) -> bool {
        self.of_server.is_none() || self.is_saturated()
    }
}

/// The cause comes first, and only the first limit that is crossed says what to do.
fn saturation(evidence: &Evidence, of_rows: Vec<Finding>) -> Vec<Finding> {
    let is_saturated = !of_rows.is_empty() || !crossed_limits(evidence, None).is_empty();
    let throttling = throttling(evidence, is_saturated);
    let outage = outage(evidence, is_saturated).filter(|_| throttling.is_none() || !is_saturated);
    let crowding = connections::crowding(evidence)
        .filter(|_| is_saturated && throttling.is_none() && outage.is_none());
    let relief = Relief {
        is_closed_loop: evidence.is_closed_loop(),
        has_few_connections: crowding.is_some(),
    };
    let overall = crossed_limits(evidence, outage.is_none().then_some(relief));
    throttling.into_iter().chain(outage).chain(of_rows).chain(overall).chain(crowding).collect()
}

fn crossed_limits(evidence: &Evidence, mut relief: Option<Relief>) -> Vec<Finding> {
    let crossed = evidence.latency_limits().into_iter().filter(LatencyLimit::is_crossed);
    let mut findings = Vec::from_iter(crossed.map(|it| {
        let kind = match it.quantile {
            None => FindingKind::MeanLatency { relief: relief.take() },
            Some(quantile) => FindingKind::TailLatency { quantile, relief: relief.take() },
        };
        kind.against(it.latency_s, it.limit_s)
    }));
    findings.extend(shortfall(evidence, relief));
    findings
}

fn shortfall(evidence: &Evidence, relief: Option<Relief>) -> Option<Finding> {
    evidence.pace.rate()?;
    let (counts, window) = (&evidence.all.counts, evidence.window);
    let refused = counts.failed - counts.jukebox.min(counts.put_off);
    let answerable = window.scheduled.saturating_sub(refused + counts.without_target);
    let missing = answerable.saturating_sub(window.arrived_ok);
    // Even the quickest replies are missing from a window that opens before they can arrive.
    let unfilled_ns = evidence.all.latency.quantile_ns(0.05).saturating_sub(window.start_ns);
    let edge_share = (unfilled_ns as f64 + SHORTFALL_PAUSE_NS) / evidence.length_ns();
    let explained = answerable as f64 * (SHORTFALL_SHARE + edge_share) + 2.0;
    (missing as f64 > explained).then(|| {
        FindingKind::Shortfall { relief }.against(window.arrived_ok as f64, window.scheduled as f64)
    })
}

/// A grace period puts calls off too, and has a finding of its own.
fn throttling(evidence: &Evidence, is_cause: bool) -> Option<Finding> {
    let share = evidence.share_of_calls(evidence.all.counts.put_off);
    let is_grace = evidence.end.sessions.is_some_and(|it| it.met_grace_period);
    (share >= MAX_FAILED_SHARE && !is_grace).then(|| {
        // Only while calls are waiting is the rate the server's limit, and not what was offered.
        let is_at_limit = is_cause || evidence.is_closed_loop();
        let rate = is_at_limit.then(|| evidence.achieved_rate());
        FindingKind::Throttled { is_cause, rate, window_s: period_s(evidence.readings) }
            .against(share, MAX_FAILED_SHARE)
    })
}

/// A closed loop sends nothing during an outage, so its latencies hardly show one. It is judged by
/// what evenly spaced calls would have waited.
fn outage(evidence: &Evidence, is_saturated: bool) -> Option<Finding> {
    let (outages, limit_s) = (evidence.outages, evidence.plan.max_latency_s);
    let wait_ns = outages.mean_wait_ns(evidence.length_ns());
    let is_cause = match is_saturated {
        true => wait_ns >= evidence.all.latency.mean_ns() * LEAST_SHARE_OF_OUTAGES,
        false => evidence.is_closed_loop() && wait_ns > limit_s * 1e9,
    };
    // Less than a stall in all is ordinary jitter, also in a brief trial.
    (is_cause && outages.length_ns >= STALL_NS).then(|| {
        let (total_s, period_s) = (outages.length_ns as f64 / 1e9, period_s(evidence.readings));
        FindingKind::Outage { total_s, period_s }.against(wait_ns / 1e9, limit_s)
    })
}
