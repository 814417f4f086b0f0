//! Self-scaling tells a cache from noise, and knows how well it predicts.

use std::cell::Cell;

use wbgen::cli::result_json;
use wbgen::data::Parameter::*;
use wbgen::data::{Factor, Method, Metric, Outcome, Pace, Sample, Study};
use wbgen::stats::median;
use wbgen::study::scale::{self, Spot, model_of, spot_of};
use wbgen::study::{SampleRequest, carry_out};
use wbgen::testing::model_servers::CachedDisks;

use crate::models::{Model, factor, load, plan, run};
use crate::scale_models::*;
use crate::shell::Shell;

/// These leave only the unique bytes to vary, which makes an evaluation quick.
fn bytes_alone() -> [Factor; 4] {
    [
        ("mean-size", "8k"),
        ("read-fraction", "1"),
        ("sequential-fraction", "0"),
        ("concurrency", "4"),
    ]
    .map(|(name, level)| factor(name, level))
}

fn regions(study: &Study) -> usize {
    study.scaling.as_ref().unwrap().regions.len()
}

#[test]
fn a_flat_server_has_no_cache_and_is_predicted_like_a_constant() {
    let (noise, flat) = (Noise { size: 0.17, ..Noise::NONE }, |_: &Spot| 300.0);
    let studies = (0..40).map(|seed| evaluate(flat, noise, &bytes_alone(), 0, seed));
    assert!(studies.filter(|study| regions(study) > 1).count() <= 2);
    for seed in 0..3 {
        let study = evaluate(flat, noise, &[], 0, seed);
        let (error, coverage) = error_and_coverage(&study, flat, seed);
        assert!(regions(&study) == 1 && error < 0.07 && coverage > 0.85, "{error} {coverage}");
    }
}

#[test]
fn a_fall_by_half_is_placed_under_noise_and_drift() {
    let cache_bytes = 200.0 * MIB;
    let truth = |at: &Spot| 300.0 / (2.0 - (cache_bytes / at[UniqueBytes]).min(1.0));
    let is_placed = |&seed: &u64| {
        let falls =
            evaluate(truth, Noise::DRIFTING, &bytes_alone(), 0, seed).scaling.unwrap().falls;
        matches!(falls[..], [fall] if (fall.edge_bytes / cache_bytes - 1.0).abs() < 0.25)
    };
    assert!((0..5).filter(is_placed).count() >= 4);
}

/// With the default ranges, and 100 random workloads.
fn self_scaling(server: CachedDisks, seed: u64) -> Study {
    let factors = scale::factors(&[], None).unwrap();
    run(plan(Method::Scale { validate: 100 }, factors, "mb-per-s"), seed, |order| {
        let at = spot_of(order.factors);
        let server =
            server.server(at[UniqueBytes], at[MeanSize], at[ReadFraction], at[SequentialFraction]);
        let pace = Pace::Closed { depth: at[Concurrency] as u32 };
        let sample = load(server, order, Some(pace), Some(3.0), Metric::Rate);
        Ok(Sample { value: sample.value * at[MeanSize] / 1e6, ..sample })
    })
}

#[test]
fn self_scaling_finds_the_cache_and_predicts_within_a_tenth() {
    let cache_bytes = 300.0 * MIB;
    let scaling = self_scaling(CachedDisks { cache_bytes }, 1).scaling.unwrap();
    assert_eq!(scaling.regions.len(), 2, "{:?}", scaling.unique_bytes);
    assert!((scaling.regions[0].to_bytes / cache_bytes - 1.0).abs() < 0.1);
    let validation = scaling.validation.unwrap();
    assert_eq!(validation.pairs.len(), 100);
    assert!(validation.median_error <= 0.10, "{}", validation.median_error);
}

#[test]
fn self_scaling_finds_every_level_and_takes_no_dip_or_slope_for_one() {
    let edges_mib = |throughput: fn(f64) -> f64| {
        let truth = |at: &Spot| throughput(at[UniqueBytes] / MIB);
        let regions = evaluate(truth, Noise::NONE, &bytes_alone(), 0, 1).scaling.unwrap().regions;
        Vec::from_iter(regions.iter().map(|it| (it.to_bytes / MIB / 50.0).round() * 50.0))
    };
    let three_levels = |mib| match mib {
        ..50.0 => 900.0,
        ..350.0 => 400.0,
        _ => 20.0,
    };
    assert_eq!(edges_mib(three_levels), [50.0, 350.0, 4100.0]);
    assert_eq!(edges_mib(|mib| if mib == 128.0 { 40.0 } else { 100.0 }), [4100.0]);
    assert_eq!(edges_mib(|mib| if mib == 2048.0 { 40.0 } else { 100.0 }), [4100.0]);
    assert_eq!(edges_mib(|mib| mib.powf(-0.2)), [4100.0]);
}

