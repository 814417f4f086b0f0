//! The throughput of a workload that was never measured, from a saved evaluation.

use enum_map::EnumMap;

use super::falls::Readings;
use super::model::{Model, Prediction};
use super::parameters::{Ranges, Spot, completed, spot_of};
use crate::data::units::{bytes_text, percent_text};
use crate::data::{Factor, Fall, Parameter, Sample, Scaling, ScalingRegion, Study};
use crate::study::combinations;

/// More is damage, and would take the fit hours.
const MAX_REGIONS: usize = 16;
const DAMAGED: &str = "its curves are damaged";

pub(super) fn throughputs(samples: &[Sample]) -> Vec<(Spot, f64)> {
    let moving = samples.iter().filter(|sample| sample.value > 0.0);
    moving.map(|sample| (spot_of(&sample.factors), sample.value)).collect()
}

/// How many of the first samples the curves rest on. Where the result does not say, they end with
/// the last that lies on a curve.
pub(super) fn fitted_samples(study: &Study, scaling: &Scaling) -> usize {
    let is_on_curve = |sample: &Sample| {
        let spot = spot_of(&sample.factors);
        let moves =
            |it: &ScalingRegion| spot.values().zip(it.focal_point).filter(|(a, b)| *a != b).count();
        scaling.regions.iter().any(|region| moves(region) <= 1)
    };
    let on_curves = || study.samples.iter().rposition(is_on_curve).map_or(0, |last| last + 1);
    scaling.fitted_samples.unwrap_or_else(on_curves).min(study.samples.len())
}

/// A result that gives only its regions has its falls fitted to its curve.
fn falls(scaling: &Scaling, confidence: f64) -> Vec<Fall> {
    if scaling.falls.len() + 1 == scaling.regions.len() {
        return scaling.falls.clone();
    }
    let guess = |region: &ScalingRegion| Fall::at(region.from_bytes, 1.0, 2.0);
    let mut falls: Vec<Fall> = scaling.regions.iter().skip(1).map(guess).collect();
    Readings::new(scaling.unique_bytes.points.iter().copied()).refit(&mut falls, confidence);
    falls
}

/// The model behind a study's curves, fitted again from its samples.
pub fn model_of(study: &Study) -> Result<Model, String> {
    let (ranges, confidence) = (Ranges::new(&study.plan.factors)?, study.plan.confidence);
    let (least, most) = ranges.ends(Parameter::UniqueBytes);
    let is_sound = |it: &&Scaling| {
        (1..=MAX_REGIONS).contains(&it.regions.len())
            && it.unique_bytes.points.iter().all(|point| (least..=most).contains(&point.0))
    };
    let scaling = study.scaling.as_ref().filter(is_sound).ok_or(DAMAGED)?;
    let known = throughputs(&study.samples[..fitted_samples(study, scaling)]);
    Ok(Model::new(&ranges, &falls(scaling, confidence), &known, confidence).ok_or(DAMAGED)?)
}

fn within_curves(model: &Model, spot: &Spot) -> Result<Prediction, String> {
    for (parameter, &(least, most)) in &model.terms.ends {
        if !(least..=most).contains(&spot[parameter]) {
            let [least, most] = [least, most].map(|value| match parameter.is_bytes() {
                true => bytes_text(value as u64),
                false => value.to_string(),
            });
            return Err(format!("its curve of {parameter} runs only from {least} to {most}"));
        }
    }
    let predicted = model.predict(spot);
    let (low, high) = predicted.interval();
    (low > 0.0 && high.is_finite()).then_some(predicted).ok_or(DAMAGED.into())
}

/// Adds a predicted sample for each combination of the `given` factors, with the first result's
/// focal points for the rest. With two results, each sample holds both figures and their ratio.
pub fn predict_grid(study: &mut Study, sources: &[&Study], given: &[Factor]) -> Result<(), String> {
    let names = study.sources.clone();
    let cannot = |at: usize| {
        let name = &names[at];
        move |why| format!("{name} cannot predict that: {why}")
    };
    let models = sources.iter().enumerate().map(|(at, it)| model_of(it).map_err(cannot(at)));
    let models: Vec<Model> = models.collect::<Result<_, _>>()?;
    let focal_points = |parameter: Parameter| {
        let regions = sources[0].scaling.iter().flat_map(|scaling| &scaling.regions);
        let mut values: Vec<f64> = regions.map(|it| it.focal_point[parameter as usize]).collect();
        values.dedup();
        values
    };
    study.plan.factors = completed(EnumMap::from_fn(focal_points), given)?;
    study.plan.confidence = sources.iter().map(|it| it.plan.confidence).fold(1.0, f64::min);
    for levels in combinations(&study.plan.factors)? {
        let of_source = |(at, model)| within_curves(model, &spot_of(&levels)).map_err(cannot(at));
        let mut figures: Vec<Prediction> =
            models.iter().enumerate().map(of_source).collect::<Result<_, _>>()?;
        if let [first, second] = figures[..] {
            figures.push(second.over(&first));
        }
        let named = || names.iter().cloned().chain(["ratio".into()]).zip(&figures);
        study.samples.push(Sample {
            measured: false,
            interval: figures.first().map(Prediction::interval),
            intervals: named().map(|(name, it)| (name, it.interval())).collect(),
            ..Sample::new(levels, named().map(|(name, it)| (name, it.value)).collect())
        });
    }
    study.notes.extend(sources.iter().zip(&names).map(|(source, name)| error_note(source, name)));
    Ok(())
}

fn error_note(source: &Study, name: &str) -> String {
    let Some(validation) = source.scaling.as_ref().and_then(|it| it.validation.as_ref()) else {
        return format!("the error of {name} is unchecked; measure it with --validate 50");
    };
    let of_repeats = validation.repeatability.map_or(String::new(), |error| {
        format!(", where a repeat differed by {}", percent_text(error))
    });
    format!(
        "{name} predicted {} random workloads with a median error of {}{of_repeats}",
        validation.pairs.len(),
        percent_text(validation.median_error)
    )
}
