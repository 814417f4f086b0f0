//! Judges each address, and each export, against the rest, since the merged figures can hide one.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::evidence::{Evidence, MAX_FAILED_SHARE};
use crate::data::finding::saved::untyped;
use crate::data::units::{count_text, percent_text, time_text};
use crate::data::{AddressRow, Consequence, ExportRow, PartRecord, PartRow, Trouble, Verdict};

/// One saturates alone if it is beyond a limit, and this many times as slow as most.
const ALONE_FACTOR: f64 = 2.0;
/// Within the limits, one is slow at this many times the mean latency of most, ...
const SLOW_FACTOR: f64 = 3.0;
/// ... if that is also this much more. Less can come from which files it has.
const SLOW_BY_NS: f64 = 1e6;
/// A mean must stand out by this many standard errors more. Among many exports, some one will
/// always have had a single long call.
const STANDARD_ERRORS: f64 = 3.0;
/// Fewer calls than this say little.
const MIN_CALLS: u64 = 30;
const MAX_UNEVEN_SHARE: f64 = 0.1;
/// The rest are marked in their rows.
const MAX_NAMED: usize = 4;

struct Finding {
    trouble: Trouble,
    text: String,
}

/// What they are compared on. wbgen's own lag is left out of the latencies.
struct Figures {
    mean_ns: f64,
    /// How much of the mean may be chance.
    doubt_ns: f64,
    tail_ns: f64,
    unsuccessful_share: f64,
}

impl Figures {
    fn of(record: &PartRecord, evidence: &Evidence) -> Figures {
        let (calls, quantile) = (record.counts.resolved(), evidence.plan.max_tail.quantile);
        let tail_ns = record.latency.quantile_ns(quantile);
        Figures {
            mean_ns: (record.latency.sum_ns() - record.lag_sum_ns).max(0.0) / calls as f64,
            doubt_ns: STANDARD_ERRORS * record.latency.stddev_ns() / (calls as f64).sqrt(),
            tail_ns: tail_ns.saturating_sub(evidence.all.lag.quantile_ns(quantile)) as f64,
            unsuccessful_share: (record.counts.failed + record.counts.lost()) as f64 / calls as f64,
        }
    }

