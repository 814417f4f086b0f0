//! Clean text from files as editors, Windows and terminals save them. Lines keep their numbers.

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::data::Failure;

/// The most that one input file may hold.
pub const MAX_INPUT_BYTES: usize = 16 << 20;

/// A file's bytes, and its name for messages.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub name: &'a str,
    pub bytes: &'a [u8],
}

impl Input<'_> {
    pub(super) fn text(&self) -> Result<String, Failure> {
        decode(self.bytes).map_err(|failure| self.blame(failure))
    }

    pub(super) fn blame(&self, failure: Failure) -> Failure {
        match failure {
            Failure::Cannot { cause, remedy } => {
                Failure::new(format!("{}: {cause}", self.name), remedy)
            }
            other => other,
        }
    }
}

pub fn at_line(line: usize, why: impl std::fmt::Display, remedy: &str) -> Failure {
    Failure::new(format!("line {line}: {why}"), remedy)
}

pub fn decode(bytes: &[u8]) -> Result<String, Failure> {
    if bytes.len() > MAX_INPUT_BYTES {
        let cause = format!("it is larger than {} MiB", MAX_INPUT_BYTES >> 20);
        return Err(Failure::new(cause, "Give only the part that describes the workload."));
    }
    let text = characters(bytes);
    if text.trim_end_matches('\0').contains('\0') {
        return Err(Failure::new("it is not text", "Unpack it, or save it as plain text."));
    }
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    let clean = |line| Some(plain(line)).filter(|line| !is_terminal_litter(line));
    let text: String = text.lines().map(|line| clean(line).unwrap_or_default() + "\n").collect();
    if text.trim().is_empty() {
        return Err(Failure::new("it is empty", "Save the workload or the counters again."));
    }
    Ok(text)
}

fn characters(bytes: &[u8]) -> String {
    let utf32 = |rest: &[u8], number: fn([u8; 4]) -> u32| {
        let letter = |unit: &[u8; 4]| char::from_u32(number(*unit)).unwrap_or('\0');
        rest.as_chunks().0.iter().map(letter).collect()
    };
    let unmarked: &Encoding = match bytes {
        [0xff, 0xfe, 0, 0, rest @ ..] => return utf32(rest, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, rest @ ..] => return utf32(rest, u32::from_be_bytes),
        [1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, ..] => UTF_16BE,
        _ if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => encoding_rs::UTF_8,
        // Only names and comments can be outside ASCII, so the code page decides no figure.
        _ => WINDOWS_1252,
    };
    unmarked.decode(bytes).0.into_owned()
}

/// A line without colour codes and invisible characters, and with ordinary spaces.
fn plain(line: &str) -> String {
    let mut plain = String::new();
    let mut letters = line.chars();
    while let Some(letter) = letters.next() {
        match letter {
            '\x1b' => match letters.next() {
                Some('[') => drop(letters.find(|end| ('@'..='~').contains(end))),
                Some(']') => drop(letters.find(|end| *end == '\x07')),
                _ => {}
            },
            '\0' | '\x1a' | '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => {}
            '\u{2212}' => plain.push('-'),
            _ => plain.push(if letter.is_whitespace() { ' ' } else { letter }),
        }
    }
    plain
}

/// A shell's prompt with its command, or the fence around a pasted block.
fn is_terminal_litter(line: &str) -> bool {
    let line = line.trim();
    let first = line.split(' ').next().unwrap_or_default();
    let names_a_user = first.contains('@') && !first.contains(['=', '"']);
    let is_prompt = first.ends_with(['$', '>', '❯', '➜'])
        || first == "%"
        || (first.ends_with('#') && first.starts_with(char::is_alphabetic) && !first.contains('='))
        || (names_a_user && line.contains(['$', '#', '%', '>']))
        || (first == "PS" && line.contains('>'));
    is_prompt || line.starts_with("```")
}

/// The numbered lines, without comments and blank ones.
pub fn content_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.lines().map(|line| line.split('#').next().unwrap_or_default().trim());
    (1..).zip(lines).filter(|(_, line)| !line.is_empty())
}

/// The words and numbers of a line, whatever separates them.
pub fn fields(line: &str) -> Vec<&str> {
    let is_separator = |c| matches!(c, ' ' | ',' | ';' | ':' | '=' | '|' | '"' | '%');
    line.split(is_separator).filter(|field| !field.is_empty()).collect()
}
