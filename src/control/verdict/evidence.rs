//! What a window is judged on, and the limits that apply to it and to each rank in it.

use crate::data::units::{count_text, percent_text};
use crate::data::{ClientLoad, Counts, Interval, OpRecord, Pace, PerOp, TrialEnd, TrialPlan};

/// A mean lag above this makes a trial generator-limited if it is also half of the mean latency.
const MAX_LAG_NS: f64 = 1e6;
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
pub const FULL_LINK_SHARE: f64 = 0.9;
/// SPEC SFS's limit.
pub const MAX_FAILED_SHARE: f64 = 0.01;

pub const MORE_CLIENT: &str = "give wbgen more cores (--threads, --cpus) or more hosts";
pub const MORE_BUFFER: &str = "raise net.core.rmem_max and net.core.wmem_max, add --connections, \
                               or use TCP; under --io xdp, add --threads";

/// All that is known about a measured window.
pub struct Evidence<'a> {
    pub pace: Pace,
    pub plan: &'a TrialPlan,
    pub mix: &'a PerOp<f64>,
    pub window: &'a Interval,
    /// In order. They may reach beyond the window.
    pub stretches: &'a [Interval],
    /// The window's total.
    pub all: &'a OpRecord,
    pub end: &'a TrialEnd,
}

impl Evidence<'_> {
    pub fn length_ns(&self) -> f64 {
        (self.window.end_ns - self.window.start_ns).max(1) as f64
    }

    pub fn busy_share(&self) -> f64 {
        self.highest_share(&self.window.busy_ns)
    }

    pub fn behind_share(&self) -> f64 {
        self.highest_share(&self.window.behind_ns)
    }

    /// Of the window's length.
    pub fn highest_share<'t>(&self, times_ns: impl IntoIterator<Item = &'t u64>) -> f64 {
        (times_ns.into_iter().max().copied().unwrap_or(0) as f64 / self.length_ns()).min(1.0)
    }

    /// What is wrong with workers of these shares, if they held the load back.
    pub fn slow_worker(&self, busy_share: f64, behind_share: f64) -> Option<String> {
        let never_rests = self.is_closed_loop() && busy_share > MAX_BUSY_SHARE;
        let limit = if never_rests { MAX_BEHIND_SHARE_IF_BUSY } else { MAX_BEHIND_SHARE };
        (behind_share > limit).then(|| {
            format!(
                "a worker was busy {} of the time, and behind with the server's replies for {}; \
                 {MORE_CLIENT}, and keep other programs off its cores",
                percent_text(busy_share),
                percent_text(behind_share)
            )
        })
    }

    pub fn share_of_calls(&self, calls: u64) -> f64 {
        calls as f64 / self.window.scheduled.max(1) as f64
    }

    pub fn is_closed_loop(&self) -> bool {
        self.pace.rate().is_none()
    }
}

pub fn troubled(counts: &Counts) -> u64 {
    counts.lost() + counts.retransmitted
}

fn calls_in_qdisc_drops(client: &ClientLoad) -> u64 {
    (client.qdisc_drops.unwrap_or(0) as f64 * client.calls_per_packet.unwrap_or(1.0)) as u64
}

/// Whether the client itself lost half of the calls that were lost or sent again.
pub fn are_losses_own(counts: &Counts, client: &ClientLoad) -> bool {
    let drops = [client.socket_drops, Some(calls_in_qdisc_drops(client)), client.fill_ring_misses];
    let own = drops.into_iter().flatten().fold(counts.send_errors, u64::saturating_add);
    own >= troubled(counts).div_ceil(2)
}

/// Where on the client the losses were, with the remedy.
pub fn own_losses_text(counts: &Counts, client: &ClientLoad) -> String {
    let in_sockets = counts.send_errors + client.socket_drops.unwrap_or(0);
    match (client.qdisc_drops.unwrap_or(0), client.fill_ring_misses.unwrap_or(0)) {
        (drops, _) if calls_in_qdisc_drops(client) > in_sockets => qdisc_text(drops),
        (_, misses) if misses > in_sockets => format!(
            "the card found no free AF_XDP frame for a reply {} times; add --threads, on idle cores",
            count_text(misses)
        ),
        _ => format!(
            "this machine refused to send {} calls and dropped {} replies; {MORE_BUFFER}",
            count_text(counts.send_errors),
            count_text(client.socket_drops.unwrap_or(0))
        ),
    }
}

/// Says so if the client's queueing discipline dropped enough to slow its connections down.
pub fn throttling(counts: &Counts, client: &ClientLoad) -> Option<String> {
    let matters = calls_in_qdisc_drops(client) as f64 > counts.ok as f64 * MAX_QDISC_DROP_SHARE;
    client.qdisc_drops.filter(|_| matters).map(qdisc_text)
}

fn qdisc_text(drops: u64) -> String {
    format!(
        "this machine's queueing discipline dropped {} packets; lift the limit that `tc -s qdisc` \
         shows, or use a faster link or more hosts",
        count_text(drops)
    )
}

pub struct Limit {
    pub name: String,
    pub flag: &'static str,
    pub limit_ns: f64,
    pub latency_ns: f64,
    pub lag_ns: f64,
}

impl Limit {
    pub fn on_mean(plan: &TrialPlan, latency_ns: f64, lag_ns: f64) -> Limit {
        let limit_ns = plan.max_latency_s * 1e9;
        Limit { name: "mean".into(), flag: "--max-latency", limit_ns, latency_ns, lag_ns }
    }

    pub fn is_crossed(&self) -> bool {
        self.latency_ns > self.limit_ns
    }

    pub fn is_mostly_lag(&self) -> bool {
        self.lag_ns > MAX_LAG_NS && self.lag_ns >= self.latency_ns / 2.0
    }

    pub fn is_crossed_by_lag(&self) -> bool {
        self.is_crossed()
            && self.latency_ns - self.lag_ns <= self.limit_ns
            && self.lag_ns >= self.limit_ns * DECISIVE_LAG_SHARE
    }
}
