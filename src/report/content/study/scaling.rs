//! A self-scaling evaluation's regions and curves, and the predictions made from them.

use strum::VariantArray;

use super::Findings;
use super::words::{MetricFormat, cut_table, level_text, levels_text, number, parameter_text};
use crate::data::Parameter::{self, UniqueBytes};
use crate::data::units::percent_text;
use crate::data::{Sample, Scaling, ScalingCurve, ScalingRegion, Study, Validation};
use crate::report::chart::{Along, Axis, Chart, Ink, Region, Series, Stroke, Unit, dot};
use crate::report::elements::block::{Block, Table, fact};
use crate::report::elements::figures::counted;

const SHORT_NAMES: [&str; 5] = ["bytes", "size", "reads", "sequential", "concurrency"];

fn bytes(value: f64) -> String {
    parameter_text(UniqueBytes, value)
}

pub(super) fn findings(study: &Study) -> Option<Findings> {
    let (scaling, metric) = (study.scaling.as_ref()?, study.plan.main_metric());
    let metric_format = MetricFormat::of(&study.plan, metric);
    let (last, earlier) = scaling.regions.split_last()?;
    let steps = earlier.iter().map(|it| {
        format!("{} up to {}, ", metric_format.full(it.focal_throughput), bytes(it.to_bytes))
    });
    let reach = if earlier.is_empty() {
        format!("up to {}", bytes(last.to_bytes))
    } else {
        "beyond".into()
    };
    let regions = counted(scaling.regions.len() as u64, "region");
    let focal = Parameter::VARIANTS.iter().zip(last.focal_point).skip(1);
    let focal: Vec<_> =
        focal.map(|(&it, value)| format!("{it} {}", parameter_text(it, value))).collect();
    let mut facts = vec![fact("focal", focal.join(", "))];
    facts.extend(scaling.validation.iter().map(|Validation { pairs, median_error, p75_error }| {
        let workloads = counted(pairs.len() as u64, "random workload");
        let (median, p75) = (percent_text(*median_error), percent_text(*p75_error));
        fact("error", format!("over {workloads}, half were predicted within {median}, and three in four within {p75}"))
    }));
    let heading = metric_format.heading(metric);
    Some(Findings {
        answer: format!(
            "{regions}: {}{} {reach}",
            steps.collect::<String>(),
            metric_format.full(last.focal_throughput)
        ),
        facts,
        details: [
            vec![Block::Charts(charts(scaling, &heading))],
            tables(scaling, metric_format, &heading),
        ]
        .concat(),
    })
}

fn region_name(region: &ScalingRegion) -> String {
    format!("at {}", bytes(region.focal_point[0]))
}

fn curve_of(region: &ScalingRegion, parameter: Parameter) -> Option<&ScalingCurve> {
    region.curves.iter().find(|curve| curve.parameter == parameter)
}

fn tables(scaling: &Scaling, metric_format: MetricFormat, heading: &str) -> Vec<Block> {
    let along_bytes =
        scaling.unique_bytes.points.iter().map(|&(at, it)| vec![bytes(at), metric_format.bare(it)]);
    let mut tables =
        vec![Block::Table(Table::new(&[&UniqueBytes.to_string(), heading], along_bytes))];
    for &parameter in &Parameter::VARIANTS[1..] {
        let curves: Vec<_> =
            scaling.regions.iter().filter_map(|it| curve_of(it, parameter)).collect();
        let row = |(i, &(value, _)): (usize, &(f64, f64))| {
            let figures =
                curves.iter().filter_map(|curve| Some(metric_format.bare(curve.points.get(i)?.1)));
            [parameter_text(parameter, value)].into_iter().chain(figures).collect()
        };
        let header =
            [parameter.to_string()].into_iter().chain(scaling.regions.iter().map(region_name));
        let rows = curves.iter().take(1).flat_map(|curve| curve.points.iter().enumerate()).map(row);
        tables.push(cut_table(header.collect(), rows));
    }
    tables
}

