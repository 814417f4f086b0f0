//! The components of two screenings, for each metric by cluster and as a dendrogram.

use super::Findings;
use super::pictures::{Leaf, dendrogram};
use super::words::MetricFormat;
use crate::data::{Component, Coverage, MetricCoverage, Study};
use crate::report::chart::{Ink, Picture};
use crate::report::elements::block::{Block, Table, fact};
use crate::report::elements::figures::trimmed;

pub fn name(study: &Study, component: &Component) -> String {
    let source = study.sources.get(component.source).map_or("", String::as_str);
    format!("{}: {}", source.trim_end_matches(".json"), component.factor)
}

pub(super) fn findings(study: &Study) -> Option<Findings> {
    let coverage = study.coverage.as_ref()?;
    let shown = |(index, metric)| Shown {
        study,
        coverage,
        index,
        metric: String::as_str(metric),
        metric_format: MetricFormat::of(&study.plan, metric),
        found: coverage.of_metric(index),
    };
    let all: Vec<Shown> = study.plan.metrics.iter().enumerate().map(shown).collect();
    let meaning = format!(
        "join ranges within {} standard deviations of each other, {}",
        trimmed(coverage.cut_height, 2),
        if coverage.metrics.is_empty() { "over all metrics" } else { "in each metric by itself" }
    );
    let mut facts = Vec::from_iter(all.iter().map(|it| fact("spans", it.spans())));
    facts.push(fact("clusters", meaning));
    let mut details = vec![Block::Pictures(all.iter().filter_map(Shown::tree).collect())];
    details.extend(all.iter().map(Shown::table));
    let answer = all.iter().map(Shown::verdict).collect::<Vec<_>>().join("; ");
    Some(Findings { answer, facts, details })
}

/// One metric's coverage.
struct Shown<'a> {
    study: &'a Study,
    coverage: &'a Coverage,
    index: usize,
    metric: &'a str,
    metric_format: MetricFormat,
    found: MetricCoverage,
}

impl Shown<'_> {
    fn verdict(&self) -> String {
        let alone = self.study.sources.iter().enumerate().filter_map(|(source, name)| {
            let own = self.found.alone.iter().filter(|ground| ground.source == source);
            let ranges = Vec::from_iter(own.map(|it| self.metric_format.range((it.low, it.high))));
            (!ranges.is_empty()).then(|| format!("{name} alone reaches {}", ranges.join(" and ")))
        });
        let alone = Some(alone.collect::<Vec<_>>().join(", and ")).filter(|it| !it.is_empty());
        let text = alone.unwrap_or("neither is shown to reach further than the other".into());
        format!("in {}, {text}", self.metric)
    }

    fn spans(&self) -> String {
        let span = |(name, span)| format!("{} in {name}", self.metric_format.range(span));
        let spans = Vec::from_iter(self.study.sources.iter().zip(self.found.spans).map(span));
        format!("{}: {}", self.metric_format.heading(self.metric), spans.join("; "))
    }

    fn is_exclusive(&self, component: usize) -> bool {
        self.coverage.is_exclusive(component, self.index, &self.found)
    }

    fn table(&self) -> Block {
        let clustered = self.coverage.components.iter().zip(&self.found.clusters);
        let mut components = Vec::from_iter(clustered.enumerate());
        components.sort_by_key(|(_, (_, cluster))| **cluster);
        let row = |(i, (component, cluster)): (usize, (&Component, &usize))| {
            let reach = component.reach.get(self.index).map(|&it| self.metric_format.range(it));
            vec![
                name(self.study, component),
                cluster.saturating_add(1).to_string(),
                if self.is_exclusive(i) { "alone" } else { "both" }.into(),
                reach.unwrap_or_default(),
            ]
        };
        let header = ["component", "cluster", "reached", &self.metric_format.heading(self.metric)];
        Block::Table(Table::new(&header, components.into_iter().map(row)))
    }

    fn tree(&self) -> Option<Picture> {
        let leaf = |(i, component): (usize, &Component)| Leaf {
            name: name(self.study, component),
            ink: Ink::Nth(component.source),
            has_star: self.is_exclusive(i),
        };
        let leaves = Vec::from_iter(self.coverage.components.iter().enumerate().map(leaf));
        let (shapes, height_px) =
            dendrogram(&leaves, &self.found.merges, self.coverage.cut_height)?;
        Some(Picture {
            title: format!("Components by their range of {}", self.metric),
            height_px,
            shapes,
            caption: "distance in standard deviations; the blue line parts the clusters; ★ only this one reaches it".into(),
        })
    }
}
