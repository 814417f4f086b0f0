//! Which of many two-level factors matter, from a Plackett-Burman design.
//!
//! The intervals come from what the effects and the level of each repeat leave unexplained,
//! interactions included. With no run to spare they use Lenth's method.

use std::collections::BTreeMap;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;
use statrs::statistics::Statistics;

use super::Halt;
use super::drift::with_revisits;
use super::experiment::Experiment;
use crate::data::{
    Effect, Factor, Failure, Levels, Sample, ScreenPlan, Screening, Study, StudyPlan,
};
use crate::stats::{
    LeastSquares, MAX_SCREENED_FACTORS, UncertainMean, median, plackett_burman, pooled_noise,
};

const MAX_REPEATS: usize = 100;
/// Values that span this factor are seldom sums of effects.
const WIDE_SPAN: f64 = 10.0;
/// The effects are sharp enough once noise blurs them by less than this share of the largest,
const BLUR_OF_LARGEST: f64 = 0.5;
/// or this share of the mean.
const BLUR_OF_MEAN: f64 = 0.1;
/// An interval that is wider than that earns a repeat if noise makes up this share of it.
const NOTABLE_NOISE: f64 = 0.25;

/// The least that is measured.
pub fn planned(factors: &[Factor], plan: &ScreenPlan, seed: u64) -> Result<Vec<Levels>, String> {
    if factors.len() > MAX_SCREENED_FACTORS {
        return Err(format!("a screening takes up to {MAX_SCREENED_FACTORS} factors"));
    }
    if let Some(Factor { name, .. }) = factors.iter().find(|factor| factor.levels.len() != 2) {
        return Err(format!(
            "a screening takes two values of each factor: --factor {name}=LOW,HIGH"
        ));
    }
    if !(1..=MAX_REPEATS).contains(&plan.repeats) || plan.most_repeats > Some(MAX_REPEATS) {
        return Err(format!("give --repeats 1 to {MAX_REPEATS}"));
    }
    let runs = repeats(factors, plan, seed).take(plan.repeats).flatten();
    Ok(with_revisits(&Vec::from_iter(runs)))
}

/// The design's runs, again and again. Each repeat is whole, so that a drift from one to the next
/// falls on all factors alike.
fn repeats(
    factors: &[Factor],
    plan: &ScreenPlan,
    seed: u64,
) -> impl Iterator<Item = Vec<Levels>> + use<> {
    let design = plackett_burman(factors.len());
    let run = |row: &Vec<bool>, is_folded: bool| -> Levels {
        let level = |(factor, &is_high): (&Factor, &bool)| {
            (factor.name.clone(), factor.levels[usize::from(is_high != is_folded)].clone())
        };
        factors.iter().zip(row).map(level).collect()
    };
    let mut block: Vec<Levels> = design.iter().map(|row| run(row, false)).collect();
    block.extend(design.iter().filter(|_| plan.fold_over).map(|row| run(row, true)));
    let mut random = plan.shuffle.then(|| Xoshiro256PlusPlus::seed_from_u64(seed));
    std::iter::repeat_with(move || {
        random.iter_mut().for_each(|random| block.shuffle(random));
        block.clone()
    })
}

/// Every effect rests on every run, so it is whole repeats that make an uncertain one sharper.
pub fn screen(experiment: &mut Experiment, plan: &ScreenPlan) -> Result<(), Halt> {
    let mut design = repeats(&experiment.study.plan.factors, plan, experiment.seed);
    let runs: Vec<Levels> = design.by_ref().take(plan.repeats).flatten().collect();
    let mut samples = experiment.sample_revisiting(&runs)?;
    let revisits = with_revisits(&runs).len() - runs.len();
    for (done, next) in (plan.repeats..).zip(design) {
        let advice = find_effects(experiment.study, &samples, done)?;
        let blur = blur_note(experiment.study, samples.len(), revisits, done);
        if blur.is_none() || plan.most_repeats.is_none_or(|most| done >= most) {
            experiment.study.notes.extend(advice.into_iter().chain(blur));
            break;
        }
        for at in &next {
            samples.push(experiment.sample(at)?);
        }
        experiment.report_drift(&runs[0]);
    }
    experiment.conclude_with(samples);
    Ok(())
}

/// The values of `metric` at each setting of the factors.
pub(super) fn by_setting<'a>(
    samples: impl Iterator<Item = &'a Sample>,
    metric: &str,
    scale: impl Fn(f64) -> f64,
) -> Vec<Vec<f64>> {
    let mut settings: BTreeMap<&Levels, Vec<f64>> = BTreeMap::new();
    for (sample, &value) in samples.filter_map(|it| Some((it, it.metrics.get(metric)?))) {
        settings.entry(&sample.factors).or_default().push(scale(value));
    }
    settings.into_values().collect()
}

