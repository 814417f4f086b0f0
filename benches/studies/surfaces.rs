//! What a surface costs, and how well a fit predicts it.

use wbgen::stats::median;
use wbgen::testing::model_servers::DiskArray;

use crate::models::*;
use crate::spread;

const SEEDS: u64 = 10;

pub fn print() {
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
            median(costs_s.iter().map(|cost_s| cost_s[0])),
            spread(fitted.iter().map(|study| surface_error(array, study, false))),
            spread(fitted.iter().filter_map(|study| study.fit.as_ref()?.left_out_error)),
        );
    }
}
