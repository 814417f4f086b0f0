//! Finds the numbers in a command's output.

/// Sums of squares of numbers up to this stay finite.
const LARGEST: f64 = 1e100;

/// In order. An error is for text that stands where a number would, and cannot be taken for one.
fn numbers(text: &str) -> impl DoubleEndedIterator<Item = Result<f64, String>> {
    let words = text.split(|c: char| !c.is_alphanumeric() && !"+-.,_".contains(c));
    words.flat_map(|word| {
        let word = word.trim_end_matches([',', '.']);
        if may_be_one_number(word) {
            return vec![Err(format!("printed {word}, which may be one number or several"))];
        }
        word.split(',').filter_map(number).collect()
    })
}

/// Like `1,234.5`, or `12,5` with a decimal comma.
fn may_be_one_number(word: &str) -> bool {
    let whole =
        word.trim_start_matches(['+', '-']).split(|c: char| c != ',' && !c.is_ascii_digit());
    let groups: Vec<&str> = whole.take(1).flat_map(|whole| whole.split(',')).collect();
    let has_point = word.contains('.');
    match groups[..] {
        [] | [_] => false,
        _ if groups.contains(&"") => false,
        [_, _] if !has_point => true,
        _ => groups[0].len() <= 3 && groups[1..].iter().all(|group| group.len() == 3),
    }
}

/// A word that begins with a number. A unit after it is ignored, but for `k`, `M` and `G` alone.
fn number(word: &str) -> Option<Result<f64, String>> {
    let digits = word.trim_end_matches(|c: char| c.is_alphabetic());
    let number: f64 = word.parse().or_else(|_| digits.parse()).ok()?;
    let factor = match &word[digits.len()..] {
        "k" | "K" => 1e3,
        "M" => 1e6,
        "G" => 1e9,
        _ => 1.0,
    };
    let is_usable = number.abs() < LARGEST;
    Some(
        is_usable
            .then_some(number * factor)
            .ok_or(format!("printed {word}, which is no usable number")),
    )
}

/// The last `count` numbers, in order. An error says what the command did.
pub fn last(text: &str, count: usize) -> Result<Vec<f64>, String> {
    let mut found: Vec<f64> = numbers(text).rev().take(count).collect::<Result<_, _>>()?;
    found.reverse();
    match found.len() {
        0 => Err("printed no number".into()),
        fewer if fewer < count => Err(format!("printed {fewer} of {count} numbers")),
        _ => Ok(found),
    }
}

/// The number that follows `after`, on each line that has it. Without `after`: the lines that are
/// one number each, or else the last number.
pub fn readings(text: &str, after: Option<&str>) -> Result<Vec<f64>, String> {
    let of_line = |line: &str| match after {
        Some(after) => numbers(line.split_once(after)?.1).next(),
        None => line.trim().parse::<f64>().ok().and_then(|_| number(line.trim())),
    };
    match (text.lines().filter_map(of_line).collect::<Result<Vec<_>, _>>()?, after) {
        (found, Some(after)) if found.is_empty() => {
            Err(format!("printed no number after {after:?}"))
        }
        (found, None) if found.is_empty() => last(text, 1),
        (found, _) => Ok(found),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_last_number_as_a_person_would() {
        for (text, number) in [
            ("1\n2.5\n", 2.5),
            ("took 3 tries: 12.5ms.", 12.5),
            ("IOPS=12.5k, p99 on sda1", 12_500.0),
            ("-1e-3", -0.001),
            ("{\"bw\": 7}", 7.0),
            ("1.5,2.5,40", 40.0),
            ("9 (wbgen 0.1.0, 2025-01-31)", 9.0),
        ] {
            assert_eq!(last(text, 1), Ok(vec![number]), "{text}");
        }
        assert_eq!(last("1 2 3", 2), Ok(vec![2.0, 3.0]));
    }

    #[test]
    fn refuses_to_guess() {
        for text in ["", "done", "5 nan", "5 -inf", "1e999", "1,234.5", "12,5 MB/s", "1,234,567"] {
            assert!(last(text, 1).is_err(), "{text}");
        }
        assert!(last("1", 2).is_err());
    }

    #[test]
    fn readings_are_whole_lines_or_follow_a_text() {
        assert_eq!(readings("run 7\n1\n 2 \r\ntotal 3", None), Ok(vec![1.0, 2.0]));
        assert_eq!(readings("seq=1 time=4 ms\nseq=2 time=5 ms", Some("time=")), Ok(vec![4.0, 5.0]));
        assert_eq!(readings("run 7 total 3", None), Ok(vec![3.0]));
        assert!(readings("3", Some("time=")).is_err());
    }
}
