use wbgen::data::{Failure, MeasurePlan, Measurement, Outcome, Readings};
use wbgen::study::{Halt, Runner, measure};

use crate::noise;

struct Benchmark<F>(F);

impl<F: FnMut(f64) -> (f64, Vec<f64>)> Runner for Benchmark<F> {
    fn run(&mut self, work: Option<u64>) -> Result<(f64, Vec<f64>), Halt> {
        Ok(self.0(work.unwrap_or(0) as f64))
    }

    fn save(&mut self, _: &Measurement) {}
}

fn measured(
    readings: Readings,
    round: impl FnMut(f64) -> (f64, Vec<f64>),
) -> Result<Measurement, Failure> {
    let mut measurement = Measurement::new(MeasurePlan {
        command: Vec::new(),
        readings,
        confidence: 0.95,
        accuracy: 0.95,
        max_rounds: 200,
        timeout_s: 1.0,
        budget_s: None,
    });
    measure(&mut measurement, &mut Benchmark(round)).map(|()| measurement)
}

const PRINTED: Readings = Readings::Printed { after: None };

fn covers(measurement: &Measurement, truth: f64) -> bool {
    assert_eq!(measurement.outcome, Outcome::Ok);
    measurement.estimate.is_some_and(|it| (it.low..it.high).contains(&truth))
}

#[test]
fn warm_up_and_cool_down_are_dropped() {
    let mut noise = noise(1);
    let level = |i| if (20..90).contains(&i) { 100.0 } else { 30.0 };
    let found =
        measured(PRINTED, |_| (1.0, (0..100).map(|i| level(i) + noise()).collect())).unwrap();
    assert!(covers(&found, 100.0));
    assert!(found.rounds.len() == 5 && found.rounds.iter().all(|round| round.dropped == 30));
}

#[test]
fn the_interval_allows_for_rounds_that_differ() {
    let is_covered = |&seed: &u64| {
        let mut noise = noise(seed);
        let round = |_| {
            let level = 100.0 + 8.0 * noise();
            (1.0, (0..10).map(|_| level + noise()).collect())
        };
        covers(&measured(PRINTED, round).unwrap(), 100.0)
    };
    assert!((0..100).filter(is_covered).count() >= 92);
}

#[test]
fn a_mean_that_never_settles_is_not_ok() {
    let mut noise = noise(1);
    assert_eq!(measured(PRINTED, |_| (1.0, vec![noise()])).unwrap().outcome, Outcome::Unsettled);
}

#[test]
fn amounts_double_past_short_rounds_and_then_take_midpoints() {
    let work = |most| Readings::Work { least: 0, most, shortest_round_s: 1.0 };
    let found = measured(work(1000), |work| (work / 32.0, Vec::new())).unwrap();
    let amounts = Vec::from_iter(found.rounds.iter().filter_map(|round| round.work));
    assert_eq!(amounts, [1, 2, 4, 8, 16, 32, 64, 128, 80, 56, 104, 44, 68, 92, 116]);
    assert_eq!(found.rounds.iter().filter(|round| !round.used).count(), 5);
    assert!(measured(work(20), |work| (work / 32.0, Vec::new())).is_err());
}

#[test]
fn work_per_second_leaves_the_overhead_out() {
    let is_covered = |&seed: &u64| {
        let mut noise = noise(seed);
        let readings = Readings::Work { least: 1, most: 1 << 30, shortest_round_s: 1.0 };
        let round = |work: f64| ((2.0 + work / 500.0) * (1.0 + 0.03 * noise()), Vec::new());
        covers(&measured(readings, round).unwrap(), 500.0)
    };
    let covered = (0..60).filter(is_covered).count();
    assert!(covered >= 54, "{covered}");
}
