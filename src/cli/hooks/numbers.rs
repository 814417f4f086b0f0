//! Finds the numbers in a command's output.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::data::FirstReading;
use crate::data::units::{Unit, printable};

/// Sums of squares of numbers up to this stay finite.
const LARGEST: f64 = 1e100;
/// Between digits, these can only group thousands.
const GROUP_MARKS: [char; 6] = ['\'', '\u{2019}', '_', '\u{a0}', '\u{2009}', '\u{202f}'];
const MINUS: char = '\u{2212}';
/// How much of a line is searched, so that an endless one takes little memory.
const SEARCHED_BYTES: usize = 1 << 20;
/// How much of its line is shown on either side of a reading.
const CONTEXT_BYTES: usize = 60;
const MOST_PHASES: usize = 8;

#[derive(Clone, Debug, PartialEq)]
pub struct Reading<'a> {
    pub value: f64,
    /// The word that follows the number, if any.
    pub unit: &'a str,
    line: &'a str,
    /// Of the number and its unit, in the line.
    span: Range<usize>,
    /// It may be a group of a longer number, as in `1 234 567`.
    may_be_group: bool,
}

/// An error is for text that stands where a number would, and cannot be taken for one.
type Found<'a> = Result<Reading<'a>, String>;

impl Reading<'_> {
    pub fn quoted(&self) -> FirstReading {
        let Reading { line, span, .. } = self;
        let start = line.floor_char_boundary(span.start.saturating_sub(CONTEXT_BYTES));
        let end = line.ceil_char_boundary(span.end + CONTEXT_BYTES);
        let cut = |is_cut| if is_cut { "…" } else { "" };
        let (before, after) = (cut(start > 0), cut(end < line.len()));
        let shown = |text: &str| printable(text.trim().replace('\t', " ").as_bytes());
        FirstReading {
            text: shown(&line[span.clone()]),
            unit: self.unit.into(),
            line: format!("{before}{}{after}", shown(&line[start..end])),
        }
    }

    fn unless_group(self) -> Result<Self, String> {
        if self.may_be_group { Err(one_or_several(&self.quoted().line)) } else { Ok(self) }
    }
}

fn one_or_several(text: &str) -> String {
    format!("printed {text}, which may be one number or several")
}

fn is_digits(text: &str, lengths: std::ops::RangeInclusive<usize>) -> bool {
    lengths.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn unsigned(word: &str) -> &str {
    word.trim_start_matches(['+', '-', MINUS])
}

fn leading_digits(text: &str) -> usize {
    text.bytes().take_while(u8::is_ascii_digit).count()
}

/// Where the words of `line` lie. Some marks belong to a word only between two digits.
fn words(line: &str) -> Vec<Range<usize>> {
    let mut words: Vec<Range<usize>> = Vec::new();
    for (at, c) in line.char_indices() {
        let end = at + c.len_utf8();
        let after_digit = line[..at].ends_with(|c: char| c.is_ascii_digit());
        let joins = match c {
            ':' => after_digit && leading_digits(&line[end..]) == 2,
            _ => GROUP_MARKS.contains(&c) && after_digit && leading_digits(&line[end..]) > 0,
        };
        match words.last_mut() {
            _ if !(joins || c.is_alphanumeric() || c == MINUS || "+-.,_".contains(c)) => {}
            Some(word) if word.end == at => word.end = end,
            _ => words.push(at..end),
        }
    }
    words
}

/// In order, from the byte `from` of `line`.
fn numbers(line: &str, from: usize) -> Vec<Found<'_>> {
    let mut found: Vec<Found> = Vec::new();
    for span in words(&line[from..]) {
        let mut start = from + span.start;
        let word = line[start..from + span.end].trim_end_matches([',', '.']);
        if may_be_one_number(word) {
            found.push(Err(one_or_several(word)));
            continue;
        }
        // A name may end in a digit, as in `cpu0:25`.
        let is_clock = is_digits(word.split(':').next().unwrap_or_default(), 1..=9);
        for part in word.split(|c| c == ',' || (c == ':' && !is_clock)) {
            found.extend(number(line, start..start + part.len()));
            start += part.len() + 1;
            if let [.., Ok(lead), Ok(group)] = &mut found[..]
                && is_digits(unsigned(&line[lead.span.clone()]), 1..=3)
                && line.get(lead.span.end..group.span.start) == Some(" ")
                && leading_digits(&line[group.span.clone()]) == 3
            {
                (lead.may_be_group, group.may_be_group) = (true, true);
            }
        }
    }
    found
}

