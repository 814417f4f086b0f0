//! Rates, sizes and durations, as people type and read them.

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quantity {
    Bytes,
    Seconds,
    BytesPerSecond,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unit {
    pub quantity: Quantity,
    /// How many bytes, seconds or bytes per second it stands for.
    pub size: f64,
}

impl Unit {
    /// Knows names like `MiB`, `Gbits/sec` and `usec`. A kB is 1000 bytes, and a `b` is a bit.
    pub fn named(name: &str) -> Option<Unit> {
        let of = |quantity| move |size| Unit { quantity, size };
        (without_per_second(name).and_then(bytes_in).map(of(Quantity::BytesPerSecond)))
            .or(bytes_in(name).map(of(Quantity::Bytes)))
            .or(seconds_in(name).map(of(Quantity::Seconds)))
    }
}

fn without_per_second(unit: &str) -> Option<&str> {
    ["/s", "/sec", "/second", "ps"].iter().find_map(|per| unit.strip_suffix(per))
}

/// What a prefix like `k` or `G` multiplies by, where each is `step` times the one before.
fn prefix_factor(prefix: &str, step: f64) -> Option<f64> {
    let prefixes = ["", "k", "m", "g", "t", "p"];
    let power = prefixes.iter().position(|known| known.eq_ignore_ascii_case(prefix))?;
    Some((0..power).map(|_| step).product())
}

fn bytes_in(unit: &str) -> Option<f64> {
    let unit = unit.strip_suffix('s').filter(|one| one.ends_with(['e', 't'])).unwrap_or(unit);
    let without = |names: [&str; 3]| names.iter().find_map(|name| unit.strip_suffix(name));
    let (prefix, bytes) = (without(["Byte", "byte", "B"]).zip(Some(1.0)))
        .or(without(["Bit", "bit", "b"]).zip(Some(0.125)))?;
    let (prefix, step) = prefix.strip_suffix('i').map_or((prefix, 1e3), |prefix| (prefix, 1024.0));
    Some(bytes * prefix_factor(prefix, step)?)
}

fn seconds_in(unit: &str) -> Option<f64> {
    let names = ["seconds", "second", "secs", "sec", "s"];
    match unit {
        "min" | "mins" | "minute" | "minutes" => Some(60.0),
        "h" | "hour" | "hours" => Some(3600.0),
        _ => match names.iter().find_map(|name| unit.strip_suffix(name))? {
            "" => Some(1.0),
            "m" | "milli" => Some(1e-3),
            "u" | "\u{b5}" | "\u{3bc}" | "micro" => Some(1e-6),
            "n" | "nano" => Some(1e-9),
            _ => None,
        },
    }
}

/// Reads `1.5`, `-2e3` or `12_000`.
fn parse_number(text: &str) -> Option<f64> {
    text.trim().replace('_', "").parse().ok().filter(|number: &f64| number.is_finite())
}

/// Splits `12.5k` into `12.5` and `k`. The number may not be negative.
fn number_and_unit(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let unit = text.trim_start_matches(|c: char| !c.is_alphabetic() || matches!(c, 'e' | 'E'));
    let number = parse_number(&text[..text.len() - unit.len()])?;
    (number >= 0.0).then_some((number, unit))
}

/// Reads both `95` and `95%` as 95.
pub fn parse_percent(text: &str) -> Option<f64> {
    parse_number(text.trim().trim_end_matches('%'))
}

/// Reads `12000`, `12k` or `1.5M`.
pub fn parse_quantity(text: &str) -> Result<f64, String> {
    let scaled = number_and_unit(text).and_then(|(it, unit)| Some(it * prefix_factor(unit, 1e3)?));
    scaled
        .filter(|quantity| quantity.is_finite())
        .ok_or_else(|| format!("{text:?} is not a number; write it like 12000, 12k or 1.5M"))
}

/// Reads `4096`, `4k`, `4KB` or `1.5 MiB`. As in fio, every unit is a power of 1024, in any case.
pub fn parse_bytes(text: &str) -> Result<u64, String> {
    let bytes = number_and_unit(text).and_then(|(number, unit)| {
        let unit = unit.to_ascii_lowercase();
        let binary = unit.strip_suffix("ib").filter(|prefix| !prefix.is_empty());
        let prefix = binary.or(unit.strip_suffix('b')).unwrap_or(&unit);
        let bytes = (number * prefix_factor(prefix, 1024.0)?).round();
        (bytes < i64::MAX as f64).then_some(bytes as u64)
    });
    bytes.ok_or_else(|| format!("{text:?} is not a size; write it like 4096, 8KiB or 1.5MiB"))
}

/// Reads `10GB/s`, `1.5GiB/s` or `25Gbit/s` as bytes per second. As in the reports, a GB is 10⁹ bytes.
pub fn parse_bandwidth(text: &str) -> Result<f64, String> {
    let bytes_per_s = number_and_unit(text).and_then(|(number, name)| {
        // All in lower case, `gb/s` may mean bits or bytes.
        let prefix_of_b = without_per_second(name)?.strip_suffix('b');
        let is_ambiguous = prefix_of_b.is_some_and(|it| it.starts_with(char::is_lowercase));
        let unit = Unit::named(name).filter(|_| !is_ambiguous)?;
        Some(number * unit.size).filter(|bytes_per_s| (1.0..=1e16).contains(bytes_per_s))
    });
    bytes_per_s.ok_or_else(|| {
        format!("{text:?} is not a bandwidth; write it like 10GB/s, 800MiB/s or 25Gbit/s")
    })
}

pub fn bandwidth_text(bytes_per_s: f64) -> String {
    let units = [(1e12, "TB/s"), (1e9, "GB/s"), (1e6, "MB/s")];
    let (size, unit) =
        units.into_iter().find(|(size, _)| bytes_per_s >= size * 0.9995).unwrap_or((1e3, "kB/s"));
    let number = bytes_per_s / size;
    format!("{number:.*} {unit}", usize::from(number < 99.95) + usize::from(number < 9.995))
}

/// Reads `0`, `500ms`, `1.5s` or `1h 30m`.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    humantime::parse_duration(text.trim())
        .map_err(|_| format!("{text:?} is not a duration; give a unit, like 500ms, 30s or 5m"))
}