    /// The middle of each figure; of two in the middle, the better one.
    fn usual<K>(all: &[(K, Figures)]) -> Option<Figures> {
        let middle = |figure: fn(&Figures) -> f64| {
            let mut values: Vec<f64> = all.iter().map(|(_, figures)| figure(figures)).collect();
            values.sort_by(f64::total_cmp);
            values.get(values.len().checked_sub(1)? / 2).copied()
        };
        Some(Figures {
            mean_ns: middle(|figures| figures.mean_ns)?,
            doubt_ns: 0.0,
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
            (
                "mean".into(),
                self.mean_ns,
                usual.mean_ns,
                evidence.plan.max_latency_s,
                self.doubt_ns,
            ),
            (
                format!("p{}", (tail.quantile * 100.0) as f32),
                self.tail_ns,
                usual.tail_ns,
                tail.limit_s,
                0.0,
            ),
        ];
        let crossed = limits.iter().find(|(_, own_ns, usual_ns, limit_s, doubt_ns)| {
            *own_ns > (limit_s * 1e9).max(usual_ns * ALONE_FACTOR + doubt_ns)
        });
        let failures = format!("{} of its calls did not succeed", percent_text(share));
        let is_failing =
            share >= MAX_FAILED_SHARE && usual.unsuccessful_share < MAX_FAILED_SHARE / 10.0;
        if let Some((name, own_ns, usual_ns, limit_s, _)) = crossed {
            let (latency, limit) = (against(name, *own_ns, *usual_ns), time_text(limit_s * 1e9));
            let also = if is_failing { format!(", and {failures}") } else { String::new() };
            Some((Trouble::Saturated, format!("{latency} and a limit of {limit}{also}")))
        } else if is_failing {
            Some((Trouble::Failing, failures))
        } else {
            (self.mean_ns - self.doubt_ns
                > (usual.mean_ns * SLOW_FACTOR).max(usual.mean_ns + SLOW_BY_NS))
            .then(|| (Trouble::Slow, against("mean", self.mean_ns, usual.mean_ns)))
        }
    }
}

/// The slowest comes first.
fn findings<K: Copy>(records: &BTreeMap<K, PartRecord>, evidence: &Evidence) -> Vec<(K, Finding)> {
    let judged = records.iter().filter(|(_, it)| it.counts.resolved() >= MIN_CALLS);
    let mut all: Vec<_> = judged.map(|(&key, it)| (key, Figures::of(it, evidence))).collect();
    all.sort_by(|a, b| b.1.mean_ns.total_cmp(&a.1.mean_ns));
    let Some(usual) = Figures::usual(&all) else { return Vec::new() };
    let finding = |(key, figures): (K, Figures)| {
        let (trouble, text) = figures.trouble(&usual, evidence)?;
        Some((key, Finding { trouble, text }))
    };
    all.into_iter().filter_map(finding).collect()
}

fn trouble_of<K: PartialEq>(key: K, findings: &[(K, Finding)]) -> Option<Trouble> {
    findings.iter().find(|(other, _)| *other == key).map(|(_, finding)| finding.trouble)
}

pub fn address_rows(evidence: &Evidence) -> Vec<AddressRow> {
    let (records, idle) = (&evidence.window.addresses, PartRecord::default());
    let findings = findings(records, evidence);
    let row = |(&address, &connections)| {
        let record = records.get(&address).unwrap_or(&idle);
        AddressRow {
            address,
            connections,
            counts: record.counts,
            bytes: record.bytes,
            achieved_rate: record.arrived_ok as f64 * 1e9 / evidence.length_ns(),
            latency_us: (&record.latency).into(),
            trouble: trouble_of(address, &findings),
        }
    };
    evidence.end.connections_by_address.iter().map(row).collect()
}

pub fn export_rows(evidence: &Evidence) -> Vec<ExportRow> {
    let (records, idle) = (&evidence.window.exports, PartRecord::default());
    let findings = findings(records, evidence);
    let rows = evidence.end.exports.iter().enumerate().map(|(export, facts)| {
        let record = records.get(&export).unwrap_or(&idle);
        ExportRow {
            target: facts.target.clone(),
            files: facts.files,
            counts: record.counts,
            bytes: record.bytes,
            achieved_rate: record.arrived_ok as f64 * 1e9 / evidence.length_ns(),
            latency_us: (&record.latency).into(),
            trouble: trouble_of(export, &findings),
        }
    });
    rows.collect()
}

/// The parts of a blend are meant to differ, so none is judged against the others.
pub fn part_rows(evidence: &Evidence) -> Vec<PartRow> {
    let idle = PartRecord::default();
    let rows = evidence.end.parts.iter().enumerate().map(|(part, facts)| {
        let record = evidence.window.parts.get(&part).unwrap_or(&idle);
        PartRow {
            name: facts.name.clone(),
            share: facts.share,
            files: facts.files,
            counts: record.counts,
            bytes: record.bytes,
            achieved_rate: record.arrived_ok as f64 * 1e9 / evidence.length_ns(),
            latency_us: (&record.latency).into(),
        }
    });
    rows.collect()
}

/// Names the addresses and the exports that have one of `troubles`.
pub fn reasons(evidence: &Evidence, troubles: &[Trouble]) -> Vec<crate::data::Finding> {
    let consequence = if troubles == [Trouble::Saturated] {
        Consequence::Decides(Verdict::Saturated)
    } else {
        Consequence::Remark
    };
    let sentences = |mut found: Vec<(String, Finding)>, table: &str, suspect: &str| {
        found.retain(|(_, finding)| troubles.contains(&finding.trouble));
        let unnamed = found.len().saturating_sub(MAX_NAMED);
        let named = found.into_iter().take(MAX_NAMED).map(|(name, Finding { trouble, text })| {
            format!("{name} is {trouble}: {text}; look at {suspect}")
        });
        let more = (unnamed > 0).then(|| format!("the table of {table} marks {unnamed} more"));
        named.chain(more).map(|text| untyped(&text, consequence)).collect::<Vec<_>>()
    };
    let addresses = findings(&evidence.window.addresses, evidence).into_iter();
    let addresses = addresses.map(|(address, finding)| (address.to_string(), finding));
    let exports = findings(&evidence.window.exports, evidence).into_iter();
    let exports = exports.filter_map(|(export, finding)| {
        Some((evidence.end.exports.get(export)?.target.clone(), finding))
    });
    [
        sentences(addresses.collect(), "addresses", "that node and the path to it"),
        sentences(exports.collect(), "exports", "that volume and the node that holds it"),
    ]
    .concat()
}

/// Each export gets an equal share of the calls, and each of its addresses an equal share of that.
fn due_share(address: &SocketAddr, evidence: &Evidence) -> f64 {
    let exports = &evidence.end.exports;
    if exports.is_empty() {
        return 1.0 / evidence.end.connections_by_address.len() as f64;
    }
    let served = exports.iter().filter(|export| export.addresses.contains(address));
    served.map(|export| 1.0 / (export.addresses.len() * exports.len()) as f64).sum()
}

/// Says so if some address was offered much more or less than its share.
pub fn unevenness(evidence: &Evidence) -> Option<crate::data::Finding> {
    let misses = evidence.end.connections_by_address.keys().map(|address| {
        let calls = evidence.window.addresses.get(address).map_or(0, |it| it.counts.scheduled);
        let due = evidence.window.scheduled as f64 * due_share(address, evidence);
        let by_chance = 4.0 * due.sqrt();
        let excess = (calls as f64 - due).abs() - by_chance.max(due * MAX_UNEVEN_SHARE);
        (excess, address, calls, due)
    });
    let (excess, address, calls, due) = misses.max_by(|a, b| a.0.total_cmp(&b.0))?;
    (excess > 0.0).then(|| {
        format!(
            "the addresses got unequal loads: {} calls were for {address}, where its share is {}; \
             a file's data stays on one address, so give more --files or a flatter popularity, \
             and leave --connections to wbgen",
            count_text(calls),
            count_text(due.round() as u64)
        )
    }).map(|text| untyped(&text, Consequence::Warning))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::{
        Counts, Interval, OpRecord, Pace, PerOp, TimingRecorder, TrialEnd, TrialPlan,
    };

    /// Of an export that had these calls, beside one whose calls took 1 ms.
    fn trouble(calls_by_ms: &[(u64, u64)]) -> Option<Trouble> {
        let record = |calls_by_ms: &[(u64, u64)]| {
            let mut latency = TimingRecorder::default();
            calls_by_ms.iter().for_each(|&(calls, ms)| latency.record(ms * 1_000_000, calls));
            let latency = latency.take();
            let counts = Counts { ok: latency.count(), ..Counts::default() };
            PartRecord { counts, latency, ..PartRecord::default() }
        };
        let records = [(0, record(&[(100, 1)])), (1, record(calls_by_ms))].into();
        let evidence = Evidence {
            pace: Pace::Closed { depth: 1 },
            plan: &TrialPlan::default(),
            mix: &PerOp::default(),
            window: &Interval::default(),
            outages: Default::default(),
            all: &OpRecord::default(),
            end: &TrialEnd::default(),
        };
        trouble_of(1, &findings(&records, &evidence))
    }

    #[test]
    fn one_long_call_convicts_nobody_but_the_same_wait_spread_over_many_does() {
        assert_eq!(trouble(&[(99, 1), (1, 5000)]), None);
        assert_eq!(trouble(&[(50, 1), (50, 100)]), Some(Trouble::Saturated));
        assert_eq!(trouble(&[(50, 1), (50, 20)]), Some(Trouble::Slow));
    }
}
