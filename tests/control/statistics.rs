//! The statistics against SciPy's. tools/reference/statistics_reference.py made the values.

use serde_json::Value;
use wbgen::stats::{
    Batched, MeanOf, Shift, Tally, change_points, median, stable_range, t_quantile,
};

use crate::script::assert_near;

const SHIFT: Shift = Shift { share: 0.05, amount: 0.0 };

fn reference(key: &str) -> Vec<Value> {
    let all: Value = serde_json::from_str(include_str!("reference.json")).unwrap();
    all[key].as_array().unwrap().clone()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

fn numbers(value: &Value) -> Vec<f64> {
    value.as_array().unwrap().iter().map(number).collect()
}

#[test]
fn students_quantiles_and_intervals() {
    for row in reference("t_quantiles").iter().map(numbers) {
        assert_near(t_quantile(row[0], row[1] as usize), row[2], 1e-7);
    }
    for case in reference("intervals") {
        let samples = numbers(&case["samples"]);
        let ours = MeanOf::new(&samples).unwrap();
        assert_near(ours.mean, number(&case["mean"]), 1e-12);
        assert_near(
            ours.half_width(number(&case["confidence"])),
            number(&case["half_width"]),
            1e-7,
        );
        assert_near(median(samples), number(&case["median"]), 1e-12);
    }
}

#[test]
fn batches_are_the_shortest_that_are_uncorrelated() {
    for case in reference("batched") {
        let tallies = numbers(&case["series"]).into_iter().map(|sum| Tally { sum, count: 1.0 });
        let ours = Batched::new(&Vec::from_iter(tallies), 0.95).unwrap();
        let theirs = |count: usize, key: &str| number(&case["by_count"][count.to_string()][key]);
        let mut counts = (1..=12).map(|size| 120 / size);
        let count =
            counts.find(|&count| theirs(count, "autocorrelation").abs() <= 0.1).unwrap_or(10);
        let correlation = theirs(count, "autocorrelation");
        assert_eq!(ours.samples.len(), count);
        assert_near(ours.autocorrelation, correlation, 1e-9);
        let inflation = ((1.0 + correlation) / (1.0 - correlation)).max(1.0).sqrt();
        let half_width = (theirs(count, "half_width") * inflation).max(theirs(6, "half_width"));
        assert_near(ours.half_width, half_width, 1e-7);
    }
}

#[test]
fn change_points_are_where_the_energy_is_highest() {
    for case in reference("changes") {
        let found = change_points(&numbers(&case["series"]), SHIFT);
        assert!(found.contains(&(number(&case["cut"]) as usize)), "{found:?}");
    }
}

#[test]
fn the_stable_level_holds_over_half_and_outliers_do_not_cut_it() {
    let stable = |parts: &[(f64, usize)]| {
        stable_range(&Vec::from_iter(parts.iter().flat_map(|&(level, n)| vec![level; n])), SHIFT)
    };
    assert_eq!(stable(&[(9.0, 10), (1.0, 21), (4.0, 10)]), Some(10..31));
    assert_eq!(stable(&[(9.0, 10), (1.0, 20), (4.0, 10)]), None);
    assert_eq!(stable(&[(1.0, 20), (1e6, 1), (1.0, 1)]), Some(0..22));
    assert_eq!(stable(&[(1.0, 20), (1.04, 20)]), Some(0..40));
}
