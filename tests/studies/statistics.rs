use wbgen::stats::*;

use crate::noise;

#[test]
fn the_twelve_run_design_is_the_published_one() {
    let published = "++-+++---+- -++-+++---+ +-++-+++--- -+-++-+++-- --+-++-+++- ---+-++-+++ \
                     +---+-++-++ ++---+-++-+ +++---+-++- -+++---+-++ +-+++---+-+ -----------";
    let text = |row: &Vec<bool>| row.iter().map(|&high| if high { '+' } else { '-' }).collect();
    assert_eq!(plackett_burman(11).iter().map(text).collect::<Vec<String>>().join(" "), published);
}

#[test]
fn every_design_is_the_smallest_and_is_balanced_and_orthogonal() {
    for factors in 1..=MAX_SCREENED_FACTORS {
        let design = plackett_burman(factors);
        assert_eq!(design.len(), factors / 4 * 4 + 4);
        let is_half = |test: &dyn Fn(&[bool]) -> bool| {
            2 * design.iter().filter(|row| test(row)).count() == design.len()
        };
        for a in 0..factors {
            assert!(is_half(&|row| row[a]), "{factors}");
            assert!((0..a).all(|b| is_half(&|row| row[a] == row[b])), "{factors}");
        }
    }
}

#[test]
fn left_out_residuals_are_those_of_fits_without_the_value() {
    let mut noise = noise(1);
    let rows: Vec<Vec<f64>> = (0..8).map(|_| vec![1.0, noise(), noise()]).collect();
    let values: Vec<f64> = rows.iter().map(|row| 3.0 + 2.0 * row[1] + noise()).collect();
    let claimed = LeastSquares::new(&rows, &values).unwrap().left_out_residuals().next().unwrap();
    let without = LeastSquares::new(&rows[1..], &values[1..]).unwrap();
    assert!((claimed.unwrap() - (values[0] - without.at(&rows[0]))).abs() < 1e-9);
    assert!(LeastSquares::new(&vec![vec![1.0, 2.0]; 8], &values).is_none());
}

#[test]
fn the_best_three_points_for_a_parabola_are_the_ends_and_the_middle() {
    let rows: Vec<_> =
        (-10..=10).map(f64::from).map(|x| vec![1.0, x / 10.0, x * x / 100.0]).collect();
    assert_eq!(d_optimal(&rows, 3, 7), Some(vec![0, 10, 20]));
    assert_eq!(d_optimal(&rows, 2, 7), None);
}

#[test]
fn independent_components_are_the_planted_sources() {
    for seed in 0..5 {
        let mut noise = noise(seed);
        let draw =
            |step: u32| [(f64::from(step) / 7.0).sin(), f64::from(step % 23), noise().powi(3)];
        let sources: Vec<[f64; 3]> = (0..1000).map(draw).collect();
        let mix =
            |&[a, b, c]: &[f64; 3]| vec![5.0 * a + b + c, 9.0 * a - b + 2.0 * c, a + b - c, b + c];
        let found =
            independent_components(&sources.iter().map(mix).collect::<Vec<_>>(), &[0, 1, 2, 3]);
        assert_eq!(found.len(), 3);
        for planted in 0..3 {
            let planted: Vec<f64> = sources.iter().map(|row| row[planted]).collect();
            let deviation = MeanOf::new(&planted).unwrap().variance.sqrt();
            let correlation = |it: &[f64]| {
                it.iter().zip(&planted).map(|(a, b)| a * b).sum::<f64>() / 1e3 / deviation
            };
            assert!(found.iter().any(|it| correlation(&it.source).abs() > 0.99), "seed {seed}");
        }
    }
}

#[test]
fn clusters_join_by_average_distance() {
    let merges = dendrogram(&[0.0, 10.0, 1.0, 13.0].map(|x| vec![x]));
    assert_eq!(merges.iter().map(|merge| merge.height).collect::<Vec<_>>(), [1.0, 3.0, 11.0]);
    assert_eq!(clusters(&merges, 2.0), [0, 1, 0, 2]);
    assert_eq!(clusters(&merges, 5.0), [0, 1, 0, 1]);
}

#[test]
fn welchs_test_agrees_with_the_tables() {
    let estimate =
        |mean, standard_error| UncertainMean { mean, standard_error, degrees_of_freedom: 5 };
    // Student's t with 10 degrees of freedom passes 2.228 with a chance of 5%.
    let difference = estimate(2.228 * 2f64.sqrt(), 1.0).minus(&estimate(0.0, 1.0));
    assert_eq!(difference.degrees_of_freedom, 10);
    assert!((difference.p_value() - 0.05).abs() < 1e-4);
    assert_eq!(estimate(1.0, 1.0).minus(&estimate(0.0, 0.0)).degrees_of_freedom, 5);
    assert_eq!(estimate(1.0, 0.0).minus(&estimate(1.0, 0.0)).p_value(), 1.0);
    assert!(estimate(2.0, 0.0).minus(&estimate(1.0, 0.0)).p_value() < 1e-9);
}
