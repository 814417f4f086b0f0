//! A metric over a grid of factors: measured everywhere, or at a few points and fitted.
//!
//! The order is the one of 20 shuffles in which the factors have least to do with time. Up to a
//! third as many samples again go to points whose standard error is over 5%. A point's interval is
//! the wider of its searches' own and what the scatter of all repeats allows.

mod fit;
mod order;
mod repeats;

use super::Halt;
use super::drift::with_revisits;
use super::experiment::Experiment;
use super::grid::{Space, combinations};
use crate::data::{Design, Factor, Failure, Levels};
use crate::stats::d_optimal;
use repeats::Points;

const MAX_TERMS: usize = 120;
const MAX_CHOSEN: usize = 1000;
/// Samples beyond the model's terms, by which its error shows.
const USUAL_SPARE: usize = 4;

/// The samples in their order. Repeats follow from the data.
pub fn planned(
    factors: &[Factor],
    design: Design,
    samples: Option<usize>,
    seed: u64,
) -> Result<Vec<Levels>, String> {
    Ok(with_revisits(&order::balanced(factors, &points(factors, design, samples, seed)?, seed)))
}

fn points(
    factors: &[Factor],
    design: Design,
    samples: Option<usize>,
    seed: u64,
) -> Result<Vec<Levels>, String> {
    let grid = combinations(factors)?;
    if design == Design::Full {
        return samples.map_or(Ok(grid), |_| Err("--samples applies to --design d-optimal".into()));
    }
    let space = Space::new(factors);
    let (terms, most) = (space.terms(&grid[0]).len(), grid.len().min(MAX_CHOSEN));
    if terms > MAX_TERMS {
        return Err(format!(
            "the quadratic model would have {terms} terms, and may have {MAX_TERMS}; give fewer \
             factors or categories"
        ));
    }
    let count = samples.unwrap_or(most.min(terms + USUAL_SPARE));
    if !(terms..=most).contains(&count) {
        return Err(format!(
            "the quadratic model has {terms} terms and the grid {} points, so give --samples \
             {terms} to {most}",
            grid.len()
        ));
    }
    let rows: Vec<Vec<f64>> = grid.iter().map(|at| space.terms(at)).collect();
    let chosen = d_optimal(&rows, count, seed)
        .ok_or("these values lie too close together for a quadratic model; use --design full")?;
    Ok(chosen.into_iter().map(|i| grid[i].clone()).collect())
}

pub fn survey(
    experiment: &mut Experiment,
    design: Design,
    samples: Option<usize>,
) -> Result<(), Halt> {
    let (plan, seed) = (experiment.study.plan.clone(), experiment.seed);
    let chosen = points(&plan.factors, design, samples, seed)
        .map_err(|why| Failure::new(why, "Start afresh."))?;
    let order = order::balanced(&plan.factors, &chosen, seed);
    let ending = experiment
        .sample_revisiting(&order)
        .and_then(|_| Points::of(experiment.asked_for(), plan.confidence).repeat(experiment));
    experiment.report_drift(&order[0]);
    let points = Points::of(experiment.study.taken(), plan.confidence);
    let measured = points.merged(&chosen);
    experiment.conclude_with(measured.clone());
    experiment.study.notes.extend(points.note());
    ending.and_then(|()| fit::predict_the_rest(experiment.study, &measured))
}
