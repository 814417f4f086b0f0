use wbgen::data::{Failure, MeasurePlan, Measurement, Outcome, Readings};
use wbgen::study::{Halt, Runner, measure};

use crate::noise;

struct Benchmark<F> {
    round: F,
    /// The rounds in all, as foretold when ten counted.
    foretold: Option<usize>,
}

impl<F: FnMut(f64) -> (f64, Vec<f64>)> Runner for Benchmark<F> {
    fn run(&mut self, work: Option<u64>) -> Result<(f64, Vec<f64>), Halt> {
        Ok((self.round)(work.unwrap_or(0) as f64))
    }

    fn save(&mut self, Measurement { rounds, more_rounds, .. }: &Measurement) {
        if rounds.iter().filter(|round| round.used).count() >= 10 {
            self.foretold = self.foretold.or(more_rounds.map(|more| rounds.len() + more));
        }
    }
}

fn unmeasured(readings: Readings) -> Measurement {
    Measurement::new(MeasurePlan {
        command: Vec::new(),
        readings,
        confidence: 0.95,
        accuracy: 0.95,
        max_rounds: 200,
        timeout_s: 1.0,
        budget_s: None,
    })
}

fn measured(
    readings: Readings,
    round: impl FnMut(f64) -> (f64, Vec<f64>),
) -> Result<Measurement, Failure> {
    let mut measurement = unmeasured(readings);
    measure(&mut measurement, &mut Benchmark { round, foretold: None }).map(|()| measurement)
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

#[test]
fn no_large_part_is_dropped_and_a_mean_between_levels_is_not_ok() {
    let shapes: [&[(usize, f64)]; 7] = [
        &[(60, 100.0), (40, 10.0)],
        &[(85, 100.0), (15, 10.0)],
        &[(60, 10.0), (40, 100.0)],
        &[(40, 10.0), (60, 100.0)],
        &[(30, 100.0), (70, 10.0)],
        &[(50, 100.0), (50, 10.0)],
        &[(55, 100.0), (37, 50.0), (8, 10.0)],
    ];
    for (shape, scatter) in shapes.into_iter().flat_map(|it| [(it, 0.0), (it, 0.17)]) {
        let mut noise = noise(1);
        let levels = || shape.iter().flat_map(|&(count, level)| vec![level; count]);
        let round = |_| (1.0, levels().map(|level| level * (scatter * noise()).exp()).collect());
        let found = measured(PRINTED, round).unwrap();
        assert_eq!(found.outcome, Outcome::Unsettled, "{shape:?}");
        assert!(found.rounds.len() < 10 && found.notes[0].contains("longer"), "{found:?}");
        assert!(found.rounds.iter().all(|round| round.dropped < 15), "{shape:?}");
    }
}

#[test]
fn levels_that_come_and_go_are_kept_and_have_a_mean() {
    let mut number = 0;
    let round = |_| {
        number += 1;
        let level = |i| if (i < 50) == (number % 2 == 0) { 100.0 } else { 80.0 };
        (1.0, (0..100).map(level).collect())
    };
    let found = measured(PRINTED, round).unwrap();
    assert_eq!((found.outcome, found.estimate.unwrap().mean), (Outcome::Ok, 90.0));
}

#[test]
fn ten_rounds_foretell_about_how_many_the_accuracy_needs() {
    let work = Readings::Work { least: 1, most: 1 << 30, shortest_round_s: 1.0 };
    for (readings, scatter) in [(PRINTED, 0.14), (work, 0.06)] {
        let foretold_over_taken = |seed| {
            let mut noise = noise(seed);
            let round = |work: f64| {
                let factor = (scatter * noise()).exp();
                ((0.5 + work / 500.0) * factor, vec![100.0 * factor])
            };
            let mut benchmark = Benchmark { round, foretold: None };
            let mut found = unmeasured(readings.clone());
            measure(&mut found, &mut benchmark).unwrap();
            assert_eq!(found.more_rounds, None);
            Some(benchmark.foretold? as f64 / found.rounds.len() as f64)
        };
        let usual = wbgen::stats::median((0..20).filter_map(foretold_over_taken));
        assert!((0.7..1.5).contains(&usual), "{readings:?}: {usual}");
    }
}

#[test]
fn rounds_that_slow_down_show_as_drift() {
    let mut level = 100.0;
    let round = |_| {
        level *= 0.995;
        (1.0, vec![level])
    };
    assert!(measured(PRINTED, round).unwrap().drift.unwrap().is_shown());
}

#[test]
fn a_column_of_zeros_is_not_ok() {
    assert_eq!(measured(PRINTED, |_| (1.0, vec![0.0; 3])).unwrap().outcome, Outcome::Invalid);
}
