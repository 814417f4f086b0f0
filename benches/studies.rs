//! The studies' figures in `docs/studies.md`, from model servers in virtual time.

#[path = "../tests/studies/models.rs"]
mod models;

use models::*;
use wbgen::stats::median;
use wbgen::testing::model_servers::{CachedDisks, DiskArray};

const SEEDS: u64 = 10;
const COMPARISONS: u64 = 1000;
const MIB: f64 = 1024.0 * 1024.0;

/// The median of the shares, and their range, in percent.
fn spread(shares: impl Iterator<Item = f64>) -> String {
    let all: Vec<f64> = shares.map(|share| share * 100.0).collect();
    let (least, most) = all.iter().fold((f64::MAX, f64::MIN), |(a, b), &it| (a.min(it), b.max(it)));
    format!("{:.1}% ({least:.1} to {most:.1})", median(all))
}

fn main() {
    println!(
        "| surface | saved by seeding | trial time of a search | error of the 24 predicted | its own estimate |"
    );
    for array in DiskArray::ALL {
        let costs_s: Vec<_> = (0..SEEDS)
            .map(|seed| [true, false].map(|it| cost_s(&surface(array, None, it, seed))))
            .collect();
        let fitted: Vec<_> = (0..SEEDS).map(|seed| surface(array, Some(8), true, seed)).collect();
        println!(
            "| {} | {} | {:.0} s | {} | {} |",
            array.name,
            spread(costs_s.iter().map(|[seeded, unseeded]| 1.0 - seeded / unseeded)),
            median(costs_s.iter().map(|cost_s| cost_s[0] / 32.0)),
            spread(fitted.iter().map(|study| surface_error(array, study, false))),
            spread(fitted.iter().filter_map(|study| study.fit.as_ref()?.left_out_error)),
        );
    }
    println!("\n| cache | two regions found | error of its size | median prediction error |");
    for cache_bytes in [100.0 * MIB, 300.0 * MIB, 700.0 * MIB] {
        let found: Vec<_> = (0..SEEDS)
            .filter_map(|seed| self_scaling(CachedDisks { cache_bytes }, seed).scaling)
            .collect();
        println!(
            "| {} MiB | {} of {SEEDS} | {} | {} |",
            cache_bytes / MIB,
            found.iter().filter(|it| it.regions.len() == 2).count(),
            spread(found.iter().map(|it| it.regions[0].to_bytes / cache_bytes - 1.0)),
            spread(found.iter().filter_map(|it| Some(it.validation.as_ref()?.median_error))),
        );
    }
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
