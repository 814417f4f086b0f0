//! Ranks contenders by Welch's test, with Bonferroni's correction.

use super::Halt;
use super::experiment::Experiment;
use super::load::outcome_of;
use crate::data::{
    ComparePlan, Comparison, Contender, Difference, Factor, Levels, Metric, Outcome, Pair, Point,
    Saved, TrialResult,
};
use crate::stats::{Estimate, Tally};

pub const MAX_CONTENDERS: usize = 100;
pub const MIN_ROUNDS: usize = 3;
pub const MAX_ROUNDS: usize = 1000;
/// The first look. With fewer rounds only an enormous difference would show.
const FIRST_LOOK: usize = 4;
/// A peak's interval comes from tests at its ends, and is read as a normal one.
const PEAK_DEGREES_OF_FREEDOM: usize = 1000;

/// Numbers the names that repeat.
pub fn distinct(names: &[String]) -> Vec<String> {
    let mut taken = Vec::new();
    for name in names {
        let numbered = (2..).map(|number| format!("{name} ({number})"));
        let free = [name.clone()].into_iter().chain(numbered).find(|name| !taken.contains(name));
        taken.extend(free);
    }
    taken
}

/// The first contender is the baseline. `looks` is how often they may be ranked as data come in.
pub fn rank(
    mut contenders: Vec<(String, Estimate)>,
    plan: &ComparePlan,
    confidence: f64,
    looks: usize,
) -> Comparison {
    let baseline = contenders[0].0.clone();
    let merit = |it: &Estimate| if plan.higher_is_better { it.mean } else { -it.mean };
    contenders.sort_by(|a, b| merit(&b.1).total_cmp(&merit(&a.1)));
    let tests = contenders.len() * (contenders.len() - 1) / 2 * looks;
    let risk = 1.0 - confidence;
    let pair = |(better, a): &(String, Estimate), (worse, b): &(String, Estimate)| {
        let difference = a.minus(b);
        let (low, high) = difference.interval(1.0 - risk / tests as f64);
        let p_value = (difference.p_value() * tests as f64).min(1.0);
        let verdict = match low.abs().max(high.abs()) {
            most if most <= plan.margin * a.mean.abs().min(b.mean.abs()) => Difference::Negligible,
            _ if p_value < risk => Difference::Significant,
            _ => Difference::Undecided,
        };
        let (better, worse) = (better.clone(), worse.clone());
        Pair { better, worse, difference: difference.mean, low, high, p_value, verdict }
    };
    let places = (0..contenders.len()).flat_map(|a| (a + 1..contenders.len()).map(move |b| (a, b)));
    let pairs: Vec<Pair> = places.map(|(a, b)| pair(&contenders[a], &contenders[b])).collect();
    let lost =
        pairs.iter().filter(|it| it.better == baseline && it.verdict == Difference::Significant);
    let regressions = lost.map(|pair| pair.worse.clone()).collect();
    let contender = |(name, estimate): (String, Estimate)| {
        let (low, high) = estimate.interval(confidence);
        Contender { name, mean: estimate.mean, low, high }
    };
    let ranking = contenders.into_iter().map(contender).collect();
    Comparison { ranking, pairs, tests, baseline, regressions }
}

/// The most that is measured: each round begins one contender further on.
pub(super) fn planned(factors: &[Factor], rounds: usize) -> Result<Vec<Levels>, String> {
    let [Factor { name, levels }] = factors else {
        return Err("compare targets, or the values of one --factor".into());
    };
    if !(2..=MAX_CONTENDERS).contains(&levels.len()) || !(MIN_ROUNDS..=MAX_ROUNDS).contains(&rounds)
    {
        return Err(format!(
            "compare 2 to {MAX_CONTENDERS} contenders, in {MIN_ROUNDS} to {MAX_ROUNDS} --rounds"
        ));
    }
    let turns = (0..rounds).flat_map(|round| turns(round, levels.len()));
    Ok(turns.map(|i| Levels::from([(name.clone(), levels[i].clone())])).collect())
}

fn turns(round: usize, contenders: usize) -> impl Iterator<Item = usize> {
    (0..contenders).map(move |turn| (round + turn) % contenders)
}

/// The rounds after which the order is tested. Every look is a chance of a false finding, so they
/// are few, and fixed beforehand.
fn looks(rounds: usize) -> Vec<usize> {
    let spaced = std::iter::successors(Some(FIRST_LOOK), |look| Some(look * 3 / 2));
    spaced.take_while(|&look| look < rounds).chain([rounds]).collect()
}

