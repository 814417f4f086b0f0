//! The quadratic model that extends a surface to the points that were not measured.
//!
//! Positive metrics are fitted in their logarithm, unless a plain quadratic is exact to 1%. The
//! reported error predicts each sample from the others. It is pessimistic, because the chosen
//! points are the corners.

use crate::data::{Failure, Fit, Sample, Study};
use crate::stats::LeastSquares;
use crate::study::Halt;
use crate::study::grid::{Space, combinations};

/// A fit that misses left-out samples by more than this gets a note.
const POOR_ERROR: f64 = 0.25;

/// Adds a predicted sample for each point of the grid that was not measured.
pub(super) fn predict_the_rest(study: &mut Study, measured: &[Sample]) -> Result<(), Halt> {
    let mut rest = combinations(&study.plan.factors).unwrap_or_default();
    if rest.len() == measured.len() {
        return Ok(());
    }
    rest.retain(|at| measured.iter().all(|sample| sample.factors != *at));
    let space = Space::new(&study.plan.factors);
    let rows: Vec<Vec<f64>> = measured.iter().map(|sample| space.terms(&sample.factors)).collect();
    let model = |metric: &String| {
        let values = measured.iter().map(|sample| sample.metrics.get(metric).copied());
        Model::new(&rows, values.collect::<Option<_>>()?)
    };
    let models: Vec<Model> = (study.plan.metrics.iter().map(model).collect::<Option<_>>())
        .ok_or_else(|| Failure::new("the samples do not determine the model", "Start afresh."))?;
    for at in rest {
        let row = space.terms(&at);
        let values = study.plan.metrics.iter().cloned().zip(models.iter().map(|it| it.at(&row)));
        study.samples.push(Sample { measured: false, ..Sample::new(at, values.collect()) });
    }
    let fit = study.fit.insert(models[0].fit());
    let doubt = match fit.left_out_error {
        None => Some("no sample is to spare, so the predictions' error is unknown"),
        Some(error) if error > POOR_ERROR => Some("the fit predicts left-out samples poorly"),
        Some(_) => None,
    };
    study.notes.extend(doubt.map(|doubt| format!("{doubt}; give more --samples")));
    Ok(())
}

struct Model {
    squares: LeastSquares,
    values: Vec<f64>,
    /// Rates and latencies err, and respond to factors, in proportion to their size.
    is_logarithmic: bool,
}

impl Model {
    fn new(rows: &[Vec<f64>], values: Vec<f64>) -> Option<Model> {
        let logarithms: Option<Vec<f64>> =
            values.iter().map(|&v| (v > 0.0).then(|| v.ln())).collect();
        let plain = Model {
            squares: LeastSquares::new(rows, &values)?,
            values: values.clone(),
            is_logarithmic: false,
        };
        let Some(logarithms) = logarithms else { return Some(plain) };
        // A plain quadratic is believed only where it leaves next to nothing unexplained.
        if plain.fit().left_out_error.is_some_and(|error| error < 0.01) {
            return Some(plain);
        }
        Some(Model { squares: LeastSquares::new(rows, &logarithms)?, values, is_logarithmic: true })
    }

    fn at(&self, row: &[f64]) -> f64 {
        match self.squares.at(row) {
            logarithm if self.is_logarithmic => logarithm.exp().min(f64::MAX),
            value if self.values.iter().all(|&measured| measured >= 0.0) => value.max(0.0),
            value => value,
        }
    }

    fn mean_error(&self, residuals: impl Iterator<Item = Option<f64>>) -> Option<f64> {
        let errors = residuals.zip(&self.values).filter_map(|(residual, value)| {
            let error = if self.is_logarithmic { (-residual?).exp_m1() } else { residual? / value };
            error.is_finite().then_some(error.abs())
        });
        let errors: Vec<f64> = errors.collect();
        (self.squares.degrees_of_freedom() > 0 && !errors.is_empty())
            .then(|| errors.iter().sum::<f64>() / errors.len() as f64)
    }

    fn fit(&self) -> Fit {
        Fit {
            terms: self.squares.coefficients.len(),
            is_logarithmic: self.is_logarithmic,
            error: self.mean_error(self.squares.residuals.iter().copied().map(Some)),
            left_out_error: self.mean_error(self.squares.left_out_residuals()),
        }
    }
}
