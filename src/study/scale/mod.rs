//! Chen and Patterson's self-scaling evaluation: one curve for each of five parameters, around a
//! focal point in each performance region.
//!
//! 1. One pass along size and concurrency gives the focal point, where the throughput is halfway
//!    between the ends of each curve.
//! 2. Two passes along unique bytes show suspects: falls of a fifth or more.
//! 3. Fresh pairs from both sides test each. A significant fall of a quarter makes a new region.
//! 4. Up to 48 samples narrow its edge, which is where the tangent of the fall's steepest part
//!    leaves the plateau. A gradual fall can pass for a steeper one that begins later.
//! 5. Passes of 12 go where the model is least sure, until its standard error is 4 to 10%.

mod curves;
mod falls;
mod model;
mod parameters;
mod predict;
mod regions;
mod survey;
mod terms;
mod validation;
mod warmup;

use strum::VariantArray;

use super::Halt;
use super::experiment::Experiment;
use crate::data::Parameter::{self, UniqueBytes};
use crate::data::units::{bytes_text, percent_text};
use crate::data::{Factor, Failure, Levels, Sample, Scaling};
use model::Model;
use parameters::{Ranges, levels_of, moved};
pub use parameters::{Spot, factors, parse_factor, spot_of};
pub use predict::{model_of, predict_grid};
use survey::{SAMPLES_PER_REVISIT, Survey};

const MAX_VALIDATED: usize = 10_000;
/// What the test, the edge and the curves of a noisy server with two regions usually take.
const USUAL_CHOSEN_SAMPLES: usize = 70;
/// A curve that ends below this share of its start declines.
const DECLINED: f64 = 0.75;

/// Stand-ins for the samples of a server with two regions. The real ones follow from the data.
pub(super) fn planned(factors: &[Factor], validate: usize) -> Result<Vec<Levels>, String> {
    if validate > MAX_VALIDATED {
        return Err(format!("validate on up to {MAX_VALIDATED} workloads"));
    }
    let ranges = Ranges::new(factors)?;
    let along = |&parameter: &Parameter| ranges.along(ranges.middle(), parameter);
    let mut spots = curves::first_pass(&ranges);
    spots.extend(along(&UniqueBytes).repeat(regions::COARSE_PASSES));
    let random = validate + validate.min(validation::MOST_REPEATED);
    let chosen = USUAL_CHOSEN_SAMPLES + random + random / SAMPLES_PER_REVISIT;
    spots.extend(Parameter::VARIANTS[1..].iter().flat_map(along).cycle().take(chosen));
    Ok(spots.iter().map(levels_of).collect())
}

/// Curves that the study has already are kept, and only validated.
pub(super) fn evaluate(experiment: &mut Experiment, validate: usize) -> Result<(), Halt> {
    let afresh = |why| Failure::new(why, "Start afresh.");
    let ranges = Ranges::new(&experiment.study.plan.factors).map_err(afresh)?;
    let mut survey = Survey::new(experiment, ranges.clone());
    let scaling = match survey.experiment.study.scaling.clone() {
        Some(scaling) => scaling,
        None => find_curves(&mut survey)?,
    };
    let study = &mut *experiment.study;
    let fitted_samples = predict::fitted_samples(study, &scaling);
    let scaling = Scaling { fitted_samples: Some(fitted_samples), ..scaling };
    study.notes.extend(notes(&scaling, &ranges));
    let focal = scaling.regions.first().map(|it| Spot::from_array(it.focal_point));
    let focal = focal.ok_or_else(curves::damaged)?;
    let reference = moved(focal, UniqueBytes, ranges.ends(UniqueBytes).0);
    study.scaling = Some(scaling);
    let model = model_of(study).map_err(afresh)?;
    study.notes.extend(warmup_note(&model, &study.samples[..fitted_samples]));
    experiment.report_drift(&levels_of(&reference));
    experiment.replay_from(fitted_samples);
    let mut survey = Survey::new(experiment, ranges);
    survey.reference = Some(reference);
    validation::validate(&mut survey, &model, validate)
}

fn find_curves(survey: &mut Survey) -> Result<Scaling, Halt> {
    let focal = curves::find_focal_point(survey)?;
    survey.reference = Some(focal);
    let (falls, doubted_bytes) = regions::find_falls(survey, focal)?;
    curves::refine(survey, focal, &falls)?;
    // These include any that another release took, and that this one did not ask for.
    let all = predict::throughputs(&survey.experiment.study.samples);
    let model = Model::new(&survey.ranges, &falls, &all, survey.confidence());
    let scaling = curves::scaling(&survey.ranges, &model.ok_or_else(curves::damaged)?, focal);
    Ok(Scaling {
        fitted_samples: Some(survey.experiment.study.samples.len()),
        doubted_bytes,
        ..scaling
    })
}

fn warmup_note(model: &Model, samples: &[Sample]) -> Option<String> {
    let known = predict::throughputs(samples);
    let loss =
        model.terms.falls.iter().find_map(|it| warmup::loss_after_flush(model, &known, it))?;
    Some(format!(
        "samples were {} slower right after a large working set, so the cache had not refilled and \
         may be larger than it seems; give a longer --warmup",
        percent_text(loss)
    ))
}

fn notes(scaling: &Scaling, ranges: &Ranges) -> Vec<String> {
    let (points, (least, most)) = (&scaling.unique_bytes.points, ranges.ends(UniqueBytes));
    let kept = points.first().zip(points.last()).map_or(1.0, |(first, last)| last.1 / first.1);
    let note = match (scaling.doubted_bytes, scaling.falls.first()) {
        (Some(bytes), _) => format!(
            "throughput may fall beyond about {}, but a repeated test did not settle that; give a \
             longer --duration",
            bytes_text(bytes as u64)
        ),
        (_, Some(fall)) if fall.low_bytes <= least && fall.sharpness <= 2.0 => {
            "the fall may begin below the least unique-bytes; give smaller ones".into()
        }
        _ if scaling.regions.len() > 1 || least == most => return Vec::new(),
        _ if kept < DECLINED => format!(
            "throughput declines by {} over these unique bytes, but shows no edge",
            percent_text(1.0 - kept)
        ),
        _ => "throughput does not fall off within these unique bytes; raise --max-bytes to find \
              the size of the cache"
            .into(),
    };
    vec![note]
}
