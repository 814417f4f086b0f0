//! A self-scaling evaluation's regions and curves.

use strum::VariantArray;

use super::words::{MetricFormat, cut_table, parameter_text};
use super::{Findings, validation};
use crate::data::Parameter::{self, UniqueBytes};
use crate::data::units::percent_text;
use crate::data::{Fall, Scaling, ScalingCurve, ScalingRegion, Study};
use crate::report::chart::{Along, Axis, Chart, Dot, Ink, Region, Series, Stroke, Unit, dot};
use crate::report::elements::block::{Block, Fact, fact};
use crate::report::elements::figures::counted;
use crate::study::scale::{Spot, spot_of};

/// A terminal has no room for more.
const MOST_REGIONS_WITH_INTERVALS: usize = 2;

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
    facts.extend(scaling.falls.iter().map(edge));
    facts.extend(scaling.noise.map(|noise| {
        fact("noise", format!("samples scatter by {} around the curves", percent_text(noise)))
    }));
    facts.extend(scaling.validation.iter().flat_map(validation::facts));
    let heading = metric_format.heading(metric);
    Some(Findings {
        answer: format!(
            "{regions}: {}{} {reach}",
            steps.collect::<String>(),
            metric_format.full(last.focal_throughput)
        ),
        facts,
        details: [
            vec![Block::Charts(charts(study, scaling, &heading))],
            tables(scaling, metric_format, &heading),
            scaling.validation.iter().filter_map(validation::table).collect(),
        ]
        .concat(),
    })
}

fn edge(fall: &Fall) -> Fact {
    let [edge, low, high] = [fall.edge_bytes, fall.low_bytes, fall.high_bytes].map(bytes);
    let lost = percent_text(1.0 - 1.0 / fall.slowdown);
    fact("edge", format!("{edge} ({low} to {high}), beyond which throughput falls by {lost}"))
}

fn region_name(region: &ScalingRegion) -> String {
    format!("at {}", bytes(region.focal_point[0]))
}

fn curve_of(region: &ScalingRegion, parameter: Parameter) -> Option<&ScalingCurve> {
    region.curves.iter().find(|curve| curve.parameter == parameter)
}

fn tables(scaling: &Scaling, metric_format: MetricFormat, heading: &str) -> Vec<Block> {
    let cell = |curve: &ScalingCurve, i: usize| {
        let interval = curve.intervals.get(i).map(|&it| format!(" ({})", metric_format.range(it)));
        let interval = interval.filter(|_| scaling.regions.len() <= MOST_REGIONS_WITH_INTERVALS);
        Some(metric_format.bare(curve.points.get(i)?.1) + &interval.unwrap_or_default())
    };
    let along_bytes = scaling.unique_bytes.points.iter().enumerate().map(|(i, point)| {
        [bytes(point.0)].into_iter().chain(cell(&scaling.unique_bytes, i)).collect()
    });
    let mut tables = vec![cut_table(vec![UniqueBytes.to_string(), heading.into()], along_bytes)];
    for &parameter in &Parameter::VARIANTS[1..] {
        let curves: Vec<_> =
            scaling.regions.iter().filter_map(|it| curve_of(it, parameter)).collect();
        let row = |(i, &(value, _)): (usize, &(f64, f64))| {
            let figures = curves.iter().filter_map(|curve| cell(curve, i));
            [parameter_text(parameter, value)].into_iter().chain(figures).collect()
        };
        let header =
            [parameter.to_string()].into_iter().chain(scaling.regions.iter().map(region_name));
        let rows = curves.iter().take(1).flat_map(|curve| curve.points.iter().enumerate()).map(row);
        tables.push(cut_table(header.collect(), rows));
    }
    tables
}

/// The fitted curve through `focal`, and the samples that lie on it.
fn line(study: &Study, name: &str, ink: Ink, focal: [f64; 5], curve: &ScalingCurve) -> [Series; 2] {
    let fitted = curve.points.iter().enumerate();
    let fitted = fitted.map(|(i, &(x, y))| Dot { x, y, interval: curve.intervals.get(i).copied() });
    let measured = study.measured().filter_map(|sample| {
        let (spot, mut on_curve) = (spot_of(&sample.factors), Spot::from_array(focal));
        on_curve[curve.parameter] = spot[curve.parameter];
        (spot == on_curve).then(|| dot(spot[curve.parameter], sample.value))
    });
    [Series::new(name, ink, Stroke::Line, fitted), Series::new("", ink, Stroke::Crosses, measured)]
}

fn charts(study: &Study, scaling: &Scaling, heading: &str) -> Vec<Chart> {
    let inked = || scaling.regions.iter().enumerate().map(|(n, region)| (Ink::Nth(n), region));
    let chart = |parameter: Parameter| {
        let unit = match parameter {
            _ if parameter.is_bytes() => Unit::Bytes,
            _ if parameter.is_fraction() => Unit::Fraction,
            _ => Unit::Count,
        };
        let of_region = |(ink, it): (Ink, &ScalingRegion)| {
            Some(line(study, &region_name(it), ink, it.focal_point, curve_of(it, parameter)?))
        };
        let (x, y) = (Axis::new(&parameter.to_string(), unit), Axis::new(heading, Unit::Plain));
        Chart::new(
            &format!("Throughput by {parameter}"),
            x,
            y,
            inked().filter_map(of_region).flatten().collect(),
        )
    };
    let mut charts: Vec<Chart> = Parameter::VARIANTS.iter().copied().map(chart).collect();
    let along_bytes =
        |it: &ScalingRegion| line(study, "", Ink::Nth(5), it.focal_point, &scaling.unique_bytes);
    charts[0].series = scaling.regions.iter().take(1).flat_map(along_bytes).collect();
    let shaded = |(ink, it): (Ink, &ScalingRegion)| Region {
        name: format!("region with its focal point {}", region_name(it)),
        ink,
        along: Along::X,
        from: it.from_bytes,
        to: it.to_bytes,
    };
    charts[0].regions = inked().map(shaded).collect();
    charts.extend(scaling.validation.iter().map(|it| validation::chart(it, heading)));
    charts
}
