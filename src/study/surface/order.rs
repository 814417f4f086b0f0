//! An order of measuring in which drift cannot pass for a factor's effect.

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::data::{Factor, Levels};
use crate::study::drift::FEWEST_SAMPLES;

const SHUFFLES: usize = 20;

/// Of several shuffles, the one in which the factors' values have least to do with time.
pub(super) fn balanced(factors: &[Factor], points: &[Levels], seed: u64) -> Vec<Levels> {
    if points.len() < FEWEST_SAMPLES {
        return points.to_vec();
    }
    let places = |factor: &Factor| {
        let place =
            |at: &Levels| factor.levels.iter().position(|it| Some(it) == at.get(&factor.name));
        Vec::from_iter(
            points.iter().map(|at| place(at).unwrap_or(0) as f64 / factor.levels.len() as f64),
        )
    };
    let places: Vec<Vec<f64>> = factors.iter().map(places).collect();
    let middle = (points.len() - 1) as f64 / 2.0;
    let trend = |order: &[usize]| {
        let of_factor = |places: &Vec<f64>| {
            let products =
                order.iter().enumerate().map(|(turn, &at)| (turn as f64 - middle) * places[at]);
            products.sum::<f64>().powi(2)
        };
        places.iter().map(of_factor).sum::<f64>()
    };
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let shuffle = |_| {
        let mut order: Vec<usize> = (0..points.len()).collect();
        order.shuffle(&mut random);
        (trend(&order), order)
    };
    let best = (0..SHUFFLES).map(shuffle).min_by(|a, b| a.0.total_cmp(&b.0));
    best.into_iter().flat_map(|it| it.1).map(|at| points[at].clone()).collect()
}
