//! Fits the falls of the curve along unique bytes, and says how sure their places are.
//!
//! Beyond a cache's edge a share of the calls miss it, and the times of hits and misses add. Every
//! edge and shape on a grid is weighed by how well it explains the readings.

use crate::data::Fall;

const EDGES_PER_DOUBLING: f64 = 16.0;
/// Each is a sharpness and an end ratio: from a cache under evenly spread accesses to a cliff, and
/// those whose parts fill one after the other.
const SHAPES: [(f64, Option<f64>); 7] = [
    (1.0, None),
    (2.0, None),
    (5.0, None),
    (1000.0, None),
    (3.0, Some(1.5)),
    (2.0, Some(2.0)),
    (1.5, Some(2.7)),
];
/// Nearer edges leave no plateau between them, and count as one.
const LEAST_EDGE_RATIO: f64 = 3.0;
/// Of a fall, in the logarithm.
const DEPTHS: (f64, f64) = (0.01, 14.0);
/// A fall's shape depends a little on its depth, so the two are found in turn.
const DEPTH_ROUNDS: usize = 3;
/// The drift that is allowed for: its variance as a multiple of the noise's, and the share of it
/// that lasts from one reading to the next.
const WANDER_RATIO: f64 = 0.5;
const WANDER_KEPT: f64 = 0.95;
/// Of Student's distribution for the residuals, so that one wild reading moves no edge.
const TAIL_FREEDOM: f64 = 6.0;
/// A grid cannot fit exact readings better.
const LEAST_NOISE: f64 = 0.01;
/// A fall has more freedom than a line, by which it explains the noise of so many readings.
const FALL_HANDICAP: f64 = 3.0;
/// Less probable shapes have no say in the next sample.
const NEGLIGIBLE_WEIGHT: f64 = 1e-4;

/// How much of the way from one throughput to another is gone, in the logarithm, when `share` of
/// the calls are of a kind that takes `slowdown` times as long.
pub(super) fn mixed(share: f64, slowdown: f64) -> f64 {
    match slowdown.ln() {
        depth if depth.abs() < 1e-6 => share,
        depth => (share * (slowdown - 1.0)).ln_1p() / depth,
    }
}

fn missed(fall: &Fall, bytes: f64) -> f64 {
    match (bytes / fall.edge_bytes, fall.end_ratio) {
        (..=1.0, _) => 0.0,
        (filled, Some(end_ratio)) => ((filled - 1.0) / (end_ratio - 1.0)).clamp(0.0, 1.0),
        (filled, None) => 1.0 - filled.powf(-fall.sharpness),
    }
}

