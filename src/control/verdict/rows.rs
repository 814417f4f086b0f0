//! Builds a window's rows, and judges each against the others of its dimension, since the merged
//! figures can hide one.

use super::client::ClientEvidence;
use super::evidence::{Evidence, LatencyLimit, MAX_FAILED_SHARE, is_beyond_chance};
use crate::data::{
    Counts, Dimension, Finding, FindingKind, RankFigures, Row, RowRecord, Rows, Trouble,
};

/// A row saturates alone if it is beyond a limit, and this many times as slow as most.
pub const ALONE_FACTOR: f64 = 2.0;
/// Within the limits, one is slow at this many times the mean latency of most, ...
const SLOW_FACTOR: f64 = 3.0;
/// ... if that is also this much more. Less can come from which files it has.
const SLOW_BY_S: f64 = 0.001;
/// A mean must stand out by this many standard errors more. Among many exports, some one will
/// always have had a single long call.
const STANDARD_ERRORS: f64 = 3.0;
/// Fewer calls than this say little.
pub const MIN_CALLS: u64 = 30;
/// Of one dimension and one trouble. The rest are marked in their rows.
const MAX_NAMED: usize = 4;

pub struct JudgedRows {
    pub rows: Rows,
    findings: Vec<(Trouble, Finding)>,
}

impl JudgedRows {
    pub fn new(evidence: &Evidence) -> JudgedRows {
        let idle = RowRecord::default();
        let record_of = |row: &Row| evidence.window.rows.get(&row.key).unwrap_or(&idle);
        let (mut rows, mut findings) = (build(evidence), Vec::new());
        for peers in rows.chunk_by_mut(|a, b| a.key.dimension == b.key.dimension) {
            let dimension = peers[0].key.dimension;
            let figures = peers.iter().map(|row| Figures::of(row, record_of(row), evidence));
            let figures = Vec::from_iter(figures);
            let usual = Figures::usual(&figures);
            let (mut found, has_peers) = (Vec::new(), peers.len() > 1);
            for (row, own) in peers.iter_mut().zip(figures) {
                let failing_share = failing_share(&row.counts, evidence).filter(|_| has_peers);
                let failing = failing_share.map(|share| {
                    let kind = FindingKind::RowFailing { dimension };
                    (Trouble::Failing, kind.against(share, MAX_FAILED_SHARE))
                });
                let judge = |(own, usual): (Figures, _)| {
                    own.judge(usual, failing_share, dimension, evidence)
                };
                let standing = own.zip(usual).and_then(judge).or(failing);
                let is_saturated = matches!(standing, Some((Trouble::Saturated, _)));
                let limited = own_client_limit(row, record_of(row), is_saturated, evidence);
                if let Some((trouble, finding)) = limited.or(standing) {
                    row.trouble = Some(trouble);
                    found.push((row.latency_us.mean, trouble, finding.about(row.subject())));
                }
            }
            findings.extend(name_the_slowest(found, dimension));
        }
        JudgedRows { rows: Rows(rows), findings }
    }

    pub fn findings(&self, trouble: Trouble) -> Vec<Finding> {
        let of_trouble = self.findings.iter().filter(|(other, _)| *other == trouble);
        of_trouble.map(|(_, finding)| finding.clone()).collect()
    }
}

fn build(evidence: &Evidence) -> Vec<Row> {
    let (window, idle) = (evidence.window, RowRecord::default());
    // The workers of all ranks stand in one list, in the order of the ranks.
    let (mut busy_ns, mut behind_ns) = (window.busy_ns.iter(), window.behind_ns.iter());
    let rows = evidence.end.rows.iter().map(|(key, facts)| {
        let record = window.rows.get(key).unwrap_or(&idle);
        Row {
            key: key.clone(),
            connections: facts.connections,
            files: facts.files,
            share: facts.share.filter(|_| !key.dimension.traits().has_like_loads),
            counts: record.counts,
            bytes: record.bytes,
            achieved_rate: record.arrived_ok as f64 * 1e9 / evidence.length_ns(),
            latency_us: (&record.latency).into(),
            histogram: (key.dimension == Dimension::Part).then(|| record.latency.clone()),
            is_partial: false,
            trouble: None,
            rank: facts.rank.as_ref().map(|facts| RankFigures {
                facts: facts.clone(),
                mean_lag_us: record.mean_lag_ns() / 1e3,
                busy_share: evidence.highest_share(busy_ns.by_ref().take(facts.cpus.len())),
                behind_share: evidence.highest_share(behind_ns.by_ref().take(facts.cpus.len())),
            }),
        }
    });
    rows.collect()
}

/// The share of a row's calls that did not succeed, if that is too much. Where all calls together
/// fail too often, only a row that fares much worse is named.
fn failing_share(counts: &Counts, evidence: &Evidence) -> Option<f64> {
    let bad = |counts: &Counts| counts.failed - counts.vanished + counts.lost();
    let (all, own) = (&evidence.all.counts, bad(counts));
    let others = all.resolved().saturating_sub(counts.resolved()).max(1);
    let of_others = bad(all).saturating_sub(own) as f64 / others as f64;
    let limit = match evidence.share_of_calls(bad(all)) < MAX_FAILED_SHARE {
        true => MAX_FAILED_SHARE,
        false => MAX_FAILED_SHARE.max(of_others * ALONE_FACTOR),
    };
    let share = own as f64 / counts.resolved().max(1) as f64;
    (share >= limit && is_beyond_chance(own, counts.resolved(), limit)).then_some(share)
}

