//! What a report says about several loads that ran at the same time.

use super::{origin, trial, trial_charts};
use crate::data::{Point, Saved, Tenant, Timing, TrialResult};
use crate::report::chart::{Axis, Chart, Ink, Series, Stroke, Unit, dot};
use crate::report::elements::block::{Block, Fact, Table, fact};
use crate::report::elements::figures::{self, micros, narrow_count, rate, share};
use crate::report::elements::section::Section;

/// As many as there are colours.
const MOST_DRAWN: usize = 8;

fn name(tenant: &TrialResult) -> &str {
    tenant.name.as_deref().unwrap_or_default()
}

fn p99_ns(latency: &Timing) -> f64 {
    latency.quantile_ns(0.99) as f64
}

pub fn section(saved: &Saved, sum: &TrialResult) -> Section {
    let tenants = &sum.tenants;
    let brief = |it: &TrialResult| {
        format!("{} {}, p99 {}", name(it), it.verdict, micros(it.all.latency_us.p99))
    };
    let text = Vec::from_iter(tenants.iter().map(brief)).join("; ");
    let findings = tenants.iter().flat_map(|tenant| {
        trial::findings(tenant)
            .into_iter()
            .map(|it| Fact { text: format!("{}: {}", name(tenant), it.text), ..it })
    });
    let plans = saved.tenants.iter().map(|Tenant { name, plan }| {
        let (load, server) = (figures::load(plan).unwrap_or_default(), origin::server(&plan.setup));
        let user = plan.setup.uid.map_or(String::new(), |uid| format!(" as uid {uid}"));
        fact("tenant", format!("{name}: {} on {server}{user}, {load}", plan.workload.name))
    });
    let each = tenants.iter().map(|tenant| Block::Folded {
        summary: format!("The tenant {}", name(tenant)),
        is_open: false,
        blocks: [
            vec![Block::Facts(trial::facts(tenant, trial::offered(tenant)))],
            trial::details(tenant),
        ]
        .concat(),
    });
    Section {
        answer: Some(Block::Answer {
            tone: sum.verdict.into(),
            word: sum.verdict.to_string(),
            text,
        }),
        facts: findings.chain(plans).collect(),
        details: [table(tenants), Block::Charts(charts(tenants))].into_iter().chain(each).collect(),
    }
}

fn table(tenants: &[TrialResult]) -> Block {
    let row = |it: &TrialResult| {
        let (counts, latency) = (it.all.counts, it.all.latency_us);
        vec![
            name(it).into(),
            it.offered_rate.map_or("max".into(), rate),
            rate(it.achieved_rate),
            micros(latency.mean),
            micros(latency.p99),
            narrow_count(counts.scheduled.saturating_sub(counts.ok)),
            it.verdict.to_string(),
        ]
    };
    Block::Table(Table::new(
        &["tenant", "offered", "achieved", "mean", "p99", "not ok", "verdict"],
        tenants.iter().map(row),
    ))
}

fn charts(tenants: &[TrialResult]) -> Vec<Chart> {
    let drawn = || tenants.iter().take(MOST_DRAWN).enumerate().map(|(n, it)| (n, it, Ink::Nth(n)));
    let against_others = drawn().map(|(own, tenant, ink)| {
        let called = tenant.timeline.iter().filter(|point| point.latency.count() > 0);
        let dots = called.map(|point| {
            let others = tenants.iter().enumerate().filter(|&(at, _)| at != own);
            dot(
                others.map(|(_, other)| offered_during(other, point)).sum(),
                p99_ns(&point.latency) / 1e3,
            )
        });
        let (x, y) = (
            Axis::new("calls/s that the others offered", Unit::Plain),
            Axis::new("p99", Unit::Micros),
        );
        let title = format!("The p99 of {} against the others' load", name(tenant));
        Chart::new(&title, x, y, vec![Series::new("", ink, Stroke::Dots, dots)])
    });
    let latencies =
        drawn().map(|(_, it, ink)| trial_charts::latency_over_time(name(it), ink, it, p99_ns));
    let rates = drawn().flat_map(|(_, it, ink)| {
        let offered =
            trial_charts::rate_over_time(&format!("{}, offered", name(it)), ink, it, |point| {
                point.scheduled
            });
        [
            trial_charts::rate_over_time(name(it), ink, it, |point| point.achieved),
            Series { stroke: Stroke::Dashes, ..offered },
        ]
    });
    let latencies =
        Chart { title: "p99 over time".into(), ..trial_charts::latency_chart(latencies.collect()) };
    against_others.chain([latencies, trial_charts::rate_chart(rates.collect())]).collect()
}

/// All tenants' clocks began together.
fn offered_during(tenant: &TrialResult, time: &Point) -> f64 {
    let calls = tenant.timeline.iter().map(|own| {
        let overlap_s = (own.start_s + own.length_s).min(time.start_s + time.length_s)
            - own.start_s.max(time.start_s);
        own.scheduled as f64 * share(overlap_s.max(0.0), own.length_s)
    });
    share(calls.sum(), time.length_s)
}