fn charts(scaling: &Scaling, heading: &str) -> Vec<Chart> {
    let line = |name: &str, ink, curve: &ScalingCurve| {
        Series::new(name, ink, Stroke::LineAndDots, curve.points.iter().map(|&(x, y)| dot(x, y)))
    };
    let inked = || scaling.regions.iter().enumerate().map(|(n, region)| (Ink::Nth(n), region));
    let chart = |parameter: Parameter| {
        let unit = match parameter {
            _ if parameter.is_bytes() => Unit::Bytes,
            _ if parameter.is_fraction() => Unit::Fraction,
            _ => Unit::Count,
        };
        let of_region = |(ink, it)| Some(line(&region_name(it), ink, curve_of(it, parameter)?));
        let (x, y) = (Axis::new(&parameter.to_string(), unit), Axis::new(heading, Unit::Plain));
        Chart::new(
            &format!("Throughput by {parameter}"),
            x,
            y,
            inked().filter_map(of_region).collect(),
        )
    };
    let mut charts: Vec<Chart> = Parameter::VARIANTS.iter().copied().map(chart).collect();
    charts[0].series = vec![line("", Ink::Nth(5), &scaling.unique_bytes)];
    let shaded = |(ink, it): (Ink, &ScalingRegion)| Region {
        name: format!("region with its focal point {}", region_name(it)),
        ink,
        along: Along::X,
        from: it.from_bytes,
        to: it.to_bytes,
    };
    charts[0].regions = inked().map(shaded).collect();
    charts.extend(scaling.validation.iter().map(|Validation { pairs, .. }| {
        let most = pairs.iter().map(|pair| pair.0).fold(0.0, f64::max);
        let exact = Series::new(
            "exact",
            Ink::Grey,
            Stroke::Dashes,
            [dot(0.0, 0.0), dot(most, most)].into_iter(),
        );
        let dots = Series::new(
            "random workloads",
            Ink::Nth(0),
            Stroke::Dots,
            pairs.iter().map(|&(x, y)| dot(x, y)),
        );
        let axis = |what: &str| Axis::new(&format!("{what} {heading}"), Unit::Plain);
        Chart::new(
            "Predicted against measured",
            axis("measured"),
            axis("predicted"),
            vec![exact, dots],
        )
    }));
    charts
}

pub(super) fn predictions(study: &Study) -> Option<Findings> {
    let (plan, first) = (&study.plan, study.samples.first()?);
    let metric_format = MetricFormat::of(plan, plan.main_metric());
    let ratios = || study.samples.iter().filter_map(|sample| sample.metrics.get("ratio").copied());
    let span = |values: Vec<f64>, text: &dyn Fn(f64) -> String| {
        let (least, most) =
            values.iter().fold((f64::MAX, f64::MIN), |ends, &it| (ends.0.min(it), ends.1.max(it)));
        if least == most { text(most) } else { format!("{} to {}", number(least), text(most)) }
    };
    let answer = match &study.sources[..] {
        [a, b] => format!("{b} is predicted at {} times {a}", span(ratios().collect(), &number)),
        _ => format!(
            "predicted {}",
            span(study.samples.iter().map(|it| it.value).collect(), &|it| metric_format.full(it))
        ),
    };
    let columns: Vec<String> =
        study.sources.iter().cloned().chain(ratios().next().map(|_| "ratio".into())).collect();
    let row = |sample: &Sample| {
        let figures =
            columns.iter().filter_map(|column| Some(number(*sample.metrics.get(column)?)));
        plan.factors.iter().map(|it| level_text(plan, it, &sample.factors)).chain(figures).collect()
    };
    let header = SHORT_NAMES.map(String::from).into_iter().chain(columns.clone()).collect();
    let only =
        (study.samples.len() == 1).then(|| fact("workload", levels_text(plan, &first.factors)));
    Some(Findings {
        answer,
        facts: only
            .into_iter()
            .chain(metric_format.unit().map(|unit| fact("unit", unit)))
            .collect(),
        details: vec![cut_table(header, study.samples.iter().map(row))],
    })
}
