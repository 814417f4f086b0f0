//! Rates, sizes and durations, as people type and read them.

use std::time::Duration;

/// Splits `12.5k` into `12.5` and `k`.
fn number_and_unit(text: &str) -> Option<(f64, &str)> {
    let text = text.trim();
    let unit = text.trim_start_matches(|c: char| !c.is_alphabetic() || matches!(c, 'e' | 'E'));
    let number: f64 = text[..text.len() - unit.len()].trim().replace('_', "").parse().ok()?;
    (number.is_finite() && number >= 0.0).then_some((number, unit))
}

/// Reads `12000`, `12k` or `1.5M`.
pub fn parse_quantity(text: &str) -> Result<f64, String> {
    let scaled = number_and_unit(text).and_then(|(number, unit)| match unit {
        "" => Some(number),
        "k" | "K" => Some(number * 1e3),
        "m" | "M" => Some(number * 1e6),
        "g" | "G" => Some(number * 1e9),
        _ => None,
    });
    scaled.ok_or_else(|| format!("{text:?} is not a number; write it like 12000, 12k or 1.5M"))
}

/// Reads `4096`, `4k`, `4KB` or `1.5 MiB`. As in fio, every unit is a power of 1024.
pub fn parse_bytes(text: &str) -> Result<u64, String> {
    let bytes = number_and_unit(text).and_then(|(number, unit)| {
        let power = match unit.to_ascii_lowercase().as_str() {
            "" | "b" => 0,
            "k" | "kb" | "kib" => 1,
            "m" | "mb" | "mib" => 2,
            "g" | "gb" | "gib" => 3,
            "t" | "tb" | "tib" => 4,
            _ => return None,
        };
        let bytes = (number * 1024f64.powi(power)).round();
        (bytes < i64::MAX as f64).then_some(bytes as u64)
    });
    bytes.ok_or_else(|| format!("{text:?} is not a size; write it like 4096, 8KiB or 1.5MiB"))
}

/// Reads `10GB/s`, `1.5GiB/s` or `25Gbit/s` as bytes per second. As in the reports, a GB is 10⁹ bytes.
pub fn parse_bandwidth(text: &str) -> Result<f64, String> {
    let bytes_per_s =
        text.trim().strip_suffix("/s").and_then(number_and_unit).and_then(|(number, unit)| {
            let sizes = [("bit", 0.125), ("B", 1.0), ("b", 0.125)];
            let (prefix, bytes) =
                sizes.into_iter().find_map(|(end, it)| Some((unit.strip_suffix(end)?, it)))?;
            // All in lower case, it may mean bits or bytes.
            if unit.ends_with('b') && prefix.starts_with(char::is_lowercase) {
                return None;
            }
            let (letter, base) = prefix.strip_suffix('i').map_or((prefix, 1e3), |it| (it, 1024f64));
            let power =
                ["", "k", "m", "g", "t"].iter().position(|it| it.eq_ignore_ascii_case(letter))?;
            Some(number * bytes * base.powi(power as i32)).filter(|it| (1.0..=1e16).contains(it))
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

/// Makes text from outside safe for a terminal by escaping its control characters.
pub fn printable(bytes: &[u8]) -> String {
    let mut safe = String::new();
    for c in String::from_utf8_lossy(bytes).chars() {
        let reorders_text = matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
        if c.is_control() || reorders_text {
            safe.extend(c.escape_default());
        } else {
            safe.push(c);
        }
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
    }
}
