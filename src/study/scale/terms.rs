//! The terms whose sum is the logarithm of a workload's throughput.

use enum_map::{Enum, EnumMap};
use strum::VariantArray;

use super::falls::{mixed, progress};
use super::parameters::{Ranges, Spot};
use crate::data::Fall;
use crate::data::Parameter::{self, UniqueBytes};
use crate::stats::Prior;

/// The usual size of a curve's parts of degree 2, 3 and so on.
const BENDS: [f64; 5] = [1.0, 0.5, 0.3, 0.2, 0.15];
/// Beyond a fall, a curve may change up to this degree.
const CHANGES: [f64; 3] = [1.0, 0.5, 0.25];
/// The usual size of an interaction with a further degree or parameter.
const FINER: f64 = 0.4;
/// For the level and a fall's depth, of which nothing is assumed.
const FREE: Prior = Prior { family: None, size: 3.0 };

#[derive(Clone, Copy, Enum)]
pub(super) enum Family {
    Slope,
    Bend,
    Interaction,
    /// How the curves differ between regions.
    Change,
    /// What the falls leave of the curve along unique bytes.
    Bytes,
    Drift,
}

impl Family {
    pub fn of_size(self, size: f64) -> Prior {
        Prior { family: Some(self as usize), size }
    }
}

/// Legendre's polynomials from degree 1, scaled to a mean square of 1 between −1 and 1.
fn polynomials(x: f64) -> [f64; 1 + BENDS.len()] {
    let (mut before, mut now) = (1.0, x);
    std::array::from_fn(|i| {
        let (n, value) = (i as f64 + 1.0, now);
        (before, now) = (now, ((2.0 * n + 1.0) * x * now - n * before) / (n + 1.0));
        value * (2.0 * n + 1.0).sqrt()
    })
}

#[derive(Clone)]
pub(super) struct Terms {
    pub ends: EnumMap<Parameter, (f64, f64)>,
    pub falls: Vec<Fall>,
    /// How much slower a fraction's upper end is than its lower. A fraction mixes two kinds of
    /// call, whose times add, so this says how its curve bends.
    pub slowdowns: EnumMap<Parameter, f64>,
}

impl Terms {
    pub fn new(ranges: &Ranges, falls: &[Fall]) -> Terms {
        let ends = EnumMap::from_fn(|parameter| ranges.ends(parameter));
        Terms { ends, falls: falls.to_vec(), slowdowns: EnumMap::from_fn(|_| 1.0) }
    }

    /// From −1 to 1. `None` for a parameter with one value.
    fn place(&self, parameter: Parameter, value: f64) -> Option<f64> {
        let (least, most) = Some(self.ends[parameter]).filter(|ends| ends.0 < ends.1)?;
        let share = match parameter.is_fraction() {
            true => mixed((value - least) / (most - least), self.slowdowns[parameter]),
            false => (value / least).ln() / (most / least).ln(),
        };
        Some(2.0 * share - 1.0)
    }

    pub fn row(&self, spot: &Spot) -> Vec<f64> {
        self.with_priors(spot).into_iter().map(|term| term.0).collect()
    }

    pub fn with_priors(&self, spot: &Spot) -> Vec<(f64, Prior)> {
        let along = |parameter: Parameter| self.place(parameter, spot[parameter]).map(polynomials);
        let curves: Vec<_> = Parameter::VARIANTS[1..].iter().copied().filter_map(along).collect();
        let mut terms = vec![(1.0, FREE)];
        let mut products = Vec::new();
        for (i, a) in curves.iter().enumerate() {
            terms.push((a[0], Family::Slope.of_size(1.0)));
            terms.extend(a[1..].iter().copied().zip(BENDS.map(|it| Family::Bend.of_size(it))));
            for (j, b) in curves[..i].iter().enumerate() {
                products.push(a[0] * b[0]);
                terms.push((a[0] * b[0], Family::Interaction.of_size(1.0)));
                let triples = curves[..j].iter().map(|c| a[0] * b[0] * c[0]);
                let finer = [a[1] * b[0], a[0] * b[1]].into_iter().chain(triples);
                terms.extend(finer.map(|it| (it, Family::Interaction.of_size(FINER))));
            }
        }
        if let Some(bytes) = along(UniqueBytes) {
            terms.push((bytes[0], Family::Bytes.of_size(2.0)));
            terms.extend(bytes[1..].iter().copied().zip(BENDS.map(|it| Family::Bytes.of_size(it))));
            terms.extend(curves.iter().map(|it| (bytes[0] * it[0], Family::Bytes.of_size(FINER))));
        }
        for fall in &self.falls {
            let over = progress(fall, spot[UniqueBytes], self.ends[UniqueBytes].1);
            let (side, within) = (2.0 * over - 1.0, 4.0 * over * (1.0 - over));
            terms.extend([(over, FREE), (within, Family::Change.of_size(FINER))]);
            for curve in &curves {
                let changes = curve.iter().zip(CHANGES);
                terms.extend(changes.map(|(it, size)| (side * it, Family::Change.of_size(size))));
                terms.push((within * curve[0], Family::Change.of_size(FINER)));
            }
            terms.extend(products.iter().map(|it| (side * it, Family::Interaction.of_size(FINER))));
        }
        terms
    }
}
