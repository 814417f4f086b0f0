//! Numbers, shares and weighted names as text, the same in files and on the command line.
//!
//! Whatever is written here reads back to the very same value.

use enum_map::{EnumArray, EnumMap};

use super::limits::MAX_ENTRIES;
use crate::data::spelling::nearest;
use crate::data::units::{parse_bytes, parse_percent, parse_quantity, printable};

/// Puts the user's text in quotes, shortened and safe for a terminal.
pub fn quoted(text: &str) -> String {
    let start: String = text.chars().take(60).collect();
    let more = if start.len() < text.len() { "…" } else { "" };
    format!("\"{}{more}\"", printable(start.as_bytes()))
}

/// Says that `name` is no known `kind`, and which of `known` it resembles most.
pub fn unknown<'a>(kind: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let nearest = nearest(name, known, 0.0);
    format!("unknown {kind} {}; the nearest is \"{}\"", quoted(name), nearest.unwrap_or_default())
}

/// What a number measures, and so which suffixes it may carry.
#[derive(Clone, Copy, PartialEq)]
pub enum Unit {
    Bytes,
    Plain,
}

/// The values that a parameter may take.
#[derive(Clone, Copy)]
pub struct Scale {
    pub unit: Unit,
    pub min: f64,
    pub max: f64,
}

impl Scale {
    pub const fn bytes(min: f64, max: f64) -> Scale {
        Scale { unit: Unit::Bytes, min, max }
    }

    pub const fn plain(min: f64, max: f64) -> Scale {
        Scale { unit: Unit::Plain, min, max }
    }

    pub fn parse(self, text: &str) -> Result<f64, String> {
        let (value, kind) = match self.unit {
            Unit::Bytes => {
                (parse_bytes(text).map(|bytes| bytes as f64), "a size like 512B or 8KiB")
            }
            Unit::Plain => (parse_quantity(text), "a number like 20 or 1.5"),
        };
        let text = quoted(text.trim());
        let value = value.map_err(|_| format!("{text} is not {kind}"))?.abs();
        if value < self.min || value > self.max {
            let (min, max) = (self.write(self.min), self.write(self.max));
            return Err(format!("{text} is outside the limits of {min} to {max}"));
        }
        Ok(value)
    }

    pub fn parse_whole(self, text: &str) -> Result<u64, String> {
        let value = self.parse(text)?;
        if value.fract() != 0.0 {
            return Err(format!("{} is not a whole number", quoted(text)));
        }
        Ok(value as u64)
    }

    pub fn write(self, value: f64) -> String {
        if self.unit == Unit::Plain {
            return value.to_string();
        }
        let units = [(4, "TiB"), (3, "GiB"), (2, "MiB"), (1, "KiB")];
        let in_unit = units.map(|(power, name)| (value / 1024f64.powi(power), name));
        in_unit
            .into_iter()
            .filter(|(number, _)| *number >= 1.0)
            .map(|(number, name)| format!("{}{name}", (number * 10.0).round() / 10.0))
            .find(|text| parse_bytes(text) == Ok(value as u64))
            .unwrap_or_else(|| format!("{value}B"))
    }
}

/// Reads `30%` or `0.3`. A bare `30` is refused, since `1` could then mean either 1% or all.
pub fn parse_share(text: &str) -> Result<f64, String> {
    let whole = if text.trim().ends_with('%') { 100.0 } else { 1.0 };
    let share = parse_percent(text).map(|number| number / whole);
    share.filter(|share| (0.0..=1.0).contains(share)).map(f64::abs).ok_or_else(|| {
        format!("{} is not a share from 0% to 100%; write it like 30% or 0.3", quoted(text))
    })
}

pub fn write_share(share: f64) -> String {
    let percent = format!("{}%", (share * 1e6).round() / 1e4);
    if parse_share(&percent) == Ok(share) { percent } else { share.to_string() }
}

