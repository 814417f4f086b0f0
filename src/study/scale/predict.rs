//! The throughput of a workload that was never measured.

use enum_map::EnumMap;

use super::parameters::{Spot, completed, spot_of};
use crate::data::Parameter::{self, Concurrency, MeanSize, UniqueBytes};
use crate::data::units::{bytes_text, percent_text};
use crate::data::{Factor, Sample, Scaling, ScalingCurve, ScalingRegion, Study};
use crate::study::combinations;

/// Within a region, each curve is taken to keep its shape whatever the other parameters are.
/// Between two focal points the time per byte is a blend of both regions', as hits and misses are.
pub fn predict(scaling: &Scaling, spot: &Spot) -> Result<f64, String> {
    let (regions, bytes) = (&scaling.regions, spot[UniqueBytes]);
    let along_bytes = read_off(&scaling.unique_bytes, bytes)?;
    let below = regions.iter().rfind(|region| region.focal_point[0] <= bytes).or(regions.first());
    let above = regions.iter().find(|region| region.focal_point[0] >= bytes).or(regions.last());
    let (below, above) = below.zip(above).ok_or("it holds no region")?;
    let (near, far) = (1.0 / below.focal_throughput, 1.0 / above.focal_throughput);
    let weight =
        if near == far { 0.0 } else { ((1.0 / along_bytes - near) / (far - near)).clamp(0.0, 1.0) };
    let (near, far) = ((1.0 - weight) * near, weight * far);
    let time = near / gain(below, spot)? + far / gain(above, spot)?;
    let throughput = along_bytes * (near + far) / time;
    (throughput > 0.0 && throughput.is_finite())
        .then_some(throughput)
        .ok_or("its curves are damaged".into())
}

/// The throughput at `spot` as a multiple of that at the focal point.
fn gain(region: &ScalingRegion, spot: &Spot) -> Result<f64, String> {
    let along = |curve: &ScalingCurve| {
        Ok(read_off(curve, spot[curve.parameter])? / region.focal_throughput)
    };
    region.curves.iter().map(along).product()
}

fn read_off(ScalingCurve { parameter, points }: &ScalingCurve, value: f64) -> Result<f64, String> {
    if let Some(point) = points.iter().find(|point| point.0 == value) {
        return Ok(point.1);
    }
    let Some(&[(x0, y0), (x1, y1)]) =
        points.windows(2).find(|two| (two[0].0..two[1].0).contains(&value))
    else {
        let text = |point: Option<&(f64, f64)>| match point.map_or(0.0, |point| point.0) {
            bytes if parameter.is_bytes() => bytes_text(bytes as u64),
            number => number.to_string(),
        };
        let (least, most) = (text(points.first()), text(points.last()));
        return Err(format!("its curve of {parameter} runs only from {least} to {most}"));
    };
    let share = if parameter.is_fraction() {
        (value - x0) / (x1 - x0)
    } else {
        (value / x0).ln() / (x1 / x0).ln()
    };
    Ok(match parameter {
        MeanSize | Concurrency => y0 * (y1 / y0).powf(share),
        // These mix two kinds of call, whose times add.
        _ => 1.0 / ((1.0 - share) / y0 + share / y1),
    })
}

/// Adds a predicted sample for each combination of the `given` factors, with the first result's
/// focal points for the rest. With two results, each sample holds both figures and their ratio.
pub fn predict_grid(
    study: &mut Study,
    scalings: &[&Scaling],
    given: &[Factor],
) -> Result<(), String> {
    let focal_points = |parameter: Parameter| {
        let mut values: Vec<f64> =
            scalings[0].regions.iter().map(|it| it.focal_point[parameter as usize]).collect();
        values.dedup();
        values
    };
    study.plan.factors = completed(EnumMap::from_fn(focal_points), given)?;
    for levels in combinations(&study.plan.factors)? {
        let of_source = |(scaling, name): (&&Scaling, &String)| {
            let predicted = predict(scaling, &spot_of(&levels));
            Ok((
                name.clone(),
                predicted.map_err(|why| format!("{name} cannot predict that: {why}"))?,
            ))
        };
        let mut values: Vec<_> =
            scalings.iter().zip(&study.sources).map(of_source).collect::<Result<_, String>>()?;
        if let [(_, first), (_, second)] = values[..] {
            values.push(("ratio".into(), second / first));
        }
        study.samples.push(Sample { measured: false, ..Sample::new(levels, values) });
    }
    for (scaling, name) in scalings.iter().zip(&study.sources) {
        study.notes.push(match &scaling.validation {
            Some(it) => format!(
                "{name} predicted {} random workloads with a median error of {}",
                it.pairs.len(),
                percent_text(it.median_error)
            ),
            None => format!("the error of {name} is unknown; measure it with --validate 100"),
        });
    }
    Ok(())
}