#[test]
fn a_cache_that_has_not_refilled_is_pointed_out() {
    let notes = |cold_share: f64| {
        let was_flushed = Cell::new(false);
        let truth = |at: &Spot| {
            let spills = at[UniqueBytes] > 200.0 * MIB;
            match (was_flushed.replace(spills), spills) {
                (_, true) => 100.0,
                (true, false) => 900.0 * cold_share,
                (false, false) => 900.0,
            }
        };
        evaluate(truth, Noise { size: 0.05, ..Noise::NONE }, &bytes_alone(), 0, 1).notes.concat()
    };
    assert!(notes(0.6).contains("--warmup") && !notes(1.0).contains("--warmup"));
}

#[test]
fn a_sample_without_throughput_is_taken_again() {
    let count = Cell::new(0);
    let stalling = |_: &Spot| if count.replace(count.get() + 1) == 5 { 0.0 } else { 300.0 };
    let scaling = evaluate(stalling, Noise::NONE, &bytes_alone(), 0, 1).scaling.unwrap();
    assert!(scaling.unique_bytes.points.iter().all(|it| (it.1 - 300.0).abs() < 1e-6));
}

#[test]
fn validation_tells_noise_from_a_wrong_model() {
    let [size, .., calls] = bytes_alone();
    let given = [size, calls, factor("read-fraction", "0,1"), factor("sequential-fraction", "0")];
    let validation = |truth: fn(&Spot) -> f64, size| {
        let noise = Noise { size, ..Noise::NONE };
        evaluate(truth, noise, &given, 60, 2).scaling.unwrap().validation.unwrap()
    };
    let noisy = validation(|_| 300.0, 0.17);
    assert_eq!((noisy.pairs.len(), noisy.repeats.len()), (60, 50));
    // Two samples differ by √2 times the noise, and by 0.674 of that in the median.
    assert!((noisy.repeatability.unwrap() - 0.16).abs() < 0.05 && noisy.covered >= Some(54));
    assert!(noisy.median_error < noisy.repeatability.unwrap());

    // No sample of the curves meets this bump.
    let bumpy =
        validation(|at| if (0.51..1.0).contains(&at[ReadFraction]) { 600.0 } else { 300.0 }, 0.02);
    let of_reads = bumpy.by_parameter.iter().filter(|band| band.parameter == ReadFraction);
    let errors: Vec<f64> = of_reads.map(|band| band.median_error).collect();
    assert!(errors[0] < 0.05 && errors[2] > 0.4 && bumpy.repeatability < Some(0.03), "{errors:?}");
}

const LAST_RELEASE: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/tests/studies/samples/schema-1-scale.json");

/// What the saved sample's command printed, without its noise.
fn saved_truth(at: &Spot) -> f64 {
    let misses = (1.0 - 200e6 / at[UniqueBytes]).max(0.0);
    let time = 300.0 - 99.0 * at[ReadFraction] + misses * (3e3 - 2e3 * at[SequentialFraction]);
    at[MeanSize] * at[Concurrency].sqrt() / time
}

#[test]
fn an_evaluation_of_the_last_release_predicts_and_resumes() {
    let ran = Shell::new().run(&format!("wbgen study predict '{LAST_RELEASE}'"));
    ran.exits(0).prints("interval");
    let saved = result_json::parse(&std::fs::read(LAST_RELEASE).unwrap()).unwrap();
    let old = saved.study.unwrap();
    let model = model_of(&old).unwrap();
    let error = |it: &Sample| (model.predict(&spot_of(&it.factors)).value / it.value - 1.0).abs();
    assert!(median(old.samples[34..].iter().map(error)) < 0.05);

    let resumed = |mut study: Study| {
        let (before, mut count) = (study.samples.clone(), 0);
        let sample = |order: &SampleRequest| {
            count += 1;
            let value = saved_truth(&spot_of(order.factors));
            Ok(Sample::new(order.factors.clone(), vec![("value".into(), value)]))
        };
        carry_out(&mut study, saved.seed, &mut Model(sample)).unwrap();
        assert!(study.samples.starts_with(&before));
        assert_eq!((study.outcome, regions(&study)), (Outcome::Ok, 2));
        (study.scaling.unwrap(), count)
    };
    // It lacks only the repeats of its 8 random workloads, and visits to the reference point.
    let (finished, count) = resumed(old.clone());
    assert!((8..=10).contains(&count), "{count}");
    assert_eq!(finished.regions, old.scaling.as_ref().unwrap().regions);
    let mut cut = Study { scaling: None, samples: old.samples[..20].to_vec(), ..old };
    cut.plan.method = Method::Scale { validate: 0 };
    assert!((resumed(cut).0.falls[0].edge_bytes / 200e6 - 1.0).abs() < 0.1);
}
