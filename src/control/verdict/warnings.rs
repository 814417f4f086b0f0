//! What a reader should know about a window, although it did not decide the verdict.

use super::evidence::{Evidence, MORE_BUFFER, MORE_CLIENT, throttling};
use super::{addresses, connections, data, ranks, sessions};
use crate::data::units::{count_text, percent_text, time_text};
use crate::data::{Pace, Verdict};

/// A resource of the client that is used above this share is close to being the bottleneck.
const NEAR_LIMIT_SHARE: f64 = 0.8;
/// Stolen time comes in long pauses, so far less of it does harm.
const STEAL_SHARE: f64 = 0.1;
const BEHIND_SHARE: f64 = 0.25;
const LAG_SHARE: f64 = 0.25;
const SHALLOW_SHARE: f64 = 0.5;
const RETRANSMITTED_SHARE: f64 = 0.001;

pub fn warnings(evidence: &Evidence, verdict: Verdict) -> Vec<String> {
    let mut warnings = data::warnings(evidence);
    if verdict != Verdict::GeneratorLimited {
        warnings.extend(lag(evidence));
        warnings.extend(shallow_loop(evidence));
        warnings.extend(throttling(&evidence.all.counts, &evidence.end.client));
    }
    if verdict == Verdict::Ok {
        warnings.extend(connections::warning(evidence));
    }
    warnings.extend(sessions::warnings(evidence));
    warnings.extend(client_resources(evidence));
    warnings.extend(losses(evidence));
    warnings.extend(ranks::warnings(evidence));
    warnings.extend(addresses::unevenness(evidence));
    warnings.extend(uncommitted(evidence));
    warnings
}

fn uncommitted(evidence: &Evidence) -> Option<String> {
    let files = Some(evidence.end.final_commit.files_left).filter(|&files| files > 0)?;
    Some(format!(
        "the COMMIT after the load failed for {} of the files, so the server may still be writing \
         them during the next trial; look at its log, or raise --timeout",
        count_text(files)
    ))
}

/// By Little's law. A closed loop's call is due only once there is room to write it.
fn shallow_loop(evidence: &Evidence) -> Option<String> {
    let Pace::Closed { depth } = evidence.pace else { return None };
    let in_flight = evidence.all.latency.sum_ns() / evidence.length_ns();
    (evidence.window.scheduled > 0 && in_flight < f64::from(depth) * SHALLOW_SHARE).then(|| {
        format!(
            "on average only {} of the {} calls were in flight, and the latency leaves out the wait \
             of the rest; if the connections were full, lower --depth or add --connections",
            count_text(in_flight.round() as u64),
            count_text(depth.into())
        )
    })
}

fn lag(evidence: &Evidence) -> Option<String> {
    let (lag_ns, latency_ns) = (evidence.all.lag.mean_ns(), evidence.all.latency.mean_ns());
    (lag_ns > latency_ns * LAG_SHARE).then(|| {
        format!(
            "wbgen's own lag makes up {} of the mean latency of {}; the service time leaves it \
             out, and idle cores (--cpus) shrink it",
            time_text(lag_ns),
            time_text(latency_ns)
        )
    })
}

fn client_resources(evidence: &Evidence) -> impl Iterator<Item = String> {
    let client = &evidence.end.client;
    let spread = "spread the network's interrupts over cores that wbgen does not use";
    let dedicate = "use a machine with cores of its own";
    let faster = "use a faster link, or more hosts";
    let resources = [
        (
            Some(evidence.busy_share()),
            NEAR_LIMIT_SHARE,
            "a worker was busy",
            "the time",
            MORE_CLIENT,
        ),
        (
            Some(evidence.behind_share()),
            BEHIND_SHARE,
            "a worker was behind for",
            "the time",
            MORE_CLIENT,
        ),
        (client.softirq_share, NEAR_LIMIT_SHARE, "softirqs took", "a core", spread),
        (client.steal_share, STEAL_SHARE, "the hypervisor took", "a worker's core", dedicate),
        (client.link_share, NEAR_LIMIT_SHARE, "the client's link ran at", "its speed", faster),
    ];
    resources.into_iter().filter_map(|(share, limit, what, whole, remedy)| {
        let share = percent_text(share.filter(|&share| share > limit)?);
        Some(format!("{what} {share} of {whole}; before you raise the load, {remedy}"))
    })
}

fn losses(evidence: &Evidence) -> Vec<String> {
    let client = &evidence.end.client;
    let mut warnings = Vec::new();
    if let Some(drops @ 1..) = client.socket_drops {
        warnings.push(format!("this machine dropped {} replies; {MORE_BUFFER}", count_text(drops)));
    }
    let segments = client.tcp_retransmissions.unwrap_or(0);
    if evidence.share_of_calls(segments) > RETRANSMITTED_SHARE {
        warnings.push(format!(
            "TCP sent {} of its segments again; look for loss on the network",
            count_text(segments)
        ));
    }
    if let overflow @ 1.. = evidence.all.latency.overflow() {
        warnings.push(format!(
            "{} latencies lie beyond the histogram's range, so the highest percentiles are too low",
            count_text(overflow)
        ));
    }
    warnings
}
