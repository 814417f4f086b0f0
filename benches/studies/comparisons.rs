//! How often a comparison finds a difference.

use crate::models::*;

const COMPARISONS: u64 = 1000;

pub fn print() {
    let live = |capacities| {
        (0..COMPARISONS)
            .filter(|&seed| finds_a_difference(&live_comparison(capacities, LOWER_WINS, seed)))
            .count()
    };
    println!("\nDifferences found in {COMPARISONS} comparisons at 95% confidence:");
    println!(
        "a server with itself, saved: {}",
        (0..COMPARISONS).filter(|&seed| saved_runs_differ(seed)).count()
    );
    println!("a server with itself, live: {}", live("1000,1000"));
    println!("with one that has 20% more capacity, live: {}", live("1000,1200"));
}