/// Like `1,234.5`, `1.234,5`, `1.234.567` or `12,34,567`, or `12,5` with a decimal comma.
fn may_be_one_number(word: &str) -> bool {
    let word = unsigned(word).replace(GROUP_MARKS, "");
    let word = word.trim_end_matches(char::is_alphabetic);
    let is_grouped = |whole: &str, mark: char| match whole.split(mark).collect::<Vec<_>>()[..] {
        [first, ref middle @ .., last] => {
            is_digits(first, 1..=3)
                && middle
                    .iter()
                    .all(|group| is_digits(group, if mark == ',' { 2..=3 } else { 3..=3 }))
                && is_digits(last, 3..=3)
        }
        _ => false,
    };
    match (word.split_once(','), word.split_once('.')) {
        (Some((whole, rest)), None) => {
            let is_decimal = is_digits(whole, 1..=99) && leading_digits(rest) > 0;
            (is_decimal && !rest.contains(',')) || is_grouped(word, ',')
        }
        (Some((before_comma, rest)), Some((before_point, _))) => {
            is_grouped(before_point, ',')
                || (is_grouped(before_comma, '.') && is_digits(rest, 1..=99))
        }
        (None, Some((_, rest))) => {
            rest.contains('.')
                && is_grouped(word, '.')
                && word.parse::<std::net::Ipv4Addr>().is_err()
        }
        (None, None) => false,
    }
}

/// The word at `span`, if it begins with a number. `k`, `M` or `G` alone multiplies that.
fn number(line: &str, span: Range<usize>) -> Option<Found<'_>> {
    let word = &line[span.clone()];
    let unusable = || Some(Err(format!("printed {word}, which is no usable number")));
    let digits = word.trim_end_matches(char::is_alphabetic);
    let plain = digits.replace(GROUP_MARKS, "").replace(MINUS, "-");
    // As the shell's `time` prints it, 1m2.5s, or Go, 1h5m7s.
    if digits.contains(['h', 'm']) && word.ends_with(['m', 's']) {
        let value = humantime::parse_duration(word).ok()?.as_secs_f64();
        return Some(Ok(Reading { value, unit: "s", line, span, may_be_group: false }));
    }
    if word.contains(':') {
        return unusable();
    }
    let number: f64 = word.parse().or_else(|_| plain.parse()).ok()?;
    let mut groups = digits.split(GROUP_MARKS).skip(1);
    if groups.any(|group| leading_digits(group) != 3) {
        // `_` also joins the parts of a name or a date.
        return (!word.contains('_')).then(|| Err(one_or_several(word)));
    }
    if number.is_nan() || number.abs() >= LARGEST {
        return unusable();
    }
    let (factor, unit_from) = match &word[digits.len()..] {
        "k" | "K" => (1e3, span.end),
        "M" => (1e6, span.end),
        "G" => (1e9, span.end),
        _ => (1.0, span.start + digits.len()),
    };
    let unit = unit_at(&line[unit_from..]);
    let end = unit.map_or(span.end, |(gap, unit)| unit_from + gap + unit.len());
    let (value, unit) = (number * factor, unit.map_or("", |(_, unit)| unit));
    Some(Ok(Reading { value, unit, line, span: span.start..end, may_be_group: false }))
}

