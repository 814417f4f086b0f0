//! Live comparisons under noise and drift. `benches/studies` has the rates over many more seeds.

use wbgen::data::{ComparePlan, Comparison, Difference, Outcome, Sample, Study};
use wbgen::study::{Halt, SampleRequest, carry_out};

use crate::models::Model;
use crate::rivals::*;

fn comparison(study: &Study) -> &Comparison {
    study.comparison.as_ref().unwrap()
}

fn rounds(study: &Study) -> Vec<usize> {
    comparison(study).ranking.iter().map(|it| it.rounds.unwrap()).collect()
}

fn names(study: &Study) -> Vec<&str> {
    comparison(study).ranking.iter().map(|it| &*it.name).collect()
}

#[test]
fn the_default_takes_the_rounds_that_a_noisy_regression_needs() {
    let studies =
        Vec::from_iter((0..40).map(|it| noisy_contest(&[1.0, 0.85], Noise::USUAL, STRICT, it)));
    assert!(studies.iter().filter(|study| !study.passes()).count() >= 38);
    assert!(studies.iter().filter(|study| covers(study, 0.85)).count() >= 38);
    assert!(studies.iter().any(|study| rounds(study)[0] > 30));
}

#[test]
fn alike_contenders_end_undecided_only_once_a_tenth_is_ruled_out() {
    let noise = Noise { scatter: 0.1, ..Noise::USUAL };
    let studies = Vec::from_iter((0..40).map(|it| noisy_contest(&[1.0, 1.0], noise, STRICT, it)));
    let undecided = Vec::from_iter(studies.iter().filter(|study| !has_significant_pair(study)));
    assert!(undecided.len() >= 38);
    for study in undecided {
        let ratio = comparison(study).pairs[0].ratio.unwrap();
        assert!(ratio.low >= 1.0 / 1.1 && ratio.high <= 1.1 && study.passes(), "{ratio:?}");
        assert!((30..STRICT.rounds).contains(&rounds(study)[0]));
    }
}

#[test]
fn no_drift_mimics_a_difference() {
    let drifts: [fn(usize) -> f64; 4] = [
        |sample| 100.0 + 10.0 * sample as f64,
        |sample| [100.0, 130.0][sample % 2],
        // A rotating order puts one contender on every peak of this one.
        |sample| [130.0, 100.0, 100.0, 130.0][sample % 4],
        |sample| if sample == 0 { 10.0 } else { 100.0 },
    ];
    for (kind, drift) in drifts.into_iter().enumerate() {
        let is_fooled = |&seed: &u64| {
            let mut samples = 0..;
            let rules = ComparePlan { rounds: 13, ..STRICT };
            has_significant_pair(&contest(2, rules, seed, |_| drift(samples.next().unwrap())))
        };
        assert!((0..100).filter(is_fooled).count() <= 5, "drift {kind}");
    }
}

#[test]
fn many_contenders_and_looks_share_one_risk() {
    let rules = ComparePlan { rounds: 30, ..STRICT };
    let differs =
        |&seed: &u64| has_significant_pair(&noisy_contest(&[1.0; 4], Noise::USUAL, rules, seed));
    assert!((0..60).filter(differs).count() <= 3);
    assert_eq!(comparison(&noisy_contest(&[1.0; 4], Noise::USUAL, rules, 0)).tests, 6 * 3);
}

#[test]
fn a_contender_whose_place_is_known_sits_out_and_drift_does_not_promote_it() {
    let mut noise = Noise { scatter: 0.02, ..Noise::NONE }.source(3, 1);
    let mut level = 1000.0;
    let study = contest(3, STRICT, 1, |n| {
        level *= 0.98;
        level * [1.0, 1.0, 0.7][n] * noise(n)
    });
    assert_eq!((names(&study)[2], rounds(&study)[2]), ("n=2", 10));
    assert!(rounds(&study)[0] >= 20);
    let ranking = &comparison(&study).ranking;
    assert!((ranking[2].mean / ranking[0].mean - 0.7).abs() < 0.05, "{ranking:?}");
    assert!(study.drift.unwrap().is_shown());
}

#[test]
fn one_wild_round_does_not_hide_a_regression() {
    let mut played = 0;
    let study = contest(2, STRICT, 1, |n| {
        played += n;
        [100.0, if played == 3 { 5000.0 } else { 60.0 }][n]
    });
    assert!(comparison(&study).pairs[0].difference < 0.0);
    assert_eq!((names(&study), study.passes()), (vec!["n=0", "n=1"], false));
}

#[test]
fn the_first_in_the_ranking_is_the_one_that_the_ratio_favours() {
    let mut played = 0;
    let study = contest(2, STRICT, 1, |n| {
        played += n;
        [100.0, if played == 3 { 5000.0 } else { [55.0, 160.0][played % 2] }][n]
    });
    let pair = &comparison(&study).pairs[0];
    assert!(pair.ratio.unwrap().value >= 1.0 && names(&study)[0] == pair.better, "{pair:?}");
}

#[test]
fn values_around_zero_are_paired_by_their_difference() {
    let mut noise = Noise { swing: (0.25, 40.0), ..Noise::NONE }.source(2, 1);
    let study = contest(2, STRICT, 1, |n| 100.0 * noise(n) - [100.0, 115.0][n]);
    let pair = &comparison(&study).pairs[0];
    assert_eq!((pair.ratio, pair.verdict), (None, Difference::Significant));
    assert!((pair.low..pair.high).contains(&15.0));
}

#[test]
fn a_comparison_that_runs_out_says_what_it_knows_and_how_many_rounds_it_lacks() {
    let foretold_over_taken = |seed| {
        let whole = noisy_contest(&[1.0, 0.85], Noise::USUAL, STRICT, seed);
        let mut cut =
            Study { samples: whole.samples[..23].into(), ..Study::new(whole.plan.clone()) };
        let none_left = |_: &SampleRequest| Err::<Sample, _>(Halt::OutOfBudget);
        carry_out(&mut cut, seed, &mut Model(none_left)).unwrap();
        assert_eq!((cut.outcome, rounds(&cut)), (Outcome::OutOfBudget, vec![11, 11]));
        (11 + comparison(&cut).more_rounds.unwrap_or(0)) as f64 / rounds(&whole)[0] as f64
    };
    let goes_on =
        |&seed: &u64| rounds(&noisy_contest(&[1.0, 0.85], Noise::USUAL, STRICT, seed))[0] > 10;
    let usual = wbgen::stats::median((0..20).filter(goes_on).map(foretold_over_taken));
    assert!((0.65..1.6).contains(&usual), "{usual}");
}
