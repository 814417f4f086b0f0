//! The studies' figures in the docs, from model servers in virtual time. Arguments name the parts
//! to run.

mod comparisons;
#[path = "../../tests/studies/models.rs"]
mod models;
#[path = "../../tests/studies/rivals.rs"]
mod rivals;
#[path = "../../tests/studies/scale_models.rs"]
mod scale_models;
mod scaling;
mod surfaces;

use wbgen::stats::median;

const PARTS: &[(&str, fn())] = &[
    ("surfaces", surfaces::print),
    ("scaling", scaling::print),
    ("comparisons", comparisons::print),
];

/// The median of the shares, and their range, in percent.
fn spread(shares: impl Iterator<Item = f64>) -> String {
    let all: Vec<f64> = shares.map(|share| share * 100.0).collect();
    let (least, most) = all.iter().fold((f64::MAX, f64::MIN), |(a, b), &it| (a.min(it), b.max(it)));
    format!("{:.1}% ({least:.1} to {most:.1})", median(all))
}

fn main() {
    let asked: Vec<String> = std::env::args().skip(1).filter(|it| !it.starts_with('-')).collect();
    for (name, print) in PARTS {
        if asked.is_empty() || asked.iter().any(|it| it == name) {
            print();
        }
    }
}