/// The unit that `text` begins with, and the bytes of space before it.
fn unit_at(text: &str) -> Option<(usize, &str)> {
    let rest = text.trim_start();
    let after = rest.trim_start_matches(|c: char| c.is_alphabetic() || matches!(c, '/' | '%'));
    let (gap, unit) =
        (text.len() - rest.len(), rest[..rest.len() - after.len()].trim_end_matches('/'));
    // The next figure's name, as in `4 ttl=64` or `4 p99`.
    let is_name = gap > 0 && after.starts_with(|c: char| c.is_ascii_digit() || "=:_".contains(c));
    (!unit.is_empty() && !is_name).then_some((gap, unit))
}

/// The last `count` numbers, in order. An error says what the command did.
pub fn last(text: &str, count: usize) -> Result<Vec<Reading<'_>>, String> {
    let mut found = Vec::new();
    for line in text.rsplit(['\n', '\r']) {
        let from = line.floor_char_boundary(line.len().saturating_sub(SEARCHED_BYTES));
        let mut of_line = numbers(line, from);
        if from > 0 {
            of_line.splice(..of_line.len().min(1), [Err("printed no number near its end".into())]);
        }
        // A line with just as many numbers as are wanted shows that its spaces part them.
        let is_exact = found.is_empty() && of_line.len() == count;
        for reading in of_line.into_iter().rev().take(count - found.len()) {
            found.push(if is_exact { reading? } else { reading?.unless_group()? });
        }
        if found.len() == count {
            found.reverse();
            return Ok(found);
        }
    }
    match found.len() {
        0 => Err("printed no number".into()),
        fewer => Err(format!("printed {fewer} of {count} numbers")),
    }
}

/// The number that is all of `line`.
fn whole_line(line: &str) -> Option<Found<'_>> {
    let line = line.trim();
    if line.contains(':') || line.len() > SEARCHED_BYTES {
        return None;
    }
    let mut found = numbers(line, 0);
    let is_spaced = found.iter().all(|it| it.as_ref().is_ok_and(|it| it.may_be_group));
    let has_no_word = !line.contains(char::is_alphabetic);
    match found.pop()? {
        Ok(group) if is_spaced && has_no_word => Some(group.unless_group()),
        Ok(reading) if reading.span.len() == line.len() && reading.unit.is_empty() => {
            Some(Ok(reading))
        }
        Err(why) if found.is_empty() && (has_no_word || !line.contains(' ')) => Some(Err(why)),
        _ => None,
    }
}

/// Lines with a few different wordings hold different figures, as those of a write phase and a
/// read phase do. With many wordings they hold names, such as those of files.
fn refuse_phases(readings: &[Reading]) -> Result<(), String> {
    let mut by_wording = BTreeMap::new();
    for reading in readings {
        let words = reading.line[..reading.span.start].split(|c: char| !c.is_alphabetic());
        let words = words.filter(|word| word.len() > 1 && Unit::named(word).is_none());
        by_wording.entry(Vec::from_iter(words)).or_insert(reading);
        if by_wording.len() > MOST_PHASES {
            return Ok(());
        }
    }
    match Vec::from_iter(by_wording.into_values())[..] {
        [a, b, ..] => Err(format!(
            "printed {:?} and {:?}, which seem to hold different figures; let --after match only one",
            a.quoted().line,
            b.quoted().line
        )),
        _ => Ok(()),
    }
}

