//! Chooses the focal points, samples until the model is sure enough, and reads the curves off it.

use rand::seq::IndexedRandom;
use strum::VariantArray;

use super::falls::progress;
use super::model::Model;
use super::parameters::{Ranges, Spot, moved, tidy};
use super::survey::{SAMPLES_PER_REVISIT, Survey};
use crate::data::Parameter::{self, Concurrency, MeanSize, UniqueBytes};
use crate::data::{Failure, Fall, Scaling, ScalingCurve, ScalingRegion};
use crate::stats::median;
use crate::study::Halt;

/// A plateau begins when this share of the fall before it is over.
const PLATEAU_PROGRESS: f64 = 0.9;
/// With fewer passes, the samples cannot show that parameters interact.
const FEWEST_PASSES: usize = 2;
const MOST_PASSES_PER_REGION: usize = 4;
/// Each pass is chosen from the curves' points and so many random workloads.
const CANDIDATES: usize = 100;
/// The passes end when the median workload is known as well as one sample of it would tell, within
/// these limits. They are standard deviations in the logarithm.
const DOUBTS: (f64, f64) = (0.04, 0.1);

pub(super) fn damaged() -> Failure {
    Failure::new("the samples do not determine the curves", "Start afresh.")
}

fn fitted(survey: &Survey, falls: &[Fall]) -> Result<Model, Failure> {
    Model::new(&survey.ranges, falls, &survey.known, survey.confidence()).ok_or_else(damaged)
}

/// The samples by which the focal point is chosen.
pub(super) fn first_pass(ranges: &Ranges) -> Vec<Spot> {
    let middle = ranges.middle();
    let along = [MeanSize, Concurrency].into_iter().flat_map(|it| ranges.along(middle, it));
    along.filter(|spot| *spot != middle).chain([middle]).collect()
}

/// At the fewest bytes, with the size and the concurrency whose throughput is nearest to halfway
/// between their curve's least and most.
pub(super) fn find_focal_point(survey: &mut Survey) -> Result<Spot, Halt> {
    survey.pass(&first_pass(&survey.ranges))?;
    let (model, mut focal) = (fitted(survey, &[])?, survey.ranges.middle());
    for parameter in [MeanSize, Concurrency] {
        let spots = survey.ranges.along(focal, parameter);
        let throughputs = || spots.iter().map(|spot| model.throughput(spot));
        let half =
            throughputs().fold(f64::MAX, f64::min).midpoint(throughputs().fold(0.0, f64::max));
        let miss = |spot: &Spot| (model.throughput(spot) - half).abs();
        focal = spots.iter().copied().min_by(|a, b| miss(a).total_cmp(&miss(b))).unwrap_or(focal);
    }
    Ok(focal)
}

/// Each region's ends, and its focal point in the middle of its plateau.
fn regions(ranges: &Ranges, focal: Spot, falls: &[Fall]) -> Vec<(f64, f64, Spot)> {
    let (least, most) = ranges.ends(UniqueBytes);
    let region = |at: usize| {
        let before = falls[..at].last();
        let from = before.map_or(least, |fall| fall.edge_bytes);
        let to = falls.get(at).map_or(most, |fall| fall.edge_bytes);
        let mut sizes = ranges.0[UniqueBytes].clone();
        sizes.retain(|bytes| (from..=to).contains(bytes));
        let last = sizes.last().copied().unwrap_or(tidy(UniqueBytes, (from * to).sqrt()));
        sizes.retain(|&it| before.is_none_or(|fall| progress(fall, it, most) >= PLATEAU_PROGRESS));
        let middle = sizes.get(sizes.len().saturating_sub(1) / 2).copied();
        (from, to, moved(focal, UniqueBytes, middle.unwrap_or(last)))
    };
    (0..=falls.len()).map(region).collect()
}

/// Samples wherever that teaches most: on the curves, between them, or at a workload once more.
pub(super) fn refine(survey: &mut Survey, focal: Spot, falls: &[Fall]) -> Result<(), Halt> {
    let mut on_curves = Vec::new();
    for (_, _, focal) in regions(&survey.ranges, focal, falls) {
        for &parameter in &Parameter::VARIANTS[1..] {
            on_curves.extend(survey.ranges.along(focal, parameter));
        }
    }
    let mut values = survey.ranges.0.clone();
    // Which side of an edge such a sample lies on is not known.
    let is_clear =
        |bytes: &f64| falls.iter().all(|it| !(it.low_bytes..it.high_bytes).contains(bytes));
    values[UniqueBytes].retain(is_clear);
    let workloads = values.values().map(Vec::len).fold(1, usize::saturating_mul);
    for passes in 0..MOST_PASSES_PER_REGION * (falls.len() + 1) {
        let mut spots: Vec<Spot> =
            on_curves.sample(&mut survey.random, CANDIDATES).copied().collect();
        let mut draw = |it: Parameter| *values[it].choose(&mut survey.random).unwrap_or(&focal[it]);
        spots.extend((0..CANDIDATES).map(|_| Spot::from_fn(&mut draw)));
        let model = fitted(survey, falls)?;
        let doubt = median(spots.iter().map(|spot| model.doubt(spot)));
        if passes >= FEWEST_PASSES && doubt <= model.noise().clamp(DOUBTS.0, DOUBTS.1) {
            break;
        }
        survey.pass(&model.most_telling(&spots, workloads.min(SAMPLES_PER_REVISIT)))?;
    }
    Ok(())
}

/// The model's curves through each region's focal point.
pub(super) fn scaling(ranges: &Ranges, model: &Model, focal: Spot) -> Scaling {
    let curve = |parameter: Parameter, spots: Vec<Spot>| {
        let point = |spot: &Spot| {
            let predicted = model.predict(spot);
            ((spot[parameter], predicted.value), predicted.interval())
        };
        let (points, intervals) = spots.iter().map(point).unzip();
        ScalingCurve { parameter, points, intervals }
    };
    let region = |(from_bytes, to_bytes, focal): (f64, f64, Spot)| ScalingRegion {
        from_bytes,
        to_bytes,
        focal_point: focal.into_array(),
        focal_throughput: model.throughput(&focal),
        curves: Parameter::VARIANTS[1..]
            .iter()
            .map(|&it| curve(it, ranges.along(focal, it)))
            .collect(),
    };
    let falls = model.terms.falls.clone();
    let ends = falls.iter().flat_map(|fall| [fall.low_bytes, fall.high_bytes]);
    let mut sizes = ranges.0[UniqueBytes].clone();
    let (least, most) = ranges.ends(UniqueBytes);
    sizes.extend(ends.map(|bytes| tidy(UniqueBytes, bytes).clamp(least, most)));
    sizes.sort_by(f64::total_cmp);
    sizes.dedup();
    let along_bytes = sizes.into_iter().map(|bytes| moved(focal, UniqueBytes, bytes));
    Scaling {
        unique_bytes: curve(UniqueBytes, along_bytes.collect()),
        regions: regions(ranges, focal, &falls).into_iter().map(region).collect(),
        falls,
        doubted_bytes: None,
        fitted_samples: None,
        noise: Some(model.noise()),
        validation: None,
    }
}
