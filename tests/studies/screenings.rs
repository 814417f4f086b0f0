//! Screenings find what was planted, and their coverage what only one of them reaches.

use wbgen::data::*;
use wbgen::study::{SampleRequest, coverage};

use crate::models::{factor, plan, run};
use crate::noise;
use crate::rivals::Noise;

fn level(order: &SampleRequest, name: &str) -> f64 {
    order.factors[name].parse().unwrap()
}

/// The metrics are called `m0`, `m1` and so on.
fn screened<const N: usize>(
    factors: u8,
    rules: ScreenPlan,
    seed: u64,
    mut values: impl FnMut(&SampleRequest) -> [f64; N],
) -> Study {
    let factors = (0..factors).map(|n| factor(&format!("f{n}"), "0,1")).collect();
    let metrics = Vec::from_iter((0..N).map(|n| format!("m{n}")));
    run(StudyPlan::new(Method::Screen(rules), factors, metrics.clone()), seed, |order| {
        Ok(Sample::new(order.factors.clone(), metrics.iter().cloned().zip(values(order)).collect()))
    })
}

fn coverage_of(a: &Study, b: &Study, components: usize) -> Coverage {
    let metrics = a.plan.metrics.clone();
    let mut study = Study::new(StudyPlan { metrics, ..plan(Method::Coverage, Vec::new(), "") });
    coverage(&mut study, [a, b], components).unwrap();
    study.coverage.unwrap()
}

fn screening(
    factors: u8,
    fold_over: bool,
    repeats: usize,
    mut value: impl FnMut(&SampleRequest) -> f64,
) -> Study {
    let rules = ScreenPlan { fold_over, repeats, most_repeats: None, ..ScreenPlan::USUAL };
    screened(factors, rules, 1, |order| [value(order)])
}

#[test]
fn screening_recovers_planted_effects_under_noise() {
    let planted = [("f3", 30.0), ("f17", -20.0), ("f9", 10.0)];
    // With 19 factors and no repeat, no run is left to show the noise.
    for (factors, repeats) in [(19, 1), (19, 2), (40, 1)] {
        let (mut covered, seeds) = (0, 20);
        for seed in 0..seeds {
            let mut noise = noise(seed);
            let value = |at: &SampleRequest| {
                planted.iter().map(|(name, size)| size * level(at, name)).sum::<f64>()
                    + 2.0 * noise()
            };
            let study = screening(factors, false, repeats, value);
            assert!(study.effects.iter().zip(planted).all(|(it, (name, _))| it.factor == name));
            assert!((study.effects.iter().map(|it| it.share).sum::<f64>() - 1.0).abs() < 1e-9);
            assert_eq!(study.screenings[0].half, ["f3", "f17"]);
            assert!(study.effects[2].low > 0.0);
            let truth = |name: &str| planted.iter().find(|it| it.0 == name).map_or(0.0, |it| it.1);
            covered += study
                .effects
                .iter()
                .filter(|it| (it.low..it.high).contains(&truth(&it.factor)))
                .count();
        }
        let share = covered as f64 / (seeds * u64::from(factors)) as f64;
        assert!((0.92..0.995).contains(&share), "{factors} factors, {repeats} repeats: {share}");
    }
}

#[test]
fn folding_over_keeps_an_interaction_out_of_the_effects() {
    let bystander = |fold_over| {
        let study = screening(9, fold_over, 1, |at| 12.0 * level(at, "f0") * level(at, "f1"));
        study.effects[2].effect.abs()
    };
    assert!(bystander(false) > 1.0 && bystander(true) < 1e-9);
}

#[test]
fn coverage_shows_what_only_one_benchmark_reaches() {
    let benchmark = |reach: f64, seed| {
        let mut noise = noise(seed);
        let sign = |at: &SampleRequest, name| 2.0 * level(at, name) - 1.0;
        screening(7, true, 2, |at| {
            (5.0 + reach * sign(at, "f4") + 0.3 * sign(at, "f1") + 0.02 * noise()).exp()
        })
    };
    let exclusive = |a: &Study, b: &Study| {
        let found = coverage_of(a, b, 2);
        let alone = (0..4).filter(|&i| found.is_exclusive(i, 0, &found.metrics[0]));
        let alone = alone.map(|i| &found.components[i]);
        alone.map(|it| (it.source, it.factor.clone())).collect::<Vec<_>>()
    };
    assert_eq!(exclusive(&benchmark(2.0, 1), &benchmark(2.0, 2)), []);
    assert_eq!(exclusive(&benchmark(0.2, 1), &benchmark(2.0, 2)), [(1, "f4".into())]);
}