/// The number that follows `after`, on each line that has it. Without `after`: the lines that are
/// one number each, or else the last number.
pub fn readings<'a>(
    text: &'a str,
    after: Option<&str>,
    mut convert: impl FnMut(Reading<'a>) -> Result<f64, String>,
) -> Result<Vec<f64>, String> {
    let of_line = |line: &'a str| match after {
        Some(after) => {
            let from = line.find(after)? + after.len();
            let line = &line[..line.floor_char_boundary(from + SEARCHED_BYTES)];
            let first = numbers(line, from).into_iter().next()?;
            Some(first.and_then(Reading::unless_group))
        }
        None => whole_line(line),
    };
    let found = text.lines().filter_map(of_line).collect::<Result<Vec<_>, _>>()?;
    refuse_phases(&found)?;
    let values = found.into_iter().map(&mut convert);
    match (values.collect::<Result<Vec<_>, _>>()?, after) {
        (found, Some(after)) if found.is_empty() => {
            Err(format!("printed no number after {after:?}"))
        }
        (found, None) if found.is_empty() => last(text, 1)?.into_iter().map(convert).collect(),
        (found, _) => Ok(found),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn readings(text: &str, after: Option<&str>) -> Result<Vec<f64>, String> {
        super::readings(text, after, |reading| Ok(reading.value))
    }

    fn values(readings: Result<Vec<Reading>, String>) -> Vec<f64> {
        readings.unwrap().iter().map(|reading| reading.value).collect()
    }

    #[test]
    fn reads_the_last_number_as_a_person_would() {
        for (text, number, unit) in [
            ("1\n2.5\n", 2.5, ""),
            ("took 3 tries: 12.5ms.", 12.5, "ms"),
            ("IOPS=12.5k, p99 on sda1", 12_500.0, ""),
            ("-1e-3", -0.001, ""),
            ("\u{2212}4 p99", -4.0, ""),
            ("{\"bw\": 7}", 7.0, ""),
            ("1.5,2.5,40", 40.0, ""),
            ("9 (wbgen 0.1.0, 2025-01-31, 192.168.100.200, 2025_01)", 9.0, ""),
            ("copied, 0.8 s, 1.3 GB/s", 1.3, "GB/s"),
            ("1'234", 1234.0, ""),
            ("1\u{202f}234\u{202f}567.5\u{a0}µs", 1_234_567.5, "µs"),
            ("1_234", 1234.0, ""),
            ("real\t1m2.5s", 62.5, "s"),
            ("took 1h5m7s", 3907.0, "s"),
            ("2h30m", 9000.0, "s"),
            ("cpu0:25%", 25.0, "%"),
            ("1234 567", 567.0, ""),
        ] {
            let reading = &last(text, 1).unwrap()[0];
            assert_eq!((reading.value, reading.unit), (number, unit), "{text}");
        }
        assert_eq!(values(last("1 2 3", 2)), [2.0, 3.0]);
        assert_eq!(values(last("7\n12 345", 2)), [12.0, 345.0]);
    }

    #[test]
    fn refuses_to_guess() {
        let unusable = ["", "done", "5 nan", "5 -inf", "1e999", "0:01.23elapsed", "5 12:30:01"];
        let commas = ["1,234.5", "12,5 MB/s", "1,234,567", "1.234,5", "12,34,567", "1'234,5"];
        let others = ["1 234 567", "1 234.5 MB/s", "5 1.234.567", "12'34"];
        for text in [&unusable[..], &commas, &others].concat() {
            assert!(last(text, 1).is_err(), "{text}");
        }
        assert!(last("1", 2).is_err() && last("1 234 567", 2).is_err());
        assert!(readings("rate: 1 234", Some("rate:")).is_err());
        // Skipping only the large ones would lower the mean.
        assert!(
            readings("999\n1 001\n998", None).is_err() && readings("9\n1,001\n9", None).is_err()
        );
    }

    #[test]
    fn readings_are_whole_lines_or_follow_a_text() {
        assert_eq!(
            readings("run 7\n1\n 2 \r\n1.5k\n12:30\ntotal 3", None).unwrap(),
            [1.0, 2.0, 1500.0]
        );
        assert_eq!(
            readings("seq=1 time=4 ms\nseq=2 time=5 ms", Some("time=")).unwrap(),
            [4.0, 5.0]
        );
        assert_eq!(readings("run 7 total 3", None).unwrap(), [3.0]);
        assert!(readings("3", Some("time=")).is_err());
    }

    #[test]
    fn the_phases_of_a_run_are_not_averaged() {
        for (text, after) in
            [("write: IOPS=5\nread: IOPS=90", "IOPS="), ("Max Write: 5\nMax Read: 90", "Max")]
        {
            assert!(readings(text, Some(after)).unwrap_err().contains("different figures"));
        }
        let copies = "(900 MB) copied, 4 s\n(1.1 GB) copied, 5 s";
        assert_eq!(readings(copies, Some("copied,")).unwrap(), [4.0, 5.0]);
    }
}
