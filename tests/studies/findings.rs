//! Each study finds what was planted.

use wbgen::data::*;
use wbgen::study::{Halt, SampleRequest, carry_out, scale};
use wbgen::testing::model_servers::{DiskArray, Server};

use crate::models::*;
use crate::noise;

fn valued(order: &SampleRequest, value: f64) -> Result<Sample, Halt> {
    Ok(Sample::new(order.factors.clone(), vec![("value".into(), value)]))
}

#[test]
fn a_seeded_search_takes_under_half_a_minute_and_less_than_without() {
    for array in DiskArray::ALL {
        let [seeded, unseeded] = [true, false].map(|it| surface(array, None, it, 0));
        assert!(surface_error(array, &seeded, true) < 0.01);
        let [seeded_s, unseeded_s] = [seeded, unseeded].map(|study| cost_s(&study));
        assert!(seeded_s < 28.0 && seeded_s < unseeded_s, "{seeded_s} s, {unseeded_s} s");
    }
}

#[test]
fn a_surface_says_when_its_searches_fell_short_of_their_accuracy() {
    let notes = |trial_noise| {
        let method = Method::Surface { design: Design::Full, samples: None };
        let server = Server { trial_noise, ..Server::fixed(300.0) };
        let sample = |order: &SampleRequest| Ok(load(server, order, None, None, Metric::Peak));
        run(plan(method, vec![factor("n", "1,2,3")], "peak"), 1, sample).notes.concat()
    };
    assert_eq!(notes(0.0), "");
    assert!(notes(0.25).contains("of 3 searches have a note"), "{}", notes(0.25));
}

#[test]
fn eight_samples_predict_the_other_twenty_four() {
    for array in DiskArray::ALL {
        let study = surface(array, Some(8), true, 1);
        assert_eq!((study.measured().count(), study.samples.len()), (8, 32));
        let error = surface_error(array, &study, false);
        assert!(error <= 0.14, "{}: {error}", array.name);
    }
}

#[test]
fn a_fit_takes_categories_and_their_interactions() {
    let truth = |at: &Levels| {
        let x: f64 = at["x"].parse().unwrap();
        x * x - 7.0 + x * f64::from(at["fs"] == "xfs") + 3.0 * f64::from(at["fs"] == "zfs")
    };
    let factors = vec![factor("fs", "ext4,xfs,zfs"), factor("x", "0,1,2,3,4,5")];
    let method = Method::Surface { design: Design::DOptimal, samples: Some(7) };
    let study = run(plan(method, factors, "value"), 3, |order| valued(order, truth(order.factors)));
    assert_eq!(study.samples.len(), 18);
    assert!(study.samples.iter().all(|it| (it.value - truth(&it.factors)).abs() < 1e-6));
    assert_eq!(study.fit.unwrap().left_out_error, None);
}

#[test]
fn a_server_seldom_differs_from_itself() {
    let plan = ComparePlan { rounds: 9, ..LOWER_WINS };
    let live =
        (0..100).filter(|&seed| finds_a_difference(&live_comparison("1000,1000", plan, seed)));
    assert!(live.count() <= 5);
    assert!((0..100).filter(|&seed| saved_runs_differ(seed)).count() <= 5);
}

#[test]
fn a_comparison_stops_once_the_order_is_settled_or_cannot_matter() {
    let study = live_comparison("2000,4000,1000", LOWER_WINS, 1);
    let comparison = study.comparison.as_ref().unwrap();
    assert_eq!(
        Vec::from_iter(comparison.ranking.iter().map(|it| &*it.name)),
        ["capacity=4000", "capacity=2000", "capacity=1000"]
    );
    assert_eq!(comparison.regressions, ["capacity=1000"]);
    assert!(study.samples.len() < 3 * LOWER_WINS.rounds && !study.passes());
    let study = live_comparison("4000,4000", ComparePlan { margin: 0.3, ..LOWER_WINS }, 1);
    assert!(study.samples.len() < 2 * LOWER_WINS.rounds && study.passes());
    assert_eq!(study.comparison.unwrap().pairs[0].verdict, Difference::Negligible);
}

#[test]
fn every_study_resumes_to_the_same_end_without_repeating_a_sample() {
    let two = || vec![factor("a", "1,2"), factor("b", "1,2")];
    let narrow = ["mean-size=4k,8k", "read-fraction=1", "sequential-fraction=0", "concurrency=1"]
        .map(|it| it.split_once('=').map(|(name, levels)| factor(name, levels)).unwrap());
    for (method, factors) in [
        (
            Method::Surface { design: Design::DOptimal, samples: Some(6) },
            vec![factor("a", "1,2,3"), factor("b", "1,2,3")],
        ),
        (Method::Screen(ScreenPlan { fold_over: true, repeats: 2, ..ScreenPlan::USUAL }), two()),
        (Method::Screen(ScreenPlan::USUAL), two()),
        (Method::Scale { validate: 3 }, scale::factors(&narrow, Some(8 << 20)).unwrap()),
        (Method::Compare(LOWER_WINS), vec![factor("a", "1,1")]),
        (Method::Compare(LOWER_WINS), vec![factor("a", "1,2,3")]),
    ] {
        let sample = |order: &SampleRequest| valued(order, 100.0 + 15.0 * noise(order.seed)());
        let whole = run(plan(method, factors, "value"), 9, sample);
        let (mut study, mut attempts) = (Study::new(whole.plan.clone()), 0);
        while study.outcome != Outcome::Ok {
            let mut has_run = false;
            let one = |order: &SampleRequest| {
                if std::mem::replace(&mut has_run, true) {
                    Err(Halt::OutOfBudget)
                } else {
                    sample(order)
                }
            };
            carry_out(&mut study, 9, &mut Model(one)).unwrap();
            study = serde_json::from_value(serde_json::to_value(&study).unwrap()).unwrap();
            attempts += 1;
        }
        assert_eq!((attempts, &study), (whole.taken().count(), &whole));
    }
}

/// The mean latencies of queues with these capacities, which vary from trial to trial.
fn live_comparison(capacities: &str, plan_of: ComparePlan, seed: u64) -> Study {
    run(
        plan(Method::Compare(plan_of), vec![factor("capacity", capacities)], "mean"),
        seed,
        |order| {
            let queue = Server::exponential(order.factors["capacity"].parse().unwrap());
            Ok(load(
                Server { trial_noise: 0.03, ..queue },
                order,
                Some(poisson()),
                Some(0.5),
                Metric::Mean,
            ))
        },
    )
}

fn finds_a_difference(study: &Study) -> bool {
    study.comparison.as_ref().unwrap().pairs.iter().any(|pair| pair.p_value < 0.05)
}