/// Takes each finding after its row's mean latency.
fn name_the_slowest(
    mut found: Vec<(f64, Trouble, Finding)>,
    dimension: Dimension,
) -> Vec<(Trouble, Finding)> {
    found.sort_by(|a, b| (a.1 as u8).cmp(&(b.1 as u8)).then(b.0.total_cmp(&a.0)));
    let mut named = Vec::new();
    for alike in found.chunk_by(|a, b| a.1 == b.1) {
        let trouble = alike[0].1;
        named.extend(alike.iter().take(MAX_NAMED).map(|it| (trouble, it.2.clone())));
        if let unnamed @ 1.. = alike.len().saturating_sub(MAX_NAMED) {
            named.push((trouble, FindingKind::MoreRows { dimension }.with_value(unnamed as f64)));
        }
    }
    named
}

/// Applies the rules on the client to a row that has a client of its own.
fn own_client_limit(
    row: &Row,
    record: &RowRecord,
    is_saturated: bool,
    evidence: &Evidence,
) -> Option<(Trouble, Finding)> {
    let rank = row.rank.as_ref()?;
    let mean = LatencyLimit::on_mean(evidence.plan, record.latency.mean_ns(), record.mean_lag_ns());
    let client = ClientEvidence {
        counts: &record.counts,
        latency: &record.latency,
        latency_limits: vec![mean],
        load: &rank.facts.client,
        busy_share: rank.busy_share,
        behind_share: rank.behind_share,
        is_closed_loop: evidence.is_closed_loop(),
    };
    let first = client.limits(is_saturated || mean.is_crossed()).into_iter().next()?;
    Some((Trouble::GeneratorLimited, first))
}

/// What rows are compared on. wbgen's own lag is left out of the latencies.
#[derive(Clone, Copy)]
struct Figures {
    mean_s: f64,
    /// How much of the mean may be chance.
    doubt_s: f64,
    tail_s: f64,
}

impl Figures {
    /// `None` for a row with too few calls.
    fn of(row: &Row, record: &RowRecord, evidence: &Evidence) -> Option<Figures> {
        let calls = Some(record.counts.resolved()).filter(|&calls| calls >= MIN_CALLS)? as f64;
        let (quantile, lag) = (evidence.plan.max_tail.quantile, &evidence.all.lag);
        let mut tail_lag_ns = lag.quantile_ns(quantile) as f64;
        if row.rank.is_some() {
            // A rank may lag more than the others, and all of that may lie in its slowest calls.
            let extra_ns = (record.mean_lag_ns() - lag.mean_ns()).max(0.0);
            tail_lag_ns += extra_ns / (1.0 - quantile).max(1.0 / calls);
        }
        Some(Figures {
            mean_s: (record.latency.mean_ns() - record.mean_lag_ns()).max(0.0) / 1e9,
            doubt_s: STANDARD_ERRORS * record.latency.stddev_ns() / calls.sqrt() / 1e9,
            tail_s: (record.latency.quantile_ns(quantile) as f64 - tail_lag_ns).max(0.0) / 1e9,
        })
    }

    /// The middle of each figure; of two in the middle, the better one.
    fn usual(all: &[Option<Figures>]) -> Option<Figures> {
        let middle = |figure: fn(&Figures) -> f64| {
            let mut values = Vec::from_iter(all.iter().flatten().map(figure));
            values.sort_by(f64::total_cmp);
            values.get(values.len().checked_sub(1)? / 2).copied()
        };
        Some(Figures {
            mean_s: middle(|figures| figures.mean_s)?,
            doubt_s: 0.0,
            tail_s: middle(|figures| figures.tail_s)?,
        })
    }

    fn judge(
        self,
        usual: Figures,
        failing_share: Option<f64>,
        dimension: Dimension,
        evidence: &Evidence,
    ) -> Option<(Trouble, Finding)> {
        let (plan, tail) = (evidence.plan, evidence.plan.max_tail);
        let latencies = [
            (None, self.mean_s, self.doubt_s, usual.mean_s, plan.max_latency_s),
            (Some(tail.quantile), self.tail_s, 0.0, usual.tail_s, tail.limit_s),
        ];
        for (quantile, own_s, doubt_s, usual_s, limit_s) in latencies {
            if own_s > limit_s.max(usual_s * ALONE_FACTOR + doubt_s) {
                let kind =
                    FindingKind::RowSaturated { dimension, quantile, usual_s, failing_share };
                return Some((Trouble::Saturated, kind.against(own_s, limit_s)));
            }
        }
        let slow_s = (usual.mean_s * SLOW_FACTOR).max(usual.mean_s + SLOW_BY_S) + self.doubt_s;
        (dimension.traits().has_like_loads && failing_share.is_none() && self.mean_s > slow_s).then(
            || {
                let kind = FindingKind::RowSlow { dimension, usual_s: usual.mean_s };
                (Trouble::Slow, kind.against(self.mean_s, slow_s))
            },
        )
    }
}