#[test]
fn each_metric_has_its_own_clusters_and_ground() {
    let benchmark = |reach: f64| {
        let values = |at: &SampleRequest| {
            let sign = |name| 2.0 * level(at, name) - 1.0;
            [(5.0 + sign("f0")).exp(), (5.0 + reach * sign("f1")).exp()]
        };
        screened(3, ScreenPlan { fold_over: true, ..ScreenPlan::USUAL }, 1, values)
    };
    let found = coverage_of(&benchmark(0.2), &benchmark(2.0), 2);
    let exclusive = |metric: usize| {
        let own = found.of_metric(metric);
        let alone = (0..4).filter(|&i| found.is_exclusive(i, metric, &own));
        Vec::from_iter(alone.map(|i| (found.components[i].source, &*found.components[i].factor)))
    };
    assert_eq!((exclusive(0), exclusive(1)), (vec![], vec![(1, "f1")]));
    assert_ne!(found.metrics[0].clusters, found.metrics[1].clusters);
    let owners =
        |metric: usize| Vec::from_iter(found.metrics[metric].alone.iter().map(|it| it.source));
    assert_eq!((owners(0), owners(1)), (vec![], vec![1, 1]));
}

/// `f0` doubles the value.
fn doubling(noise: Noise, rules: ScreenPlan, seed: u64) -> Study {
    let mut noise = noise.source(1, seed);
    screened(6, rules, seed, |at| [100.0 * (1.0 + level(at, "f0")) * noise(0)])
}

const SCATTER: Noise = Noise { scatter: 0.17, ..Noise::NONE };

#[test]
fn noise_seldom_passes_for_reach() {
    let differs = |&seed: &u64| {
        let [a, b] = [seed, seed + 100].map(|seed| doubling(SCATTER, ScreenPlan::USUAL, seed));
        !coverage_of(&a, &b, 2).metrics[0].alone.is_empty()
    };
    assert!((0..40).filter(differs).count() <= 4);
}

#[test]
fn a_screening_repeats_only_while_noise_blurs_its_effects() {
    let quiet = doubling(Noise::NONE, ScreenPlan::USUAL, 1);
    assert_eq!((quiet.samples.len(), quiet.drift.as_ref().unwrap().visits.len()), (8, 3));
    let stands_out = |rules| {
        let finds = |it: &Study| it.effects[0].factor == "f0" && it.effects[0].low > 0.0;
        (0..40).filter(|&seed| finds(&doubling(Noise::USUAL, rules, seed))).count()
    };
    let once = ScreenPlan { most_repeats: None, ..ScreenPlan::USUAL };
    assert!(stands_out(ScreenPlan::USUAL) >= 36 && stands_out(once) < 20);
    let advises =
        |&seed: &u64| doubling(SCATTER, once, seed).notes.concat().contains("about --repeats");
    assert!((0..20).filter(advises).count() >= 12 && quiet.notes.is_empty());
}

#[test]
fn a_step_between_repeats_moves_no_effect_and_widens_no_interval() {
    let mut samples = 0..;
    let rules = ScreenPlan { repeats: 2, most_repeats: None, ..ScreenPlan::USUAL };
    // The first repeat has eight runs, and one revisit.
    let value = |at: &SampleRequest| {
        [if samples.next() < Some(9) { 100.0 } else { 50.0 } + 10.0 * level(at, "f0")]
    };
    let Effect { low, high, .. } = screened(6, rules, 1, value).effects[0];
    assert!((low - 10.0).abs() < 1e-6 && (high - 10.0).abs() < 1e-6, "{low} to {high}");
}