/// Reads a relative weight, which may carry a percent sign.
pub fn parse_weight(text: &str) -> Result<f64, String> {
    parse_percent(text)
        .filter(|weight| (0.0..=1e20).contains(weight))
        .ok_or_else(|| format!("{} is not a weight; write a number from 0 to 1e20", quoted(text)))
}

/// Scales weights to shares. Shares stay as they are, to the last bit.
pub fn normalise(weights: &mut [f64]) -> Result<(), String> {
    let total: f64 = weights.iter().sum();
    if total <= 0.0 {
        return Err("no weight is above 0".into());
    }
    let divisor = if (total - 1.0).abs() > 1e-12 { total } else { 1.0 };
    weights.iter_mut().for_each(|weight| *weight = (*weight / divisor).abs());
    Ok(())
}

/// Whole weights that give exactly these shares, percentages if possible; else the shares.
pub fn plain_weights(shares: &[f64]) -> Vec<f64> {
    let mut totals = [100].into_iter().chain(90..=10_000).map(f64::from);
    let exact = |total: &f64| shares.iter().all(|share| (share * total).round() / total == *share);
    match totals.find(exact) {
        Some(total) => shares.iter().map(|share| (share * total).round()).collect(),
        None => shares.to_vec(),
    }
}

/// Splits `a:1, b:2` into its pairs. A single item needs no weight.
pub fn pairs(text: &str) -> Result<Vec<(&str, &str)>, String> {
    let items = text.split([',', ';', '\n']).map(str::trim).filter(|item| !item.is_empty());
    match items.collect::<Vec<_>>()[..] {
        [] => Err("the value is empty".into()),
        [single] if !single.contains([':', '=']) => Ok(vec![(single, "1")]),
        ref items if items.len() > MAX_ENTRIES => {
            Err(format!("a list may have at most {MAX_ENTRIES} entries"))
        }
        ref items => items
            .iter()
            .map(|item| {
                let pair = item.split_once([':', '=']).map(|(a, b)| (a.trim(), b.trim()));
                pair.ok_or_else(|| format!("{} has no weight; write value:weight", quoted(item)))
            })
            .collect(),
    }
}

/// Reads `name:number, …`, in which each name may stand once.
pub fn parse_named<K: EnumArray<Option<f64>> + Copy>(
    text: &str,
    parse_name: impl Fn(&str) -> Result<K, String>,
    parse_number: impl Fn(&str) -> Result<f64, String>,
) -> Result<EnumMap<K, Option<f64>>, String> {
    let mut numbers: EnumMap<K, Option<f64>> = EnumMap::default();
    for (name, number) in pairs(text)? {
        if numbers[parse_name(name)?].replace(parse_number(number)?).is_some() {
            return Err(format!("{} is given twice", quoted(name)));
        }
    }
    Ok(numbers)
}

/// Reads `name:weight, …` as shares.
pub fn parse_shares<K: EnumArray<Option<f64>> + EnumArray<f64> + Copy>(
    text: &str,
    parse_name: impl Fn(&str) -> Result<K, String>,
) -> Result<EnumMap<K, f64>, String> {
    let weights = parse_named(text, parse_name, parse_weight)?;
    let mut shares = weights.map(|_, weight| weight.unwrap_or(0.0));
    normalise(shares.as_mut_slice())?;
    Ok(shares)
}

/// Writes `item:weight, …` without the items whose share is 0.
pub fn write_shares(entries: impl IntoIterator<Item = (String, f64)>) -> String {
    let (items, shares): (Vec<_>, Vec<_>) = entries.into_iter().filter(|e| e.1 > 0.0).unzip();
    if let ([single], [1.0]) = (&items[..], &shares[..]) {
        return single.clone();
    }
    let pairs = items.iter().zip(plain_weights(&shares));
    pairs.map(|(item, weight)| format!("{item}:{weight}")).collect::<Vec<_>>().join(", ")
}
