//! Holds predictions against measurements of random workloads, and those against their repeats.

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use strum::VariantArray;

use super::model::Model;
use super::parameters::{Ranges, Spot};
use super::survey::Survey;
use crate::data::{ErrorBand, Parameter, Validation};
use crate::stats::median;
use crate::study::Halt;

/// So many repeats give their median to about a sixth.
pub(super) const MOST_REPEATED: usize = 50;
/// The error is given for each third of a parameter's range.
const BANDS: usize = 3;

fn error(&(measured, told): &(f64, f64)) -> f64 {
    (told / measured - 1.0).abs()
}

/// Measures `count` workloads, and then the first of them again. The result is kept up to date.
pub(super) fn validate(survey: &mut Survey, model: &Model, count: usize) -> Result<(), Halt> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(survey.experiment.seed);
    let draw = |_| Spot::from_fn(|parameter| survey.ranges.draw(parameter, &mut random));
    let spots: Vec<Spot> = (0..count).map(draw).collect();
    let (mut pairs, mut repeats, mut covered) = (Vec::new(), Vec::new(), 0);
    for (turn, spot) in spots.iter().chain(spots.iter().take(MOST_REPEATED)).enumerate() {
        let measured = survey.pass(&[*spot])?[0];
        if turn < count {
            let predicted = model.predict_sample(spot);
            let (low, high) = predicted.interval();
            covered += usize::from((low..=high).contains(&measured));
            pairs.push((measured, predicted.value));
        } else {
            repeats.push((pairs[turn - count].0, measured));
        }
        let mut errors: Vec<f64> = pairs.iter().map(error).collect();
        let by_parameter = bands(&survey.ranges, &spots, &errors);
        errors.sort_by(f64::total_cmp);
        let validation = Validation {
            pairs: pairs.clone(),
            p75_error: errors[(errors.len() * 3).div_ceil(4) - 1],
            median_error: median(errors),
            repeats: repeats.clone(),
            repeatability: (!repeats.is_empty()).then(|| median(repeats.iter().map(error))),
            covered: Some(covered),
            by_parameter,
        };
        if let Some(scaling) = &mut survey.experiment.study.scaling {
            scaling.validation = Some(validation);
        }
    }
    Ok(())
}

fn bands(ranges: &Ranges, spots: &[Spot], errors: &[f64]) -> Vec<ErrorBand> {
    let band = |(parameter, band): (Parameter, usize)| {
        let [from, to] = [band, band + 1].map(|it| ranges.at(parameter, it as f64 / BANDS as f64));
        let is_inside = |value| (from..to).contains(&value) || band + 1 == BANDS && value == to;
        let inside = spots.iter().zip(errors).filter(|(spot, _)| is_inside(spot[parameter]));
        let errors: Vec<f64> = inside.map(|(_, &error)| error).collect();
        let workloads = Some(errors.len()).filter(|&count| count > 0)?;
        Some(ErrorBand { parameter, from, to, workloads, median_error: median(errors) })
    };
    let varied = Parameter::VARIANTS.iter().filter(|&&it| ranges.0[it].len() > 1);
    varied.flat_map(|&it| (0..BANDS).map(move |band| (it, band))).filter_map(band).collect()
}
