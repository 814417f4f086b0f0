//! A ranking, and the tests behind it.

use super::Findings;
use super::pictures::{Bar, bars};
use super::words::{MetricFormat, cut_table, number};
use crate::data::{ComparePlan, Comparison, Contender, Difference, Pair, Study};
use crate::report::chart::{Ink, Picture};
use crate::report::elements::block::{Block, Table, fact};
use crate::report::elements::figures::{counted, level};

pub(super) fn findings(study: &Study, plan: &ComparePlan) -> Option<Findings> {
    let (comparison, metric) = (study.comparison.as_ref()?, study.plan.main_metric());
    let metric_format = MetricFormat::of(&study.plan, metric);
    let Comparison { ranking, tests, baseline, regressions, .. } = comparison;
    let direction = if plan.higher_is_better { "higher" } else { "lower" };
    let method = format!(
        "Welch's at {} confidence, corrected for {}; {direction} is better, and {} is too little to matter",
        level(study.plan.confidence),
        counted(*tests as u64, "test"),
        level(plan.margin)
    );
    let mut facts = vec![fact("test", method)];
    facts.extend(
        regressions
            .iter()
            .map(|name| fact("worse", format!("{name}, than the baseline {baseline}"))),
    );
    let caveat =
        "the intervals cover each result's own noise, not what changes from one run to the next";
    facts.extend((!study.sources.is_empty()).then(|| fact("scope", caveat)));
    // A symmetric interval may reach below zero, where no rate or latency lies.
    let floor = if study.plan.nfs_metric(metric).is_some() { 0.0 } else { f64::MIN };
    let interval = |it: &Contender| (it.low.max(floor), it.high);
    let ranks = (1..).zip(ranking).map(|(place, it): (usize, _)| {
        vec![
            format!("{place}. {}", it.name),
            metric_format.bare(it.mean),
            metric_format.range(interval(it)),
        ]
    });
    let means = ranking.iter().map(|it| Bar {
        name: &it.name,
        value: it.mean,
        interval: interval(it),
        ink: Ink::Nth(4),
        text: metric_format.narrow(it.mean),
    });
    let (shapes, height_px) = bars(&means.collect::<Vec<_>>());
    let picture = Picture {
        title: metric_format.heading(metric),
        height_px,
        shapes,
        caption: format!("{direction} is better"),
    };
    let header = ["pair", "difference", "interval", "p", "verdict"].map(String::from).to_vec();
    Some(Findings {
        answer: in_words(comparison, comparison.neighbours().next()?, metric, plan),
        facts,
        details: vec![
            Block::Pictures(vec![picture]),
            Block::Table(Table::new(&["rank", &metric_format.heading(metric), "interval"], ranks)),
            cut_table(
                header,
                comparison.pairs.iter().map(|pair| row(comparison, pair, metric_format)),
            ),
        ],
    })
}

fn p_text(pair: &Pair) -> String {
    if pair.p_value < 1e-4 { "< 0.0001".into() } else { number(pair.p_value) }
}

fn in_words(comparison: &Comparison, top: &Pair, metric: &str, plan: &ComparePlan) -> String {
    let Pair { better, worse, .. } = top;
    let p = if top.p_value < 1e-4 {
        format!("p {}", p_text(top))
    } else {
        format!("p = {}", p_text(top))
    };
    let share = comparison
        .ranking
        .get(1)
        .map(|it| (top.difference / it.mean).abs())
        .filter(|it| it.is_finite());
    let by = share.map_or(String::new(), |share| format!(" by {}%", number(share * 100.0)));
    match top.verdict {
        Difference::Significant => format!("{better} beats {worse} in {metric}{by} ({p})"),
        Difference::Negligible => {
            format!("{better} and {worse} are within {} in {metric}", level(plan.margin))
        }
        Difference::Undecided => {
            format!("no difference in {metric} is shown between {better} and {worse} ({p})")
        }
    }
}

fn row(comparison: &Comparison, pair: &Pair, metric_format: MetricFormat) -> Vec<String> {
    let place = |name: &String| {
        comparison.ranking.iter().position(|it| it.name == *name).map_or(0, |i| i + 1)
    };
    vec![
        format!("{} less {}", place(&pair.better), place(&pair.worse)),
        metric_format.bare(pair.difference),
        metric_format.range((pair.low, pair.high)),
        p_text(pair),
        pair.verdict.to_string(),
    ]
}
