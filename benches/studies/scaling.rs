//! What self-scaling finds, and how well it predicts.

use wbgen::testing::model_servers::CachedDisks;

use crate::models::*;
use crate::spread;

const SEEDS: u64 = 10;
const MIB: f64 = 1024.0 * 1024.0;

pub fn print() {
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
}
