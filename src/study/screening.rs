//! Which of many two-level factors matter, from a Plackett-Burman design.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;
use statrs::statistics::Statistics;

use super::Halt;
use crate::data::{Effect, Factor, Failure, Levels, Sample, Screening, Study, StudyPlan};
use crate::stats::{Estimate, LeastSquares, MAX_SCREENED_FACTORS, median, plackett_burman};

const MAX_REPEATS: usize = 100;
/// Values that span this factor are seldom sums of effects.
const WIDE_SPAN: f64 = 10.0;

pub fn planned(
    factors: &[Factor],
    fold_over: bool,
    repeats: usize,
    shuffle_seed: Option<u64>,
) -> Result<Vec<Levels>, String> {
    if factors.len() > MAX_SCREENED_FACTORS {
        return Err(format!("a screening takes up to {MAX_SCREENED_FACTORS} factors"));
    }
    if let Some(Factor { name, .. }) = factors.iter().find(|factor| factor.levels.len() != 2) {
        return Err(format!(
            "a screening takes two values of each factor: --factor {name}=LOW,HIGH"
        ));
    }
    if !(1..=MAX_REPEATS).contains(&repeats) {
        return Err(format!("give --repeats 1 to {MAX_REPEATS}"));
    }
    let design = plackett_burman(factors.len());
    let run = |row: &Vec<bool>, is_folded: bool| -> Levels {
        let level = |(factor, &is_high): (&Factor, &bool)| {
            (factor.name.clone(), factor.levels[usize::from(is_high != is_folded)].clone())
        };
        factors.iter().zip(row).map(level).collect()
    };
    let mut block: Vec<Levels> = design.iter().map(|row| run(row, false)).collect();
    block.extend(design.iter().filter(|_| fold_over).map(|row| run(row, true)));
    let mut random = shuffle_seed.map(Xoshiro256PlusPlus::seed_from_u64);
    // Each repeat is whole, so that a drift from one to the next falls on all factors alike.
    let repeat = |_| {
        random.iter_mut().for_each(|random| block.shuffle(random));
        block.clone()
    };
    Ok((0..repeats).flat_map(repeat).collect())
}

/// −1 for each factor at its first level, and 1 for each at its second.
pub(super) fn signs(factors: &[Factor], sample: &Sample) -> Vec<f64> {
    let is_low = |factor: &Factor| sample.factors.get(&factor.name) == factor.levels.first();
    factors.iter().map(|factor| if is_low(factor) { -1.0 } else { 1.0 }).collect()
}

pub fn find_effects(study: &mut Study, samples: &[Sample]) -> Result<(), Halt> {
    let plan = &study.plan;
    let damaged = || Failure::new("the saved samples lack a metric", "Start afresh.");
    for metric in &plan.metrics {
        let values = samples.iter().map(|it| it.metrics.get(metric).copied());
        let mut values: Vec<f64> = values.collect::<Option<_>>().ok_or_else(damaged)?;
        let (least, most) = (Statistics::min(&values), Statistics::max(&values));
        let mut name = metric.clone();
        if plan.screens_ratios() && least > 0.0 {
            values.iter_mut().for_each(|value| *value = value.ln());
            name = Screening::logarithm_of(metric);
        } else if plan.screens_ratios() {
            study.notes.push(format!("{metric} is not always above zero, so it has no ratios"));
        } else if least > 0.0 && most > WIDE_SPAN * least {
            study.notes.push(format!(
                "{metric} spans more than a factor of {WIDE_SPAN}; if the factors multiply it, \
                 --ratios shows their effects better"
            ));
        }
        study.screenings.push(screening(plan, name, samples, &values).ok_or_else(damaged)?);
    }
    study.effects = study.screenings[0].effects.clone();
    if samples.len() == plan.factors.len() + 1 {
        study.notes.push(
            "no run is to spare, so the intervals take the smaller effects for noise (Lenth's \
             method); add --repeats 2 or --fold-over to measure it"
                .into(),
        );
    }
    Ok(())
}

fn screening(
    plan: &StudyPlan,
    metric: String,
    samples: &[Sample],
    values: &[f64],
) -> Option<Screening> {
    let rows: Vec<_> =
        samples.iter().map(|it| [vec![1.0], signs(&plan.factors, it)].concat()).collect();
    let fit = LeastSquares::new(&rows, values)?;
    let mean = fit.coefficients[0];
    let without_rounding =
        |half: &f64| if half.abs() > mean.abs() * 1e-12 { 2.0 * half } else { 0.0 };
    let sizes: Vec<f64> = fit.coefficients[1..].iter().map(without_rounding).collect();
    // The columns are orthogonal, so every effect has the same error.
    let (standard_error, degrees_of_freedom) = match fit.standard_error(1) {
        Some(error) => (2.0 * error, fit.degrees_of_freedom()),
        None => (pseudo_standard_error(&sizes), (sizes.len() / 3).max(1)),
    };
    let total: f64 = sizes.iter().map(|size| size.abs()).sum();
    let effect = |(factor, &effect): (&Factor, &f64)| {
        let estimate = Estimate { mean: effect, standard_error, degrees_of_freedom };
        let (low, high) = estimate.interval(plan.confidence);
        let share = if total > 0.0 { effect.abs() / total } else { 1.0 / sizes.len() as f64 };
        Effect { factor: factor.name.clone(), effect, low, high, share }
    };
    let mut effects: Vec<Effect> = plan.factors.iter().zip(&sizes).map(effect).collect();
    effects.sort_by(|a, b| b.share.total_cmp(&a.share));
    let mut explained = 0.0;
    let is_needed = |effect: &&Effect| {
        let before = explained;
        explained += effect.share;
        total > 0.0 && before < 0.5 - 1e-9
    };
    let half = effects.iter().take_while(is_needed).map(|effect| effect.factor.clone()).collect();
    Some(Screening { metric, mean, effects, half })
}

/// Lenth's: from the median of the effects that do not stand out.
fn pseudo_standard_error(effects: &[f64]) -> f64 {
    let sizes = || effects.iter().map(|effect| effect.abs());
    let rough = 1.5 * median(sizes());
    1.5 * median(sizes().filter(|&size| size < 2.5 * rough))
}
