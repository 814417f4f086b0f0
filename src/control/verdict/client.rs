//! Whether the client, and not the server, set the figures. The same rules judge all clients
//! together and each rank by itself.
//!
//! Being busy does not count against a worker: one that takes replies one by one never rests, and
//! could do many times more in batches. What counts is how much piles up before it has caught up.

use super::evidence::{Evidence, LatencyLimit, MAX_FAILED_SHARE};
use crate::data::{ClientLoad, Counts, Finding, FindingKind, Timing};

/// A mean lag above this makes a trial generator-limited if it is also half of the mean latency.
/// Less is within the spread of any network.
pub const MAX_LAG_S: f64 = 50e-6;
/// Lag below this share of a limit is not what makes a trial cross it.
const DECISIVE_LAG_SHARE: f64 = 0.1;
/// A worker that is behind for more of the time sets the pace.
const MAX_BEHIND_SHARE: f64 = 0.5;
/// A closed loop's worker that never rests does so sooner, since most calls may be on the wire.
const MAX_BUSY_SHARE: f64 = 0.95;
const MAX_BEHIND_SHARE_IF_BUSY: f64 = 0.2;
/// Of the replies. TCP slows down at the first drops, so there are never many.
const MAX_QDISC_DROP_SHARE: f64 = 0.001;
/// Framing takes the rest of a link's speed.
const FULL_LINK_SHARE: f64 = 0.9;

/// What is known about one client's window, or about that of all clients.
pub struct ClientEvidence<'a> {
    pub counts: &'a Counts,
    pub latency: &'a Timing,
    /// The one on the mean comes first.
    pub latency_limits: Vec<LatencyLimit>,
    pub load: &'a ClientLoad,
    pub busy_share: f64,
    pub behind_share: f64,
    pub is_closed_loop: bool,
}

impl<'a> ClientEvidence<'a> {
    pub fn of_all(evidence: &Evidence<'a>) -> ClientEvidence<'a> {
        ClientEvidence {
            counts: &evidence.all.counts,
            latency: &evidence.all.latency,
            latency_limits: evidence.latency_limits().into(),
            load: &evidence.end.client,
            busy_share: evidence.busy_share(),
            behind_share: evidence.behind_share(),
            is_closed_loop: evidence.is_closed_loop(),
        }
    }

    /// Each way in which the client held the load back. `is_saturated`: its calls show saturation.
    pub fn limits(&self, is_saturated: bool) -> Vec<Finding> {
        // Only then is the rate what something could bear, and not what was offered.
        let is_pressed = is_saturated || self.is_closed_loop;
        let throttled = || self.throttling(FindingKind::QdiscDrops).filter(|_| is_pressed);
        let findings = [
            self.decisive_lag(),
            self.own_losses(is_saturated).or_else(throttled),
            self.full_link().filter(|_| is_pressed),
            self.slow_worker().filter(|_| is_pressed),
        ];
        findings.into_iter().flatten().collect()
    }

    /// A finding of this kind, if the queueing discipline dropped enough to slow connections down.
    pub fn throttling(&self, kind: FindingKind) -> Option<Finding> {
        let most_calls = self.counts.ok as f64 * MAX_QDISC_DROP_SHARE;
        let packets = self.load.qdisc_drops? as f64;
        (self.calls_in_qdisc_drops() as f64 > most_calls).then(|| kind.with_value(packets))
    }

    fn decisive_lag(&self) -> Option<Finding> {
        let finding = |it: &LatencyLimit, most_lag_s| {
            FindingKind::OwnLag { quantile: it.quantile, latency_s: it.latency_s }
                .against(it.lag_s, most_lag_s)
        };
        let mean = self.latency_limits.first()?;
        if mean.lag_s > MAX_LAG_S && mean.lag_s >= mean.latency_s / 2.0 {
            return Some(finding(mean, MAX_LAG_S.max(mean.latency_s / 2.0)));
        }
        let crossed = || self.latency_limits.iter().filter(|limit| limit.is_crossed());
        let is_crossed_by_lag = |it: &LatencyLimit| {
            it.latency_s - it.lag_s <= it.limit_s && it.lag_s >= it.limit_s * DECISIVE_LAG_SHARE
        };
        let first = crossed().next().filter(|_| crossed().all(is_crossed_by_lag))?;
        Some(finding(first, first.limit_s * DECISIVE_LAG_SHARE))
    }

    /// Calls lost on this machine, where they are most of the losses and the losses matter.
    fn own_losses(&self, is_saturated: bool) -> Option<Finding> {
        let (counts, load) = (self.counts, self.load);
        let troubled = counts.lost() + counts.retransmitted;
        // Were those calls the slowest, they could make up half of all the waiting.
        let may_explain_latency = troubled > 0
            && troubled as f64 * self.latency.max_ns() as f64 >= self.latency.sum_ns() / 2.0;
        let matters = counts.lost() as f64 / counts.scheduled.max(1) as f64 >= MAX_FAILED_SHARE
            || is_saturated && may_explain_latency;
        let (send_errors, dropped_replies) = (counts.send_errors, load.socket_drops.unwrap_or(0));
        let in_sockets = send_errors.saturating_add(dropped_replies);
        let (in_qdisc, in_ring) = (self.calls_in_qdisc_drops(), load.fill_ring_misses.unwrap_or(0));
        let own = in_sockets.saturating_add(in_qdisc).saturating_add(in_ring);
        (matters && own >= troubled.div_ceil(2)).then(|| {
            if in_qdisc > in_sockets {
                FindingKind::QdiscDrops.with_value(load.qdisc_drops.unwrap_or(0) as f64)
            } else if in_ring > in_sockets {
                FindingKind::FillRingEmpty.with_value(in_ring as f64)
            } else {
                FindingKind::SocketLosses { send_errors, dropped_replies }
                    .with_value(in_sockets as f64)
            }
        })
    }

    fn calls_in_qdisc_drops(&self) -> u64 {
        let ClientLoad { qdisc_drops, calls_per_packet, .. } = self.load;
        (qdisc_drops.unwrap_or(0) as f64 * calls_per_packet.unwrap_or(1.0)) as u64
    }

    fn full_link(&self) -> Option<Finding> {
        let share = self.load.link_share.filter(|&share| share >= FULL_LINK_SHARE)?;
        Some(FindingKind::LinkFull.against(share, FULL_LINK_SHARE))
    }

    fn slow_worker(&self) -> Option<Finding> {
        let ClientEvidence { busy_share, behind_share, .. } = *self;
        let never_rests = self.is_closed_loop && busy_share > MAX_BUSY_SHARE;
        let limit = if never_rests { MAX_BEHIND_SHARE_IF_BUSY } else { MAX_BEHIND_SHARE };
        (behind_share > limit)
            .then(|| FindingKind::WorkerBehind { busy_share }.against(behind_share, limit))
    }
}
