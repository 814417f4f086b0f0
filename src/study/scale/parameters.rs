//! The values that the five parameters take.

use enum_map::EnumMap;
use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;
use strum::VariantArray;

use crate::data::Parameter::{self, *};
use crate::data::units::{parse_bytes, parse_quantity};
use crate::data::{Factor, Levels};
use crate::workload::parse_share;

const KIB: f64 = 1024.0;
const MIB: f64 = KIB * KIB;
const USUAL_MAX_BYTES: f64 = 4096.0 * MIB;
const USUAL_LEAST_BYTES: f64 = 16.0 * MIB;

/// One workload.
pub type Spot = EnumMap<Parameter, f64>;

pub(super) fn levels_of(spot: &Spot) -> Levels {
    spot.iter().map(|(parameter, value)| (parameter.to_string(), value.to_string())).collect()
}

pub(super) fn moved(mut spot: Spot, parameter: Parameter, value: f64) -> Spot {
    spot[parameter] = value;
    spot
}

/// The workload of a sample that the evaluation ordered.
pub fn spot_of(levels: &Levels) -> Spot {
    let value = |parameter: Parameter| levels.get(&parameter.to_string())?.parse().ok();
    Spot::from_fn(|parameter| value(parameter).unwrap_or(0.0))
}

/// The nearest value that can be offered.
pub(super) fn tidy(parameter: Parameter, value: f64) -> f64 {
    match parameter {
        UniqueBytes => (value / MIB).round() * MIB,
        MeanSize => (value / KIB).round() * KIB,
        ReadFraction | SequentialFraction => (value * 100.0).round() / 100.0,
        Concurrency => value.round(),
    }
}

fn parse_value(parameter: Parameter, text: &str) -> Result<f64, String> {
    let bytes = || parse_bytes(text).map(|bytes| bytes as f64);
    let (value, range, words) = match parameter {
        UniqueBytes => (bytes()?, MIB..=MIB * 1e9, "1MiB to 900TiB"),
        MeanSize => (bytes()?, KIB..=16.0 * MIB, "1KiB to 16MiB"),
        ReadFraction | SequentialFraction => (parse_share(text)?, 0.0..=1.0, "0 to 1"),
        Concurrency => (parse_quantity(text)?, 1.0..=65536.0, "1 to 65536"),
    };
    range.contains(&value).then(|| tidy(parameter, value)).ok_or(format!("give {words}"))
}

/// The parameter that `factor` names, and its values, ascending.
pub fn parse_factor(Factor { name, levels }: &Factor) -> Result<(Parameter, Vec<f64>), String> {
    let parameter = name.replace('_', "-").parse().map_err(|_| {
        let known: Vec<String> = Parameter::VARIANTS.iter().map(Parameter::to_string).collect();
        format!("there is no parameter {name:?}; they are {}", known.join(", "))
    })?;
    let values = levels.iter().map(|level| parse_value(parameter, level));
    let mut values: Vec<f64> =
        values.collect::<Result<_, _>>().map_err(|why| format!("{name}: {why}"))?;
    values.sort_by(f64::total_cmp);
    values.dedup();
    Ok((parameter, values))
}

/// All five factors: those that are `given`, and the usual values for the rest.
pub fn factors(given: &[Factor], max_bytes: Option<u64>) -> Result<Vec<Factor>, String> {
    let most =
        max_bytes.map_or(Ok(USUAL_MAX_BYTES), |n| parse_value(UniqueBytes, &n.to_string()))?;
    let least = USUAL_LEAST_BYTES.min(most / 8.0).max(MIB);
    let halvings = std::iter::successors(Some(most), |bytes| {
        Some(tidy(UniqueBytes, bytes / 2.0)).filter(|half| half < bytes)
    });
    let usual = EnumMap::from_fn(|parameter| match parameter {
        UniqueBytes => halvings.clone().take_while(|&bytes| bytes >= least).collect(),
        MeanSize => [4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0].map(|kib| kib * KIB).to_vec(),
        ReadFraction | SequentialFraction => vec![0.0, 0.25, 0.5, 0.75, 1.0],
        Concurrency => vec![1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0],
    });
    if max_bytes.is_some() && given.iter().flat_map(parse_factor).any(|it| it.0 == UniqueBytes) {
        return Err("give --max-bytes or --factor unique-bytes, not both".into());
    }
    completed(usual, given)
}

/// All five factors, from `values` but for those that are `given`.
pub(super) fn completed(
    mut values: EnumMap<Parameter, Vec<f64>>,
    given: &[Factor],
) -> Result<Vec<Factor>, String> {
    let mut set = Vec::new();
    for factor in given {
        let (parameter, chosen) = parse_factor(factor)?;
        if set.contains(&parameter) {
            return Err(format!("{parameter} is set twice; set it once"));
        }
        set.push(parameter);
        values[parameter] = chosen;
    }
    let factor = |(parameter, mut values): (Parameter, Vec<f64>)| {
        values.sort_by(f64::total_cmp);
        Factor { name: parameter.to_string(), levels: values.iter().map(f64::to_string).collect() }
    };
    Ok(values.into_iter().map(factor).collect())
}

/// Each parameter's values, ascending and never none.
#[derive(Clone)]
pub(super) struct Ranges(pub EnumMap<Parameter, Vec<f64>>);

impl Ranges {
    pub fn new(factors: &[Factor]) -> Result<Ranges, String> {
        let mut values = EnumMap::<Parameter, Vec<f64>>::default();
        for factor in factors {
            let (parameter, chosen) = parse_factor(factor)?;
            values[parameter] = chosen;
        }
        match values.iter().find(|(_, values)| values.is_empty()) {
            Some((parameter, _)) => Err(format!("{parameter} has no values")),
            None => Ok(Ranges(values)),
        }
    }

    pub fn ends(&self, parameter: Parameter) -> (f64, f64) {
        let values = &self.0[parameter];
        (values[0], values[values.len() - 1])
    }

    /// Where the search for a focal point begins: with the fewest bytes, which cost least.
    pub fn middle(&self) -> Spot {
        Spot::from_fn(|parameter| match self.ends(parameter) {
            (least, _) if parameter == UniqueBytes => least,
            (least, most) if parameter.is_fraction() => tidy(parameter, least.midpoint(most)),
            _ => self.0[parameter][self.0[parameter].len() / 2],
        })
    }

    /// The points of the curve along `parameter` that runs through `focal`.
    pub fn along(&self, focal: Spot, parameter: Parameter) -> Vec<Spot> {
        let mut values = [&self.0[parameter][..], &[focal[parameter]]].concat();
        values.sort_by(f64::total_cmp);
        values.dedup();
        values.into_iter().map(|value| moved(focal, parameter, value)).collect()
    }

    pub fn draw(&self, parameter: Parameter, random: &mut Xoshiro256PlusPlus) -> f64 {
        self.at(parameter, random.random())
    }

    /// The value at this share of the range: of a fraction as it is, and else of the logarithm.
    pub fn at(&self, parameter: Parameter, share: f64) -> f64 {
        let (least, most) = self.ends(parameter);
        let value = match parameter.is_fraction() {
            true => least + share * (most - least),
            false => least * (most / least).powf(share),
        };
        tidy(parameter, value)
    }
}
