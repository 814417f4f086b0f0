//! `--targets FILE`: one target on a line.

use std::path::Path;

use super::workload_source::Loaded;
use crate::cli::terminal::print;
use crate::data::{Failure, TargetArg};

const REMEDY: &str = "--targets takes a text file with one host:/export on each line.";

/// Each target with its text. There is at least one.
pub fn read(path: &Path) -> Result<Vec<(String, TargetArg)>, Failure> {
    let file = Loaded::read(path).map_err(with_own_remedy)?;
    let input = file.input();
    let text = input.text().map_err(with_own_remedy)?;
    let targets = parse(&text.lines).map_err(|failure| failure.of(input.name))?;
    if let Some(encoding) = text.guessed_encoding
        && let Some((line, _)) = targets.iter().find(|(line, _)| !line.is_ascii())
    {
        print::stderr(&format!(
            "warning: {} is not UTF-8, so it is read as {encoding}, which gives {line:?}",
            input.name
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

fn parse(text: &str) -> Result<Vec<(String, TargetArg)>, Failure> {
    let mut targets = Vec::new();
    for (number, line) in (1..).zip(text.lines().map(cell)).filter(|(_, line)| !line.is_empty()) {
        let wrong = |why| Failure::new(format!("line {number}: {why}"), REMEDY);
        // A path may hold spaces, so a second target would pass for a part of it.
        if line.split([' ', ';']).filter(|word| word.contains(":/")).count() > 1 {
            return Err(wrong("it holds more than one target".into()));
        }
        if line.contains(char::REPLACEMENT_CHARACTER) {
            return Err(wrong("some of its letters cannot be read; save the file as UTF-8".into()));
        }
        targets.push((line.into(), line.parse().map_err(wrong)?));
    }
    if targets.is_empty() {
        return Err(Failure::new("it names no target", REMEDY));
    }
    Ok(targets)
}

/// A line without its comment, and without the empty cells and quotes of a spreadsheet.
fn cell(line: &str) -> &str {
    let begins_comment = |&(at, _): &(usize, _)| at == 0 || line[..at].ends_with(' ');
    let end = line.match_indices('#').find(begins_comment).map_or(line.len(), |(at, _)| at);
    line[..end].trim_matches([' ', ',', ';', '"'])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn comments_blank_lines_quotes_and_empty_cells_are_skipped() {
        let targets = parse("# all\n\n a:/x # first\n\"b,c:/y z\";;\n,,\nd:/#1\n").unwrap();
        let names = targets.iter().map(|(_, target)| target.to_string());
        assert!(names.eq(["a:/x", "b,c:/y z", "d:/#1"]));
    }

    #[test]
    fn a_line_that_is_not_one_target_is_named() {
        for (text, hint) in [
            ("a:/x\nfiler\n", "line 2: it names no export"),
            ("a:/x b:/y\n", "line 1: it holds more than one"),
            ("a:/b\u{fffd}cher\n", "save the file as UTF-8"),
            ("# none\n", "no target"),
        ] {
            assert!(parse(text).unwrap_err().to_string().contains(hint), "{text}");
        }
    }
}