/// Writes `1234567` as `1,234,567`.
pub fn count_text(count: u64) -> String {
    indicatif::HumanCount(count).to_string()
}

/// Writes `1536` as `1.50 KiB`.
pub fn bytes_text(bytes: u64) -> String {
    indicatif::BinaryBytes(bytes).to_string()
}

/// Three significant digits, in the unit that suits.
pub fn time_text(ns: f64) -> String {
    let (value, unit) = match ns {
        ..999.5e3 => (ns / 1e3, "µs"),
        ..999.5e6 => (ns / 1e6, "ms"),
        _ => (ns / 1e9, "s"),
    };
    let decimals = usize::from(value < 99.95) + usize::from(value < 9.995);
    format!("{value:.decimals$} {unit}")
}

pub fn percent_text(share: f64) -> String {
    format!("{:.1}%", share * 100.0)
}

/// Writes an accuracy of 0.9 as `±10%`.
pub fn error_text(accuracy: f64) -> String {
    format!("±{}", percent_text(1.0 - accuracy).replace(".0%", "%"))
}

pub fn rate_text(per_s: f64) -> String {
    if per_s < 99.95 { format!("{per_s:.1}") } else { count_text(per_s.round() as u64) }
}

/// Makes text from outside safe for a terminal. It escapes control characters, and bytes that are
/// not UTF-8.
pub fn printable(bytes: &[u8]) -> String {
    let mut safe = String::new();
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            let reorders_text = matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
            if c.is_control() || reorders_text {
                safe.extend(c.escape_default());
            } else {
                safe.push(c);
            }
        }
        safe.extend(chunk.invalid().escape_ascii().map(char::from));
    }
    safe
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_what_people_type() {
        assert_eq!(parse_quantity("12k"), Ok(12_000.0));
        assert_eq!(parse_quantity("1.5M"), Ok(1_500_000.0));
        assert_eq!(parse_quantity("1e6"), Ok(1_000_000.0));
        assert_eq!(parse_bytes("1.5 MiB"), Ok(3 << 19));
        assert_eq!(parse_bytes("8k"), Ok(8192));
        assert_eq!(parse_duration("0"), Ok(Duration::ZERO));
        assert_eq!(parse_duration("1.5s"), Ok(Duration::from_millis(1500)));
    }

    #[test]
    fn a_bandwidth_takes_the_units_that_a_commands_output_may_have() {
        for text in ["1GB/s", "8Gbit/s", "8 Gbps", "8Gb/s", "1000 MBytes/sec"] {
            assert_eq!(parse_bandwidth(text), Ok(1e9), "{text}");
        }
        for text in ["8gb/s", "8gbps", "1GB", "1ms", "1s/s", "0B/s"] {
            assert!(parse_bandwidth(text).is_err(), "{text}");
        }
    }

    #[test]
    fn refuses_the_rest() {
        for text in ["", "-1", "nan", "inf", "1e999", "12 apples", "k", "１２"] {
            assert!(parse_quantity(text).is_err(), "{text}");
            assert!(parse_bytes(text).is_err(), "{text}");
        }
        assert!(parse_bytes("1e30").is_err());
        assert!(parse_duration("10").is_err());
    }

    #[test]
    fn escapes_control_characters_and_keeps_letters() {
        assert_eq!(printable("a\x1b[2J\né".as_bytes()), "a\\u{1b}[2J\\né");
        assert_eq!(printable(b"caf\xe9"), r"caf\xe9");
    }
}
