//! A surface under noise: its order, its repeats and its intervals.

use wbgen::cli::result_json;
use wbgen::data::{Design, Method, Outcome, Sample, Study};
use wbgen::study::{SampleRequest, carry_out};

use crate::models::{Model, factor, plan, run};
use crate::noise;

fn sample(order: &SampleRequest, value: f64) -> Sample {
    Sample::new(order.factors.clone(), vec![("value".into(), value)])
}

/// Of 4 by 6 points.
fn surface(seed: u64, mut at: impl FnMut(&SampleRequest) -> Sample) -> Study {
    let factors = vec![factor("a", "1,2,3,4"), factor("b", "1,2,3,4,5,6")];
    let method = Method::Surface { design: Design::Full, samples: None };
    run(plan(method, factors, "value"), seed, |order| Ok(at(order)))
}

fn product(sample: &wbgen::data::Levels) -> f64 {
    sample.values().map(|level| level.parse::<f64>().unwrap()).product()
}

#[test]
fn drift_does_not_pass_for_an_effect() {
    for seed in 0..20 {
        let mut speed = 100.0;
        let study = surface(seed, |order| {
            speed -= 1.0;
            sample(order, speed)
        });
        let mean = |half: &[Sample]| half.iter().map(|it| it.value).sum::<f64>() / 12.0;
        let (low_a, high_a) = study.samples.split_at(12);
        // In the order of the grid, they would differ by 14.
        assert!((mean(low_a) - mean(high_a)).abs() < 6.0, "seed {seed}");
        assert!(study.drift.unwrap().is_shown());
    }
}

#[test]
fn an_unsettled_search_is_made_again_and_marked_only_if_it_stays_so() {
    let study = |unsettled_times: usize| {
        let mut times = 0;
        surface(1, |order| {
            times += usize::from(product(order.factors) == 24.0);
            match product(order.factors) == 24.0 && times <= unsettled_times {
                true => Sample { outcome: Outcome::Unsettled, ..sample(order, 5.0) },
                false => sample(order, 7.0),
            }
        })
    };
    let (mended, stuck) = (study(2), study(usize::MAX));
    assert!(mended.passes() && mended.notes[0].contains("made again"), "{:?}", mended.notes);
    assert!(mended.samples.iter().all(|it| (it.value - 7.0).abs() < 1e-9));
    assert_eq!([stuck.outcome, stuck.samples[23].outcome], [Outcome::Unsettled; 2]);
    assert_eq!(stuck.taken().filter(|it| it.outcome == Outcome::Unsettled).count(), 3);
}

#[test]
fn repeats_go_where_the_doubt_is() {
    let exact = surface(1, |order| sample(order, product(order.factors)));
    assert_eq!(exact.taken().count(), 24 + 4);
    let one_wide = surface(1, |order| {
        let value = product(order.factors);
        let reach = if value == 9.0 { 0.16 } else { 0.02 };
        Sample {
            interval: Some((value * (1.0 - reach), value * (1.0 + reach))),
            ..sample(order, value)
        }
    });
    assert_eq!(Vec::from_iter(one_wide.log[28..].iter().map(|it| it.value)), [9.0, 9.0]);
}

#[test]
fn a_point_has_an_interval_from_the_noise_of_all_repeats() {
    let covered = |seed| {
        let mut noise = noise(seed);
        let study =
            surface(seed, |order| sample(order, product(order.factors) * (0.17 * noise()).exp()));
        let holds = |it: &&Sample| {
            it.interval.is_some_and(|(low, high)| (low..high).contains(&product(&it.factors)))
        };
        study.samples.iter().filter(holds).count()
    };
    let share = (0..100).map(covered).sum::<usize>() as f64 / 2400.0;
    assert!((0.91..0.98).contains(&share), "{share}");
}

#[test]
fn a_surface_of_the_last_release_resumes_with_its_samples() {
    let saved = result_json::parse(include_bytes!("samples/schema-1-surface.json")).unwrap();
    let mut study = saved.study.unwrap();
    let before: Vec<Sample> = study.measured().cloned().collect();
    let again = |order: &SampleRequest| {
        Ok(before.iter().find(|it| it.factors == *order.factors).unwrap().clone())
    };
    carry_out(&mut study, saved.seed, &mut Model(again)).unwrap();
    assert!(study.log.starts_with(&before) && study.log.len() == before.len() + 2);
    assert_eq!((study.measured().count(), study.samples.len()), (8, 24));
}