/// From 0 at the edge to 1 at `most_bytes`.
pub(super) fn progress(fall: &Fall, bytes: f64, most_bytes: f64) -> f64 {
    mixed(missed(fall, bytes) / missed(fall, most_bytes).max(f64::MIN_POSITIVE), fall.slowdown)
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn less(mut values: Vec<f64>, times: f64, other: &[f64]) -> Vec<f64> {
    values.iter_mut().zip(other).for_each(|(value, other)| *value -= times * other);
    values
}

/// The readings along unique bytes, in the order of measuring.
pub(super) struct Readings {
    bytes: Vec<f64>,
    logarithms: Vec<f64>,
    least_bytes: f64,
    most_bytes: f64,
    /// For each reading, the gain of a Kalman filter that follows the drift, and its error's size.
    filter: Vec<(f64, f64)>,
}

impl Readings {
    /// From unique bytes and throughputs.
    pub fn new(points: impl Iterator<Item = (f64, f64)>) -> Readings {
        let (bytes, logarithms): (Vec<f64>, Vec<f64>) = points.map(|it| (it.0, it.1.ln())).unzip();
        let mut variance = WANDER_RATIO;
        let step = |_| {
            let (gain, deviation) = (variance / (variance + 1.0), (variance + 1.0).sqrt());
            variance = WANDER_RATIO + WANDER_KEPT.powi(2) * (gain - WANDER_RATIO);
            (gain, deviation)
        };
        Readings {
            least_bytes: bytes.iter().copied().fold(f64::MAX, f64::min),
            most_bytes: bytes.iter().copied().fold(0.0, f64::max),
            filter: bytes.iter().map(step).collect(),
            bytes,
            logarithms,
        }
    }

    /// What neither drift nor the orthonormal columns of `known` explain of `values`.
    fn unexplained(&self, values: impl Iterator<Item = f64>, known: &[Vec<f64>]) -> Vec<f64> {
        let mut drift = 0.0;
        let surprise = |(value, (gain, deviation)): (f64, &(f64, f64))| {
            let error = value - drift;
            drift = WANDER_KEPT * (drift + gain * error);
            error / deviation
        };
        let surprises = values.zip(&self.filter).map(surprise).collect();
        known.iter().fold(surprises, |rest: Vec<f64>, column| {
            let times = dot(&rest, column);
            less(rest, times, column)
        })
    }

    fn add_column(&self, known: &mut Vec<Vec<f64>>, at: impl Fn(f64) -> f64) {
        let column = self.unexplained(self.bytes.iter().map(|&bytes| at(bytes)), known);
        let length = dot(&column, &column).sqrt();
        known.extend((length > 1e-9).then(|| column.iter().map(|it| it / length).collect()));
    }

    /// A level, and each fall with a depth that is left open.
    fn columns(&self, falls: &[Fall]) -> Vec<Vec<f64>> {
        let mut known = Vec::new();
        self.add_column(&mut known, |_| 1.0);
        for fall in falls {
            self.add_column(&mut known, |bytes| progress(fall, bytes, self.most_bytes));
        }
        known
    }

    /// Whether a straight line in the logarithms of both explains them as well as `falls` do.
    pub fn are_straight(&self, falls: &[Fall]) -> bool {
        let misfit = |known: &[Vec<f64>]| {
            let residuals = self.unexplained(self.logarithms.iter().copied(), known);
            dot(&residuals, &residuals)
        };
        let mut line = self.columns(&[]);
        self.add_column(&mut line, f64::ln);
        let handicap = FALL_HANDICAP * falls.len() as f64 / self.bytes.len() as f64;
        misfit(&line) < misfit(&self.columns(falls)) * (1.0 + handicap)
    }

    /// What they say of one fall beside the `others`. `None` if there is no room for one.
    pub fn weigh(&self, others: &[Fall]) -> Option<Shapes> {
        let known = self.columns(others);
        let rest = self.unexplained(self.logarithms.iter().copied(), &known);
        let doublings = (self.most_bytes / self.least_bytes).log2();
        let edges = (0..(doublings * EDGES_PER_DOUBLING) as usize)
            .map(|step| self.least_bytes * ((step as f64 + 0.5) / EDGES_PER_DOUBLING).exp2());
        let is_apart = |edge: &f64| {
            others.iter().all(|it| (edge / it.edge_bytes).ln().abs() > LEAST_EDGE_RATIO.ln())
        };
        let shaped =
            |edge, (sharpness, end_ratio)| Fall { end_ratio, ..Fall::at(edge, sharpness, 1.0) };
        let grid = edges.filter(is_apart).flat_map(|edge| SHAPES.map(|it| shaped(edge, it)));
        let fits: Vec<_> = grid.map(|shape| self.fit(shape, &known, &rest)).collect();
        let least = fits.iter().map(|(_, left)| dot(left, left)).min_by(f64::total_cmp)?;
        let freedom = self.bytes.len().saturating_sub(known.len() + 2).max(1);
        let noise = (least / freedom as f64).sqrt().max(LEAST_NOISE);
        let scale = (TAIL_FREEDOM - 1.0) * noise * noise;
        let deviance = |left: &[f64]| left.iter().map(|it| (it * it / scale).ln_1p()).sum::<f64>();
        let mut shapes: Vec<_> = fits.iter().map(|(fall, left)| (*fall, deviance(left))).collect();
        let best = shapes.iter().map(|it| it.1).fold(f64::MAX, f64::min);
        shapes.iter_mut().for_each(|it| it.1 = ((best - it.1) * (TAIL_FREEDOM + 1.0) / 2.0).exp());
        let total: f64 = shapes.iter().map(|it| it.1).sum();
        shapes.iter_mut().for_each(|it| it.1 /= total);
        total.is_finite().then_some(Shapes { shapes, noise })
    }

    /// The fall of this shape that explains most of `rest`, and what it leaves.
    fn fit(&self, shape: Fall, known: &[Vec<f64>], rest: &[f64]) -> (Fall, Vec<f64>) {
        let most = missed(&shape, self.most_bytes);
        let shares: Vec<f64> =
            self.bytes.iter().map(|&bytes| missed(&shape, bytes) / most).collect();
        let (mut depth, mut column) = (1.0_f64, Vec::new());
        for _ in 0..DEPTH_ROUNDS {
            let extra = depth.exp_m1();
            column = self.unexplained(shares.iter().map(|it| -(it * extra).ln_1p() / depth), known);
            depth =
                (dot(&column, rest) / dot(&column, &column).max(1e-9)).clamp(DEPTHS.0, DEPTHS.1);
        }
        (Fall { slowdown: depth.exp(), ..shape }, less(rest.to_vec(), depth, &column))
    }

    /// Fits each of `falls` anew beside the others, and sorts them.
    pub fn refit(&self, falls: &mut [Fall], confidence: f64) {
        for _ in 0..falls.len() {
            for at in 0..falls.len() {
                let shapes = self.weigh(&[&falls[..at], &falls[at + 1..]].concat());
                falls[at] = shapes.map_or(falls[at], |it| it.summary(confidence));
            }
        }
        falls.sort_by(|a, b| a.edge_bytes.total_cmp(&b.edge_bytes));
    }

    /// How much a reading at `bytes` would say about the edge, in no unit.
    pub fn worth(&self, Shapes { shapes, noise }: &Shapes) -> impl Fn(f64) -> f64 {
        let fallen =
            |fall: &Fall, bytes| fall.slowdown.ln() * progress(fall, bytes, self.most_bytes);
        let usual = |fall: &Fall| {
            self.bytes.iter().map(|&it| fallen(fall, it)).sum::<f64>() / self.bytes.len() as f64
        };
        let likely = shapes.iter().filter(|it| it.1 > NEGLIGIBLE_WEIGHT);
        let likely: Vec<_> = likely.map(|(fall, weight)| (fall, weight, usual(fall))).collect();
        move |bytes| {
            let mut sums = [0.0; 5];
            for &(fall, weight, usual) in &likely {
                let (edge, reading) = (fall.edge_bytes.ln(), fallen(fall, bytes) - usual);
                let parts = [1.0, edge, reading, edge * reading, reading * reading];
                sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += weight * part);
            }
            let [_, edge, reading, product, square] = sums.map(|sum| sum / sums[0]);
            (product - edge * reading).powi(2) / (square - reading * reading + noise * noise)
        }
    }
}

/// Every shape that one fall may have, by ascending edge, with its probability. Never empty.
pub(super) struct Shapes {
    shapes: Vec<(Fall, f64)>,
    /// A reading's standard deviation in the logarithm.
    pub noise: f64,
}

impl Shapes {
    /// The likeliest shape at the median edge.
    pub fn summary(&self, confidence: f64) -> Fall {
        let edge_at = |share: f64| {
            let mut below = 0.0;
            let is_reached = |shape: &&(Fall, f64)| {
                below += shape.1;
                below >= share
            };
            let last = &self.shapes[self.shapes.len() - 1];
            self.shapes.iter().find(is_reached).unwrap_or(last).0.edge_bytes
        };
        let (edge, risk) = (edge_at(0.5), (1.0 - confidence) / 2.0);
        let there = self.shapes.iter().filter(|it| it.0.edge_bytes == edge);
        let half_step = (0.5 / EDGES_PER_DOUBLING).exp2();
        Fall {
            edge_bytes: edge.round(),
            low_bytes: (edge_at(risk) / half_step).round(),
            high_bytes: (edge_at(1.0 - risk) * half_step).round(),
            ..there.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or(&self.shapes[0]).0
        }
    }
}
