//! The predictions made from one or two self-scaling evaluations.

use super::Findings;
use super::words::{MetricFormat, cut_table, level_text, number};
use crate::data::{Factor, Sample, Study};
use crate::report::elements::block::fact;

const SHORT_NAMES: [&str; 5] = ["bytes", "size", "reads", "sequential", "concurrency"];

pub(super) fn findings(study: &Study) -> Option<Findings> {
    let (plan, first) = (&study.plan, study.samples.first()?);
    let metric_format = MetricFormat::of(plan, plan.main_metric());
    let has_ratio = first.metrics.contains_key("ratio") && study.sources.len() == 2;
    let columns: Vec<String> =
        study.sources.iter().cloned().chain(has_ratio.then(|| "ratio".into())).collect();
    // The last column is the answer.
    let answers = columns.last()?;
    let interval = |sample: &Sample| {
        sample.intervals.get(answers).map(|it| format!("{} to {}", number(it.0), number(it.1)))
    };
    let figures = || study.samples.iter().filter_map(|it| it.metrics.get(answers).copied());
    let (least, most) = (figures().fold(f64::MAX, f64::min), figures().fold(f64::MIN, f64::max));
    let from = if least == most { String::new() } else { format!("{} to ", number(least)) };
    let answer = match &study.sources[..] {
        [a, b] => format!("{b} is predicted at {from}{} times {a}", number(most)),
        _ => format!("predicted {from}{}", metric_format.full(most)),
    };
    let only_interval = interval(first).filter(|_| study.samples.len() == 1);

    let (varied, fixed): (Vec<_>, Vec<_>) =
        plan.factors.iter().zip(SHORT_NAMES).partition(|(factor, _)| factor.levels.len() > 1);
    let setting =
        |(it, _): &(&Factor, _)| format!("{}={}", it.name, level_text(plan, it, &first.factors));
    let workload = Vec::from_iter(fixed.iter().map(setting)).join(", ");
    let row = |sample: &Sample| {
        let levels = varied.iter().map(|it| level_text(plan, it.0, &sample.factors));
        let figures = columns.iter().filter_map(|it| Some(number(*sample.metrics.get(it)?)));
        levels.chain(figures).chain(interval(sample)).collect()
    };
    let header = varied.iter().map(|it| it.1.to_string()).chain(columns.clone());
    let header = header.chain(interval(first).map(|_| "interval".into())).collect();
    Some(Findings {
        answer: answer + &only_interval.map_or(String::new(), |it| format!(" ({it})")),
        facts: (!fixed.is_empty())
            .then(|| fact("workload", workload))
            .into_iter()
            .chain(metric_format.unit().map(|unit| fact("unit", unit)))
            .collect(),
        details: vec![cut_table(header, study.samples.iter().map(row))],
    })
}
