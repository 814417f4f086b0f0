//! Studies and measurements for a spreadsheet: one row for each figure.

use super::cells::{as_text, or_blank};
use crate::data::{Levels, Measurement, Study};
use crate::report::Named;
use crate::report::content::study::component_name;

const HEADER: [&str; 11] = [
    "file", "label", "record", "name", "metric", "value", "low", "high", "share", "p_value",
    "outcome",
];

#[derive(Default)]
struct Row<'a> {
    record: &'a str,
    name: String,
    metric: &'a str,
    value: Option<f64>,
    interval: Option<(f64, f64)>,
    share: Option<f64>,
    p_value: Option<f64>,
    outcome: String,
    factors: Option<&'a Levels>,
}

impl<'a> Row<'a> {
    fn new(record: &'a str, name: impl ToString, metric: &'a str, value: f64) -> Row<'a> {
        Row { record, name: name.to_string(), metric, value: Some(value), ..Row::default() }
    }
}

/// With the header. `None` unless every result is a study or a measurement.
pub fn study_rows(results: &[Named]) -> Option<Vec<Vec<String>>> {
    let mut factors: Vec<&String> = Vec::new();
    for factor in results.iter().flat_map(|it| &it.saved.study).flat_map(|it| &it.plan.factors) {
        factors.extend((!factors.contains(&&factor.name)).then_some(&factor.name));
    }
    let header =
        HEADER.map(String::from).into_iter().chain(factors.iter().map(|it| format!("factor:{it}")));
    let mut table = vec![header.collect()];
    for Named { name, saved } in results {
        let rows = saved
            .study
            .as_ref()
            .map(of_study)
            .or(saved.measurement.as_ref().map(of_measurement))?;
        table.extend(rows.into_iter().map(|row| {
            let texts =
                [name, saved.label.as_deref().unwrap_or(""), row.record, &row.name, row.metric];
            let (low, high) = row.interval.unzip();
            let figures = [row.value, low, high, row.share, row.p_value];
            let figures = figures.map(or_blank);
            let level = |name: &&String| {
                row.factors.and_then(|it| it.get(*name)).map_or(String::new(), |it| cell(it))
            };
            texts
                .map(as_text)
                .into_iter()
                .chain(figures)
                .chain([row.outcome.clone()])
                .chain(factors.iter().map(level))
                .collect()
        }));
    }
    Some(table)
}

/// A negative number is no formula.
fn cell(level: &str) -> String {
    if level.parse::<f64>().is_ok_and(f64::is_finite) { level.into() } else { as_text(level) }
}

fn of_study(study: &Study) -> Vec<Row<'_>> {
    let (mut rows, main) = (Vec::new(), study.plan.main_metric());
    for (number, sample) in (1..).zip(&study.samples) {
        rows.extend(
            sample.metrics.iter().map(|(metric, &value)| Row {
                interval: sample
                    .intervals
                    .get(metric)
                    .copied()
                    .or(sample.interval.filter(|_| metric == main)),
                outcome: sample.outcome.to_string(),
                factors: Some(&sample.factors),
                ..Row::new(
                    if sample.measured { "measured" } else { "predicted" },
                    number,
                    metric,
                    value,
                )
            }),
        );
    }
    for screening in &study.screenings {
        rows.extend(screening.effects.iter().map(|it| Row {
            interval: Some((it.low, it.high)),
            share: Some(it.share),
            ..Row::new("effect", &it.factor, &screening.metric, it.effect)
        }));
    }
    for (number, region) in (1..).zip(study.scaling.iter().flat_map(|scaling| &scaling.regions)) {
        let interval = Some((region.from_bytes, region.to_bytes));
        rows.push(Row {
            interval,
            ..Row::new("region", number, "unique-bytes", region.focal_point[0])
        });
    }
    for (number, fall) in (1..).zip(study.scaling.iter().flat_map(|scaling| &scaling.falls)) {
        let interval = Some((fall.low_bytes, fall.high_bytes));
        rows.push(Row { interval, ..Row::new("edge", number, "unique-bytes", fall.edge_bytes) });
    }
    if let Some(coverage) = &study.coverage {
        for (index, metric) in study.plan.metrics.iter().enumerate() {
            let found = coverage.of_metric(index);
            let clustered = coverage.components.iter().zip(found.clusters);
            rows.extend(clustered.map(|(component, cluster)| Row {
                interval: component.reach.get(index).copied(),
                outcome: format!("cluster {}", cluster.saturating_add(1)),
                value: None,
                ..Row::new("component", component_name(study, component), metric, 0.0)
            }));
            rows.extend(found.alone.iter().filter_map(|it| {
                let row = Row::new("alone", study.sources.get(it.source)?, metric, 0.0);
                Some(Row { interval: Some((it.low, it.high)), value: None, ..row })
            }));
        }
    }
    if let Some(comparison) = &study.comparison {
        rows.extend(comparison.ranking.iter().map(|it| Row {
            interval: Some((it.low, it.high)),
            ..Row::new("contender", &it.name, main, it.mean)
        }));
        rows.extend(comparison.pairs.iter().map(|it| Row {
            interval: Some((it.low, it.high)),
            p_value: Some(it.p_value),
            outcome: it.verdict.to_string(),
            ..Row::new("pair", format!("{} less {}", it.better, it.worse), main, it.difference)
        }));
        rows.extend(comparison.pairs.iter().filter_map(|it| {
            let (ratio, name) = (it.ratio?, format!("{} over {}", it.better, it.worse));
            Some(Row {
                interval: Some((ratio.low, ratio.high)),
                p_value: Some(it.p_value),
                outcome: it.verdict.to_string(),
                ..Row::new("ratio", name, main, ratio.value)
            })
        }));
    }
    rows
}

fn of_measurement(measurement: &Measurement) -> Vec<Row<'_>> {
    let mut rows = Vec::from_iter(measurement.estimate.map(|it| Row {
        interval: Some((it.low, it.high)),
        outcome: measurement.outcome.to_string(),
        ..Row::new("mean", "", "value", it.mean)
    }));
    for (number, round) in (1..).zip(&measurement.rounds) {
        let figure = round.work.map_or(("value", round.mean()), |work| ("work", work as f64));
        rows.extend([figure, ("duration_s", round.duration_s)].map(|(metric, value)| Row {
            outcome: if round.used { "used" } else { "unused" }.into(),
            ..Row::new("round", number, metric, value)
        }));
    }
    rows
}