/// Samples the levels of the one factor in turn, until their order is settled.
pub(super) fn in_rounds(experiment: &mut Experiment, plan: &ComparePlan) -> Result<(), Halt> {
    let (Factor { name, levels }, confidence) =
        (experiment.study.plan.factors[0].clone(), experiment.study.plan.confidence);
    let shown =
        |level: &String| if name == "target" { level.clone() } else { format!("{name}={level}") };
    let names = distinct(&levels.iter().map(shown).collect::<Vec<_>>());
    let (looks, mut series) = (looks(plan.rounds), vec![Vec::new(); levels.len()]);
    for round in 0..plan.rounds {
        for i in turns(round, levels.len()) {
            series[i]
                .push(experiment.sample(&Levels::from([(name.clone(), levels[i].clone())]))?.value);
        }
        if looks.contains(&(round + 1)) {
            let estimates =
                series.iter().filter_map(|values| Estimate::of_series(values, confidence));
            let contenders = names.iter().cloned().zip(estimates).collect();
            let comparison = rank(contenders, plan, confidence, looks.len());
            if experiment.study.comparison.insert(comparison).is_settled() {
                return Ok(());
            }
        }
    }
    experiment
        .study
        .notes
        .push("the order is not settled; give more --rounds, or a wider --margin".into());
    Ok(())
}

/// What a saved result knows of `metric`, which is `None` for that of `wbgen measure`, and how far
/// it can be trusted. An error says what the result lacks.
pub fn saved_estimate(
    saved: &Saved,
    metric: Option<Metric>,
) -> Result<(Estimate, Outcome), String> {
    let found = match metric {
        None => {
            let measurement =
                saved.measurement.as_ref().ok_or("is no result of `wbgen measure`")?;
            let confidence = measurement.plan.confidence;
            measurement.estimate.map(|it| {
                let half = (it.high - it.mean).max(it.mean - it.low);
                (
                    Estimate::within(it.mean, half, confidence, it.degrees_of_freedom),
                    measurement.outcome,
                )
            })
        }
        Some(Metric::Peak) => {
            let lack = match saved.rating {
                Some(_) => {
                    "is a curve up to --to, which has no search and so no interval on the peak"
                }
                None => "holds no search for a peak",
            };
            let peak = saved.peak.as_ref().ok_or(lack)?;
            peak.high.filter(|_| peak.confirmed).map(|high| {
                let half = (high - peak.rate).max(peak.rate - peak.low);
                (
                    Estimate::within(peak.rate, half, peak.confidence, PEAK_DEGREES_OF_FREEDOM),
                    peak.outcome,
                )
            })
        }
        Some(metric) => {
            let of_run = saved.trials.last().filter(|_| saved.command == crate::data::Command::Run);
            let trial = of_run.ok_or("is no result of `wbgen run`")?;
            trial_estimate(trial, metric)?.map(|estimate| (estimate, outcome_of(trial)))
        }
    };
    let is_sound = |(it, _): &(Estimate, Outcome)| {
        it.mean.abs() < 1e100
            && (0.0..1e100).contains(&it.standard_error)
            && it.degrees_of_freedom > 0
    };
    found.filter(is_sound).ok_or("holds no confidence interval; measure it for longer".into())
}

fn trial_estimate(trial: &TrialResult, metric: Metric) -> Result<Option<Estimate>, String> {
    match metric {
        Metric::Mean => Ok(trial.estimate.as_ref().map(|it| {
            let freedom = it.samples_us.len().saturating_sub(1);
            Estimate::within(it.mean_us, it.high_us - it.mean_us, it.confidence, freedom)
        })),
        Metric::Rate => {
            let window_s = trial.warmup_s..trial.warmup_s + trial.duration_s;
            let is_inside = |it: &&Point| window_s.contains(&(it.start_s + it.length_s / 2.0));
            let tally = |it: &Point| Tally { sum: it.achieved as f64, count: it.length_s };
            let tallies: Vec<Tally> = trial.timeline.iter().filter(is_inside).map(tally).collect();
            Ok(Estimate::of_tallies(&tallies, crate::data::TrialPlan::default().confidence))
        }
        _ => Err(format!("holds no samples of {metric}; compare mean or rate, or live targets")),
    }
}
