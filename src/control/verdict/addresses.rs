//! Judges each of the server's addresses against the rest, since the merged figures can hide one.

use std::net::SocketAddr;

use super::evidence::{Evidence, MAX_FAILED_SHARE};
use crate::data::units::{count_text, percent_text, time_text};
use crate::data::{AddressRow, PartRecord, Trouble};

/// An address saturates alone if it is beyond a limit, and this many times as slow as most.
const ALONE_FACTOR: f64 = 2.0;
/// Within the limits, an address is slow at this many times the mean latency of most, ...
const SLOW_FACTOR: f64 = 3.0;
/// ... if that is also this much more. Less can come from which files it has.
const SLOW_BY_NS: f64 = 1e6;
/// Fewer calls than this say little.
const MIN_CALLS: u64 = 30;
const MAX_UNEVEN_SHARE: f64 = 0.1;
/// The rest are marked in their rows.
const MAX_NAMED: usize = 4;

struct Finding {
    address: SocketAddr,
    trouble: Trouble,
    text: String,
}

/// What an address is compared on. wbgen's own lag is left out of the latencies.
struct Figures {
    mean_ns: f64,
    tail_ns: f64,
    unsuccessful_share: f64,
}

impl Figures {
    fn of(record: &PartRecord, evidence: &Evidence) -> Figures {
        let (calls, quantile) = (record.counts.resolved(), evidence.plan.max_tail.quantile);
        let tail_ns = record.latency.quantile_ns(quantile);
        Figures {
            mean_ns: (record.latency.sum_ns() - record.lag_sum_ns).max(0.0) / calls as f64,
            tail_ns: tail_ns.saturating_sub(evidence.all.lag.quantile_ns(quantile)) as f64,
            unsuccessful_share: (record.counts.failed + record.counts.lost()) as f64 / calls as f64,
        }
    }

    /// The middle of each figure; of two in the middle, the better one.
    fn usual(all: &[(SocketAddr, Figures)]) -> Option<Figures> {
        let middle = |figure: fn(&Figures) -> f64| {
            let mut values: Vec<f64> = all.iter().map(|(_, figures)| figure(figures)).collect();
            values.sort_by(f64::total_cmp);
            values.get(values.len().checked_sub(1)? / 2).copied()
        };
        Some(Figures {
            mean_ns: middle(|figures| figures.mean_ns)?,
            tail_ns: middle(|figures| figures.tail_ns)?,
            unsuccessful_share: middle(|figures| figures.unsuccessful_share)?,
        })
    }

    fn trouble(&self, usual: &Figures, evidence: &Evidence) -> Option<(Trouble, String)> {
        let against = |name: &str, own_ns, usual_ns| {
            format!(
                "its {name} latency is {} against the usual {}",
                time_text(own_ns),
                time_text(usual_ns)
            )
        };
        let (tail, share) = (evidence.plan.max_tail, self.unsuccessful_share);
        let limits = [
            ("mean".into(), self.mean_ns, usual.mean_ns, evidence.plan.max_latency_s),
            (
                format!("p{}", (tail.quantile * 100.0) as f32),
                self.tail_ns,
                usual.tail_ns,
                tail.limit_s,
            ),
        ];
        let crossed = limits.iter().find(|(_, own_ns, usual_ns, limit_s)| {
            *own_ns > (limit_s * 1e9).max(usual_ns * ALONE_FACTOR)
        });
        let failures = format!("{} of its calls did not succeed", percent_text(share));
        let is_failing =
            share >= MAX_FAILED_SHARE && usual.unsuccessful_share < MAX_FAILED_SHARE / 10.0;
        if let Some((name, own_ns, usual_ns, limit_s)) = crossed {
            let (latency, limit) = (against(name, *own_ns, *usual_ns), time_text(limit_s * 1e9));
            let also = if is_failing { format!(", and {failures}") } else { String::new() };
            Some((Trouble::Saturated, format!("{latency} and a limit of {limit}{also}")))
        } else if is_failing {
            Some((Trouble::Failing, failures))
        } else {
            (self.mean_ns > (usual.mean_ns * SLOW_FACTOR).max(usual.mean_ns + SLOW_BY_NS))
                .then(|| (Trouble::Slow, against("mean", self.mean_ns, usual.mean_ns)))
        }
    }
}

/// The slowest address comes first.
fn findings(evidence: &Evidence) -> Vec<Finding> {
    let judged =
        evidence.window.addresses.iter().filter(|(_, it)| it.counts.resolved() >= MIN_CALLS);
    let mut all: Vec<_> =
        judged.map(|(&address, it)| (address, Figures::of(it, evidence))).collect();
    all.sort_by(|a, b| b.1.mean_ns.total_cmp(&a.1.mean_ns));
    let Some(usual) = Figures::usual(&all) else { return Vec::new() };
    let finding = |(address, figures): (SocketAddr, Figures)| {
        let (trouble, text) = figures.trouble(&usual, evidence)?;
        Some(Finding { address, trouble, text })
    };
    all.into_iter().filter_map(finding).collect()
}

pub fn rows(evidence: &Evidence) -> Vec<AddressRow> {
    let (findings, idle) = (findings(evidence), PartRecord::default());
    let row = |(&address, &connections)| {
        let record = evidence.window.addresses.get(&address).unwrap_or(&idle);
        AddressRow {
            address,
            connections,
            counts: record.counts,
            bytes: record.bytes,
            achieved_rate: record.arrived_ok as f64 * 1e9 / evidence.length_ns(),
            latency_us: (&record.latency).into(),
            trouble: findings.iter().find(|it| it.address == address).map(|it| it.trouble),
        }
    };
    evidence.end.connections_by_address.iter().map(row).collect()
}

/// Names the addresses that have one of `troubles`.
pub fn reasons(evidence: &Evidence, troubles: &[Trouble]) -> Vec<String> {
    let mut findings = findings(evidence);
    findings.retain(|finding| troubles.contains(&finding.trouble));
    let unnamed = findings.split_off(findings.len().min(MAX_NAMED));
    let named = findings.into_iter().map(|Finding { address, trouble, text }| {
        format!("{address} is {trouble}: {text}; look at that node and the path to it")
    });
    let more = (!unnamed.is_empty())
        .then(|| format!("the table of addresses marks {} more", unnamed.len()));
    named.chain(more).collect()
}

/// Says so if some address was offered much more or less than an equal share.
pub fn unevenness(evidence: &Evidence) -> Option<String> {
    let rows = rows(evidence);
    let equal = evidence.window.scheduled as f64 / rows.len() as f64;
    let gap = |row: &AddressRow| (row.counts.scheduled as f64 - equal).abs();
    let furthest = rows.iter().max_by(|a, b| gap(a).total_cmp(&gap(b)))?;
    let by_chance = 4.0 * equal.sqrt();
    (gap(furthest) > by_chance.max(equal * MAX_UNEVEN_SHARE)).then(|| {
        format!(
            "the addresses got unequal loads: {} calls were for {}, where an equal share is {}; a \
             file's data stays on one address, so give more --files or a flatter popularity, and \
             leave --connections to wbgen",
            count_text(furthest.counts.scheduled),
            furthest.address,
            count_text(equal.round() as u64)
        )
    })
}
