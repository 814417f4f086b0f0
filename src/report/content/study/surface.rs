//! A response surface: its extremes, its samples and its heat maps.

use super::words::{MetricFormat, levels_text, samples_table};
use super::{Findings, pictures};
use crate::data::units::percent_text;
use crate::data::{Factor, Fit, Levels, Outcome, Sample, Study};
use crate::report::chart::Picture;
use crate::report::elements::block::{Block, fact};
use crate::study::combinations;

const MAX_MAPS: usize = 12;
const MAX_CELLS: usize = 2500;

pub(super) fn findings(study: &Study) -> Option<Findings> {
    let (plan, metric) = (&study.plan, study.plan.main_metric());
    let by_value = |a: &&Sample, b: &&Sample| a.value.total_cmp(&b.value);
    let at = |sample: &Sample| {
        let kind = if sample.measured { "" } else { ", predicted" };
        format!(
            "{} ({}{kind})",
            MetricFormat::of(plan, metric).full(sample.value),
            levels_text(plan, &sample.factors)
        )
    };
    let (least, most) =
        (study.samples.iter().min_by(by_value)?, study.samples.iter().max_by(by_value)?);
    let mut in_order: Vec<&Sample> = study.samples.iter().collect();
    let place = |it: &Factor, at: &Levels| {
        it.levels.iter().position(|level| Some(level) == at.get(&it.name))
    };
    in_order.sort_by_cached_key(|sample| {
        Vec::from_iter(plan.factors.iter().map(|it| place(it, &sample.factors)))
    });
    let maps = plan.metrics.iter().flat_map(|metric| heat_maps(study, metric)).take(MAX_MAPS);
    Some(Findings {
        answer: format!("{metric} from {} to {}", at(least), at(most)),
        facts: study.fit.iter().map(|fit| fact("fit", in_words(fit))).collect(),
        details: vec![Block::Pictures(maps.collect()), samples_table(study, in_order.into_iter())],
    })
}

fn in_words(Fit { terms, is_logarithmic, error, left_out_error }: &Fit) -> String {
    let of = if *is_logarithmic { " in the logarithm" } else { "" };
    let errors = error.zip(*left_out_error).map_or(String::new(), |(error, left_out)| {
        format!(
            "; mean error {} on the measured samples, and {} on each when it is left out",
            percent_text(error),
            percent_text(left_out)
        )
    });
    format!("a quadratic{of}, of {terms} terms{errors}")
}

/// The two factors with the most values span a map, and the others' combinations each get one.
fn heat_maps(study: &Study, metric: &str) -> Vec<Picture> {
    let mut factors = study.plan.factors.clone();
    factors.sort_by_key(|factor| std::cmp::Reverse(factor.levels.len()));
    factors.extend(
        (factors.len() == 1).then(|| Factor { name: String::new(), levels: vec![String::new()] }),
    );
    let [rows, columns, rest @ ..] = &factors[..] else { return Vec::new() };
    let slices =
        combinations(rest).ok().filter(|_| rows.levels.len() * columns.levels.len() <= MAX_CELLS);
    let values = || study.samples.iter().filter_map(|sample| sample.metrics.get(metric).copied());
    let (least, most) = (values().fold(f64::MAX, f64::min), values().fold(f64::MIN, f64::max));
    let metric_format = MetricFormat::of(&study.plan, metric);
    let map = |fixed: &Levels| {
        let has = |it: &Sample, name: &str, level: &str| {
            it.factors.get(name).map_or("", |it| it) == level
        };
        let slice: Vec<&Sample> =
            study.samples.iter().filter(|it| fixed.iter().all(|(n, l)| has(it, n, l))).collect();
        let (shapes, height_px) = pictures::heat_map(rows, columns, |row, column| {
            let sample = slice
                .iter()
                .find(|it| has(it, &rows.name, row) && has(it, &columns.name, column))?;
            let value = *sample.metrics.get(metric)?;
            let mark = if !sample.measured {
                "≈"
            } else if sample.outcome != Outcome::Ok {
                "! "
            } else {
                ""
            };
            let shade = if most > least { (value - least) / (most - least) } else { 0.5 };
            Some((shade, format!("{mark}{}", metric_format.narrow(value))))
        });
        let title = fixed.iter().map(|(name, level)| format!("; {name}={level}"));
        Picture {
            title: metric_format.heading(metric) + &title.collect::<String>(),
            height_px,
            shapes,
            caption: "darker is higher; ≈ predicted; ! not valid".into(),
        }
    };
    slices.unwrap_or_default().iter().take(MAX_MAPS).map(map).collect()
}
