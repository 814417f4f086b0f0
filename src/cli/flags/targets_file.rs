//! `--targets FILE`: one target on a line.
//!
//! An export's path stays the bytes that the file holds. Only UTF-16 is converted, to UTF-8.

use std::path::Path;

use percent_encoding::{AsciiSet, percent_decode_str, percent_encode};

use super::byte_text::{replace, split_once, trim};
use super::target;
use super::workload_source::Loaded;
use crate::cli::terminal::print;
use crate::data::{DecodedText, Failure, TargetArg};
use crate::workload::Input;

const REMEDY: &str = "--targets takes a text file with one host:/export on each line.";

/// Each target with its text. There is at least one.
pub fn read(path: &Path) -> Result<Vec<(String, TargetArg)>, Failure> {
    let file = Loaded::read(path).map_err(with_own_remedy)?;
    let targets = parse(file.input())?;
    if let Some((_, arg)) = targets.iter().find(|(_, arg)| arg.target.export.as_str().is_none()) {
        print::stderr(&format!(
            "warning: {} has a path that is not UTF-8, {}, and the server gets it as it is",
            file.input().name,
            arg.target.export
        ));
    }
    Ok(targets)
}

fn with_own_remedy(failure: Failure) -> Failure {
    match failure {
        Failure::Cannot { cause, .. } => Failure::new(cause, REMEDY),
        other => other,
    }
}

fn parse(input: Input) -> Result<Vec<(String, TargetArg)>, Failure> {
    let wrong = |why: String| Failure::new(why, REMEDY).of(input.name);
    let mut targets = Vec::new();
    for (number, line) in (1..).zip(tidy_lines(input).map_err(with_own_remedy)?) {
        let cell = cell(&line);
        if !cell.is_empty() {
            targets.push(named_target(cell).map_err(|why| wrong(format!("line {number}: {why}")))?);
        }
    }
    if targets.is_empty() { Err(wrong("it names no target".into())) } else { Ok(targets) }
}

/// The lines, without what terminals and mail programs add. Decoding and tidying would change a
/// path, so each line goes through them percent-encoded from its first slash on.
fn tidy_lines(input: Input) -> Result<Vec<Vec<u8>>, Failure> {
    const PERCENT: &AsciiSet = &AsciiSet::EMPTY.add(b'%');
    let decoded = DecodedText::of(input.bytes);
    let is_unicode = decoded.guessed_encoding.is_none() && !decoded.is_lossy;
    let bytes = if is_unicode { decoded.text.as_bytes() } else { input.bytes };
    // With no plain space before its comment, a target would pass for root's prompt.
    let (bytes, mut encoded) = (replace(bytes, "\u{a0}#", " #"), Vec::new());
    for line in bytes.split_inclusive(|byte| matches!(byte, b'\n' | b'\r')) {
        let slash = line.iter().position(|&byte| byte == b'/').unwrap_or(line.len());
        encoded.extend(&line[..slash]);
        encoded.extend(percent_encode(&line[slash..], PERCENT).flat_map(str::bytes));
    }
    let text = Input { bytes: &encoded, ..input }.text()?;
    let restored = |line: &str| {
        let (head, path) = line.split_at(line.find('/').unwrap_or(line.len()));
        head.bytes().chain(percent_decode_str(path)).collect()
    };
    Ok(text.lines.lines().map(restored).collect())
}

/// A line without its comment, the empty cells and quotes of a spreadsheet, and unseen characters.
fn cell(line: &[u8]) -> &[u8] {
    let end = split_once(line, " #").map_or(line.len(), |(before, _)| before.len());
    let is_litter = |c: char| {
        c.is_whitespace()
            || matches!(c, ',' | ';' | '"' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}')
    };
    if line.starts_with(b"#") { &[] } else { trim(&line[..end], is_litter) }
}

fn named_target(cell: &[u8]) -> Result<(String, TargetArg), String> {
    // A path may hold spaces, so a second target would pass for a part of it.
    let lossy = String::from_utf8_lossy(cell);
    let words = lossy.split(|c: char| c.is_whitespace() || c == ';');
    if words.filter(|word| word.contains(":/")).count() > 1 {
        return Err("it holds more than one target".into());
    }
    if split_once(cell, "\u{fffd}").is_some() {
        return Err("some of its letters were lost; write them again, and save it as UTF-8".into());
    }
    let arg = target::parse(cell)?;
    Ok((str::from_utf8(cell).map_or_else(|_| arg.as_typed(), String::from), arg))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn targets_in(bytes: &[u8]) -> Result<Vec<String>, String> {
        let targets = parse(Input { name: "list", bytes }).map_err(|it| it.to_string())?;
        Ok(targets.iter().map(|(_, target)| target.to_string()).collect())
    }

    #[test]
    fn comments_blank_lines_quotes_and_empty_cells_are_skipped() {
        let text = b"# all\n\n a:/x # first\n\"b,c:/y z\";;\n,,\nd:/#1\n";
        assert_eq!(targets_in(text).unwrap(), ["a:/x", "b,c:/y z", "d:/#1"]);
    }

    #[test]
    fn a_path_is_neither_decoded_nor_tidied() {
        let text =
            "$ cat /tmp/list\n\u{a0}a:/x\u{3000}y\u{2212}%41à\u{a0}# é\nnfs://b/%41\u{200b}\n";
        assert_eq!(targets_in(text.as_bytes()).unwrap(), ["a:/x\u{3000}y\u{2212}%41à", "b:/A"]);
        let mixed = b"# caf\xe9\ra:/caf\xe9\r\nb:/caf\xc3\xa9\n";
        assert_eq!(targets_in(mixed).unwrap(), [r"a:/caf\xe9", "b:/café"]);
    }

    #[test]
    fn a_line_that_is_not_one_target_is_named() {
        for (text, hint) in [
            ("a:/x\nfiler\n", "line 2: it names no export"),
            ("a:/x b:/y\n", "line 1: it holds more than one"),
            ("a:/b\u{fffd}cher\n", "save it as UTF-8"),
            ("# none\n", "no target"),
        ] {
            assert!(targets_in(text.as_bytes()).unwrap_err().contains(hint), "{text}");
        }
    }
}
