//! Shows drift, by going back to one reference point in the course of a study.

use crate::data::{Drift, Levels, Outcome, Study};
use crate::stats::{LeastSquares, UncertainMean};

const SAMPLES_PER_REVISIT: usize = 6;
/// With the first visit, these are the fewest that give a line an interval.
const FEWEST_REVISITS: usize = 2;
const MOST_REVISITS: usize = 20;
/// A shorter study would be mostly revisits.
pub(super) const FEWEST_SAMPLES: usize = 4;
/// In the logarithm. It keeps a hopeless interval finite.
const LARGEST_CHANGE: f64 = 20.0;

/// Whether the reference is visited again once `done` of `count` planned samples are taken.
pub(super) fn is_revisit_due(done: usize, count: usize) -> bool {
    let revisits = (count / SAMPLES_PER_REVISIT).clamp(FEWEST_REVISITS, MOST_REVISITS);
    count >= FEWEST_SAMPLES && done * revisits % count < revisits
}

/// The samples that `Experiment::sample_revisiting` takes.
pub(super) fn with_revisits(planned: &[Levels]) -> Vec<Levels> {
    let turn = |(done, at)| {
        let revisit = planned.first().filter(|_| is_revisit_due(done, planned.len()));
        [at].into_iter().chain(revisit).cloned()
    };
    (1..).zip(planned).flat_map(turn).collect()
}

/// `None` with under three valid visits, or for a metric that is not above zero.
pub(super) fn drift_at(study: &Study, reference: &Levels) -> Option<Drift> {
    let numbered = (1..).zip(study.taken());
    let visits = numbered.filter(|(_, it)| it.factors == *reference && it.outcome == Outcome::Ok);
    let visits: Vec<(usize, f64)> = visits.map(|(number, it)| (number, it.value)).collect();
    drift_of(reference.clone(), visits, study.plan.confidence)
}

pub(super) fn drift_of(
    reference: Levels,
    visits: Vec<(usize, f64)>,
    confidence: f64,
) -> Option<Drift> {
    let (first, last) = (visits.first()?.0, visits.last()?.0);
    (visits.len() > FEWEST_REVISITS && visits.iter().all(|visit| visit.1 > 0.0)).then_some(())?;
    let row = |visit: &(usize, f64)| vec![1.0, (visit.0 - first) as f64 / (last - first) as f64];
    let rows: Vec<Vec<f64>> = visits.iter().map(row).collect();
    let line = LeastSquares::new(&rows, &Vec::from_iter(visits.iter().map(|visit| visit.1.ln())))?;
    let slope = UncertainMean {
        mean: line.coefficients[1],
        standard_error: line.standard_error(1)?,
        degrees_of_freedom: line.degrees_of_freedom(),
    };
    let (low, high) = slope.interval(confidence);
    let [change, low, high] = [slope.mean, low, high].map(|it| it.min(LARGEST_CHANGE).exp_m1());
    let squares: f64 = line.residuals.iter().map(|residual| residual * residual).sum();
    let scatter = (squares / slope.degrees_of_freedom as f64).sqrt();
    Some(Drift { reference, visits, change, low, high, scatter })
}
