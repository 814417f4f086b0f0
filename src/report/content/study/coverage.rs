//! The components of two screenings, by cluster and as a dendrogram.

use super::words::MetricFormat;
use super::{Findings, pictures};
use crate::data::{Component, Study};
use crate::report::chart::Picture;
use crate::report::elements::block::{Block, Table, fact};
use crate::report::elements::figures::trimmed;

pub fn name(study: &Study, component: &Component) -> String {
    let source = study.sources.get(component.source).map_or("", String::as_str);
    format!("{}: {}", source.trim_end_matches(".json"), component.factor)
}

pub(super) fn findings(study: &Study) -> Option<Findings> {
    let (plan, coverage) = (&study.plan, study.coverage.as_ref()?);
    let alone = study.sources.iter().enumerate().filter_map(|(source, name)| {
        let own = || coverage.components.iter().filter(|it| it.source == source);
        let alone =
            Some(own().filter(|it| coverage.is_exclusive(it)).count()).filter(|&n| n > 0)?;
        Some(format!("{name} alone reaches {alone} of its {} components", own().count()))
    });
    let answer = Some(alone.collect::<Vec<_>>().join("; ")).filter(|text| !text.is_empty());
    let mut components: Vec<&Component> = coverage.components.iter().collect();
    components.sort_by_key(|component| component.cluster);
    let row = |it: &Component| {
        let reach = plan
            .metrics
            .iter()
            .zip(&it.reach)
            .map(|(metric, &ends)| MetricFormat::of(plan, metric).range(ends));
        let whose = if coverage.is_exclusive(it) { "alone" } else { "both" };
        [name(study, it), it.cluster.saturating_add(1).to_string(), whose.into()]
            .into_iter()
            .chain(reach)
            .collect()
    };
    let metrics = plan.metrics.iter().map(|metric| MetricFormat::of(plan, metric).heading(metric));
    let header =
        ["component", "cluster", "reached"].map(String::from).into_iter().chain(metrics).collect();
    let names: Vec<String> = coverage.components.iter().map(|it| name(study, it)).collect();
    let tree = pictures::dendrogram(coverage, &names).map(|(shapes, height_px)| Picture {
        title: "Components by the ranges that they reach".into(),
        height_px,
        shapes,
        caption: "distance in standard deviations; the blue line parts the clusters; ★ only this one reaches it".into(),
    });
    let meaning = format!(
        "join ranges within {} standard deviations of each other",
        trimmed(coverage.cut_height, 2)
    );
    Some(Findings {
        answer: answer.unwrap_or("each reaches what the other does".into()),
        facts: vec![fact("clusters", meaning)],
        details: vec![
            Block::Pictures(tree.into_iter().collect()),
            Block::Table(Table { header, rows: components.into_iter().map(row).collect() }),
        ],
    })
}