/// Says how many repeats the noisiest metric needs, if that is more than it has. The noise is that
/// of repeated settings, since no repeat removes what interactions add to the intervals.
fn blur_note(study: &Study, runs: usize, revisits: usize, repeats: usize) -> Option<String> {
    let needed = |(metric, screening): (&String, &Screening)| {
        let is_ratio = screening.metric != *metric;
        let scale = |value: f64| if is_ratio { value.ln() } else { value };
        // A resumed study also holds later samples, which must not change this decision.
        let so_far = study.taken().take(runs + revisits);
        let mut noise = pooled_noise(&by_setting(so_far, metric, scale))?;
        noise.standard_error *= 2.0 / (runs as f64).sqrt();
        let level = if is_ratio { 1.0 } else { screening.mean.abs() };
        let largest = screening.effects.first()?;
        let sharp = (BLUR_OF_LARGEST * largest.effect.abs()).max(BLUR_OF_MEAN * level);
        let is_wide = largest.high - largest.effect > sharp
            && noise.half_width(study.plan.confidence) > NOTABLE_NOISE * sharp;
        let all = noise.samples_for(runs, sharp, study.plan.confidence)?;
        let all = all.max(runs + usize::from(is_wide));
        (all > runs).then(|| (all.div_ceil(runs / repeats), metric.clone()))
    };
    let (all, metric) =
        study.plan.metrics.iter().zip(&study.screenings).filter_map(needed).max()?;
    Some(format!("noise blurs the effects on {metric}; about --repeats {all} would sharpen them"))
}

/// −1 for each factor at its first level, and 1 for each at its second.
pub(super) fn signs(factors: &[Factor], sample: &Sample) -> Vec<f64> {
    let is_low = |factor: &Factor| sample.factors.get(&factor.name) == factor.levels.first();
    factors.iter().map(|factor| if is_low(factor) { -1.0 } else { 1.0 }).collect()
}

/// From whole repeats. Returns advice on the result.
fn find_effects(
    study: &mut Study,
    samples: &[Sample],
    repeats: usize,
) -> Result<Vec<String>, Halt> {
    let (plan, mut notes) = (&study.plan, Vec::new());
    let damaged = || Failure::new("the saved samples lack a metric", "Start afresh.");
    study.screenings.clear();
    for metric in &plan.metrics {
        let values = samples.iter().map(|it| it.metrics.get(metric).copied());
        let mut values: Vec<f64> = values.collect::<Option<_>>().ok_or_else(damaged)?;
        let (least, most) = (Statistics::min(&values), Statistics::max(&values));
        let mut name = metric.clone();
        if plan.screens_ratios() && least > 0.0 {
            values.iter_mut().for_each(|value| *value = value.ln());
            name = Screening::logarithm_of(metric);
        } else if plan.screens_ratios() {
            notes.push(format!("{metric} is not always above zero, so it has no ratios"));
        } else if least > 0.0 && most > WIDE_SPAN * least {
            notes.push(format!(
                "{metric} spans more than a factor of {WIDE_SPAN}; if the factors multiply it, \
                 --ratios shows their effects better"
            ));
        }
        study
            .screenings
            .push(screening(plan, name, samples, &values, repeats).ok_or_else(damaged)?);
    }
    study.effects = study.screenings[0].effects.clone();
    if samples.len() == plan.factors.len() + 1 {
        notes.push(
            "no run is to spare, so the intervals take the smaller effects for noise (Lenth's \
             method); add --repeats 2 or --fold-over to measure it"
                .into(),
        );
    }
    Ok(notes)
}

fn screening(
    plan: &StudyPlan,
    metric: String,
    samples: &[Sample],
    values: &[f64],
    repeats: usize,
) -> Option<Screening> {
    let rows: Vec<_> =
        samples.iter().map(|it| [vec![1.0], signs(&plan.factors, it)].concat()).collect();
    // What moves a whole repeat moves no effect, so it is kept out of their error too.
    let mean = values.mean();
    let levelled = values.chunks(values.len() / repeats).flat_map(|repeat| {
        let shift = repeat.mean() - mean;
        repeat.iter().map(move |value| value - shift)
    });
    let fit = LeastSquares::new(&rows, &Vec::from_iter(levelled))?;
    let without_rounding =
        |half: &f64| if half.abs() > mean.abs() * 1e-12 { 2.0 * half } else { 0.0 };
    let sizes: Vec<f64> = fit.coefficients[1..].iter().map(without_rounding).collect();
    // The columns are orthogonal, so every effect has the same error.
    let (standard_error, degrees_of_freedom) = match fit.standard_error(1) {
        Some(error) => {
            let freedom = fit.degrees_of_freedom() - (repeats - 1);
            (2.0 * error * (fit.degrees_of_freedom() as f64 / freedom as f64).sqrt(), freedom)
        }
        None => (pseudo_standard_error(&sizes), (sizes.len() / 3).max(1)),
    };
    let total: f64 = sizes.iter().map(|size| size.abs()).sum();
    let effect = |(factor, &effect): (&Factor, &f64)| {
        let estimate = UncertainMean { mean: effect, standard_error, degrees_of_freedom };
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
