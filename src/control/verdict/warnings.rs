//! What a reader should know about a window, although it did not decide the verdict.

use super::client::{ClientEvidence, MAX_LAG_S};
use super::evidence::Evidence;
use super::{connections, rdma, sessions};
use crate::data::{Dimension, Finding, FindingKind, Pace, Row, Rows, TrialPlan, Verdict};

/// A resource of the client that is used above this share is close to being the bottleneck.
const NEAR_LIMIT_SHARE: f64 = 0.8;
/// Stolen time comes in long pauses, so far less of it does harm.
const STEAL_SHARE: f64 = 0.1;
const BEHIND_SHARE: f64 = 0.25;
/// Of the mean latency. The lower one holds for a lag that could also decide a verdict.
const LAG_SHARES: [f64; 2] = [0.1, 0.25];
const SHALLOW_SHARE: f64 = 0.5;
const RETRANSMITTED_SHARE: f64 = 0.001;
const MAX_UNEVEN_SHARE: f64 = 0.1;
/// Of the window's length.
const MAX_SKEW_SHARE: f64 = 0.01;

pub fn warnings(evidence: &Evidence, rows: &Rows, verdict: Verdict) -> Vec<Finding> {
    let mut warnings = Vec::from_iter(few_calls_for_tail(evidence));
    if verdict != Verdict::GeneratorLimited {
        if let Some(lag) = lag(evidence) {
            let contested = evidence.end.client.contested_cpu;
            let cause = contested.map(|cpu| FindingKind::CpuContested { is_cause: false, cpu });
            warnings.extend(cause.map(Finding::from).into_iter().chain([lag]));
        }
        warnings.extend(shallow_loop(evidence));
        warnings.extend(ClientEvidence::of_all(evidence).throttling(FindingKind::SomeQdiscDrops));
    }
    if verdict == Verdict::Ok {
        warnings.extend(connections::warning(evidence));
    }
    warnings.extend(sessions::warnings(evidence));
    warnings.extend(rdma::warnings(evidence));
    warnings.extend(figures_above_their_limits(evidence));
    warnings.extend(clock_skew(evidence, rows.of(Dimension::Rank)));
    warnings.extend(uneven_load(evidence, rows.of(Dimension::Address)));
    warnings
}

/// The usual limit on the tail is only a safeguard, so it needs no such care.
fn few_calls_for_tail(evidence: &Evidence) -> Option<Finding> {
    let (tail, calls) = (evidence.plan.max_tail, evidence.all.latency.count() as f64);
    (tail != TrialPlan::default().max_tail && calls < tail.least_calls()).then(|| {
        FindingKind::FewCallsForTail { quantile: tail.quantile }.against(calls, tail.least_calls())
    })
}

fn clock_skew(evidence: &Evidence, ranks: &[Row]) -> Option<Finding> {
    let most_s = evidence.length_ns() / 1e9 * MAX_SKEW_SHARE;
    let skews_s =
        ranks.iter().filter_map(|row| Some((row, row.rank.as_ref()?.facts.skew_us / 1e6)));
    let skewed = Vec::from_iter(skews_s.filter(|&(_, skew_s)| skew_s > most_s));
    let &(row, skew_s) = skewed.iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
    let kind = FindingKind::ClockSkew { other_ranks: skewed.len() - 1 };
    Some(kind.against(skew_s, most_s).about(row.subject()))
}

/// Names the address that was offered much more or less than its share, if there is one.
fn uneven_load(evidence: &Evidence, addresses: &[Row]) -> Option<Finding> {
    let share_of = |row: &Row| evidence.end.rows.get(&row.key)?.share;
    // They add up to more than 1 if a name led the ranks to different addresses.
    let all_shares: f64 = addresses.iter().filter_map(share_of).sum();
    let misses = addresses.iter().filter_map(|row| {
        let due = evidence.window.scheduled as f64 * share_of(row)? / all_shares;
        let allowed = (4.0 * due.sqrt()).max(due * MAX_UNEVEN_SHARE);
        Some(((row.counts.scheduled as f64 - due).abs() - allowed, row, due))
    });
    let (excess, row, due) = misses.max_by(|a, b| a.0.total_cmp(&b.0))?;
    (excess > 0.0).then(|| {
        FindingKind::UnevenAddresses.against(row.counts.scheduled as f64, due).about(row.subject())
    })
}

/// By Little's law. A closed loop's call is due only once there is room to write it.
fn shallow_loop(evidence: &Evidence) -> Option<Finding> {
    let Pace::Closed { depth } = evidence.pace else { return None };
    let in_flight = evidence.all.latency.sum_ns() / evidence.length_ns();
    (evidence.window.scheduled > 0 && in_flight < f64::from(depth) * SHALLOW_SHARE)
        .then(|| FindingKind::ShallowLoop.against(in_flight, depth.into()))
}

fn lag(evidence: &Evidence) -> Option<Finding> {
    let (lag_s, latency_s) =
        (evidence.all.lag.mean_ns() / 1e9, evidence.all.latency.mean_ns() / 1e9);
    let most_s = MAX_LAG_S.clamp(latency_s * LAG_SHARES[0], latency_s * LAG_SHARES[1]);
    (lag_s > most_s).then(|| FindingKind::NotableLag { latency_s }.against(lag_s, most_s))
}

fn figures_above_their_limits(evidence: &Evidence) -> impl Iterator<Item = Finding> {
    let client = &evidence.end.client;
    let count = |count: Option<u64>| count.map(|count| count as f64);
    let most_segments = evidence.window.scheduled.max(1) as f64 * RETRANSMITTED_SHARE;
    let figures = [
        (FindingKind::WorkerBusy, Some(evidence.busy_share()), NEAR_LIMIT_SHARE),
        (FindingKind::WorkerOftenBehind, Some(evidence.behind_share()), BEHIND_SHARE),
        (FindingKind::SoftirqsBusy, client.softirq_share, NEAR_LIMIT_SHARE),
        (FindingKind::CoreStolen, client.steal_share, STEAL_SHARE),
        (FindingKind::LinkBusy, client.link_share, NEAR_LIMIT_SHARE),
        (FindingKind::DroppedReplies, count(client.socket_drops), 0.0),
        (FindingKind::TcpRetransmissions, count(client.tcp_retransmissions), most_segments),
        (FindingKind::HistogramOverflow, Some(evidence.all.latency.overflow() as f64), 0.0),
        (FindingKind::Uncommitted, Some(evidence.end.final_commit.files_left as f64), 0.0),
    ];
    figures.into_iter().filter_map(|(kind, value, limit)| {
        Some(kind.against(value.filter(|&value| value > limit)?, limit))
    })
}
