//! What self-scaling finds under noise, and how well it predicts.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use wbgen::stats::median;
use wbgen::study::scale::Spot;

use crate::scale_models::{MIB, Noise, error_and_coverage, evaluate};

const FIRST_SEED: u64 = 3_000_000;
const RUNS: u64 = 100;
const PLACED_WITHIN: f64 = 0.25;
/// In edges: e^(2/10), for a power of 10.
const ESS_MIDDLE: f64 = 1.22;

const NOISES: [(&str, Noise); 4] = [
    ("17%, drift 10%", Noise::DRIFTING),
    ("the same, heavy tails", Noise { has_heavy_tails: true, ..Noise::DRIFTING }),
    ("17%, drift 20%", Noise { drift: 0.2, ..Noise::DRIFTING }),
    ("3%", Noise { size: 0.03, ..Noise::NONE }),
];

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Flat,
    /// These five lose half their throughput: at once, as hits give way to misses, evenly over one
    /// doubling, evenly in bytes up to the server's `slope_ratio`, and in an S. The edge of each
    /// is where the tangent of its steepest part leaves the plateau.
    Cliff,
    Misses,
    Ramp,
    Slope,
    Ess,
    /// Disks behind a cache and a network link, whose parameters all interact.
    Filer,
}

struct Server {
    shape: Shape,
    cache_bytes: f64,
    call_s: f64,
    bytes_per_s: f64,
    write_cost: f64,
    /// Calls in flight beyond which more hinder each other.
    best_calls: f64,
    seek_s: f64,
    slope_ratio: f64,
}

impl Server {
    fn new(shape: Shape, seed: u64) -> Server {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(!seed);
        let mut between = |least: f64, most: f64| least * (most / least).powf(random.random());
        Server {
            shape,
            cache_bytes: between(64.0, 1024.0) * MIB,
            call_s: between(50e-6, 500e-6),
            bytes_per_s: between(200e6, 1e9),
            write_cost: between(1.2, 5.0),
            best_calls: between(8.0, 64.0),
            seek_s: between(0.5e-3, 5e-3),
            slope_ratio: between(1.2, 2.5),
        }
    }

    fn throughput(&self, spot: &Spot) -> f64 {
        let [bytes, size, reads, sequential, calls] = spot.into_array();
        let (filled, writes) = (bytes / self.cache_bytes, 1.0 - reads);
        let misses = (1.0 - 1.0 / filled).max(0.0);
        let call_s = self.call_s * (reads + writes * self.write_cost) + size / self.bytes_per_s;
        let crowding = 1.0 + 0.05 * (calls - 1.0) + (calls / self.best_calls).powi(2);
        let cached = size * calls / crowding / call_s;
        match self.shape {
            Shape::Flat => 300.0,
            Shape::Cliff => cached / if filled > 1.0 { 2.0 } else { 1.0 },
            Shape::Misses => cached / (1.0 + misses),
            Shape::Ramp => cached * (1.0 - 0.5 * filled.log2().clamp(0.0, 1.0)),
            Shape::Slope => {
                cached * (1.0 - 0.5 * ((filled - 1.0) / (self.slope_ratio - 1.0)).clamp(0.0, 1.0))
            }
            Shape::Ess => cached * (1.0 - 0.5 / (1.0 + (filled / ESS_MIDDLE).powi(-10))),
            Shape::Filer => {
                let disk_s = self.seek_s * (1.0 - 0.9 * sequential) + size / 150e6;
                let disks = size * calls.sqrt() / (disk_s * (reads + 2.0 * writes));
                (1.0 / (1.0 / cached + misses / disks)).min(1.2e9)
            }
        }
    }
}

fn row(shape: Shape, noise: Noise) -> String {
    let (mut right, mut edges_held, mut errors, mut covered, mut samples) = (0, 0, vec![], 0.0, 0);
    for seed in FIRST_SEED..FIRST_SEED + RUNS {
        let server = Server::new(shape, seed);
        let study = evaluate(|spot| server.throughput(spot), noise, &[], 0, seed);
        let (error, coverage) = error_and_coverage(&study, |spot| server.throughput(spot), seed);
        errors.push(error);
        covered += coverage;
        samples += study.samples.len();
        match study.scaling.unwrap().falls[..] {
            [] => right += u64::from(shape == Shape::Flat),
            [fall] if shape != Shape::Flat => {
                let miss = fall.edge_bytes / server.cache_bytes - 1.0;
                right += u64::from(miss.abs() <= PLACED_WITHIN);
                let interval = fall.low_bytes..=fall.high_bytes;
                edges_held += u64::from(interval.contains(&server.cache_bytes));
            }
            _ => {}
        }
    }
    format!(
        "{}% | {} | {:.1}% | {:.0}% | {}",
        100 * right / RUNS,
        if shape == Shape::Flat { String::new() } else { format!("{}%", 100 * edges_held / RUNS) },
        100.0 * median(errors),
        100.0 * covered / RUNS as f64,
        samples as u64 / RUNS
    )
}

pub fn print() {
    println!("\n| noise | server | right | edge covered | error | covered | samples |");
    for (name, noise) in NOISES {
        for (server, shape) in [
            ("flat", Shape::Flat),
            ("cliff", Shape::Cliff),
            ("misses", Shape::Misses),
            ("ramp", Shape::Ramp),
            ("slope", Shape::Slope),
            ("S", Shape::Ess),
            ("filer", Shape::Filer),
        ] {
            println!("| {name} | {server} | {} |", row(shape, noise));
        }
    }
}
