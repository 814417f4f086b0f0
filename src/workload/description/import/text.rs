//! Clean text from files as editors, Windows and terminals save them. Lines keep their numbers.

use crate::data::{DecodedText, Failure};

/// The most that one input file may hold.
pub const MAX_INPUT_BYTES: usize = 16 << 20;

/// With times in microseconds, and in nanoseconds.
const PCAP_MAGICS: [u32; 2] = [0xa1b2_c3d4, 0xa1b2_3c4d];

/// A file's bytes, and its name for messages.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub name: &'a str,
    pub bytes: &'a [u8],
}

impl Input<'_> {
    pub fn text(&self) -> Result<Text, Failure> {
        decode(self.bytes).map_err(|failure| self.blame(failure))
    }

    pub(super) fn blame(&self, failure: Failure) -> Failure {
        failure.of(self.name)
    }
}

pub fn at_line(line: usize, why: impl std::fmt::Display, remedy: &str) -> Failure {
    Failure::new(format!("line {line}: {why}"), remedy)
}

pub fn decode(bytes: &[u8]) -> Result<Text, Failure> {
    if bytes.len() > MAX_INPUT_BYTES {
        let cause = format!("it is larger than {} MiB", MAX_INPUT_BYTES >> 20);
        return Err(Failure::new(cause, "Give only the part that describes the workload."));
    }
    let is_capture = |magic: &u32| {
        bytes.starts_with(&magic.to_be_bytes()) || bytes.starts_with(&magic.to_le_bytes())
    };
    // pcapng's first word is line ends, so it takes the mark of its byte order too.
    let is_pcapng = matches!(
        bytes,
        [10, 13, 13, 10, _, _, 0, 0, 0x4d, 0x3c, ..] | [10, 13, 13, 10, 0, 0, _, _, 0x1a, 0x2b, ..]
    );
    if is_pcapng || PCAP_MAGICS.iter().any(is_capture) {
        return Err(Failure::new(
            "it is a packet capture, and wbgen reads counts of calls",
            "Give the output of nfsstat. Or count the calls with `tshark -r FILE -q -z \
             rpc,srt,100003,3`, and write each operation and its count on a line.",
        ));
    }
    let text = Text::of(bytes).tidied();
    if text.lines.contains(is_binary) {
        return Err(Failure::new(
            "it is not text",
            "Unpack it, or save it as plain text in UTF-8.",
        ));
    }
    if text.lines.trim().is_empty() {
        return Err(Failure::new("it is empty", "Save the workload or the counters again."));
    }
    Ok(text)
}

/// Whether it is a control character that neither editors nor terminals leave in a text.
fn is_binary(letter: char) -> bool {
    matches!(letter, '\0'..='\x06' | '\x10'..='\x19' | '\x1c'..='\x1f')
}

/// A file's characters, with `\n` for every line end.
pub struct Text {
    pub lines: String,
    /// The number of the last line, if the file stops right after a digit.
    pub(super) open_line: Option<usize>,
    pub guessed_encoding: Option<&'static str>,
}

impl Text {
    pub fn of(bytes: &[u8]) -> Text {
        let DecodedText { text, guessed_encoding, .. } = DecodedText::of(bytes);
        let text = without_padding(text.trim_end_matches(['\0', '\x1a']));
        let lines = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
        let is_open = lines.ends_with(|last: char| last.is_ascii_digit());
        Text { open_line: is_open.then(|| lines.lines().count()), lines, guessed_encoding }
    }

    /// Without what terminals and mail programs add.
    pub fn tidied(&self) -> Text {
        let lines: Vec<_> = self.lines.lines().map(plain).collect();
        let is_quoted = is_quoted(&lines);
        let bare = lines.iter().map(|line| if is_quoted { unquoted(line) } else { line });
        let kept = bare.map(|line| if is_terminal_litter(line) { "" } else { line });
        Text { lines: kept.flat_map(|line| [line, "\n"]).collect(), ..*self }
    }
}

/// Whether `>` marks a mail's quotation. On a line or two among others it is a shell's prompt.
fn is_quoted(lines: &[String]) -> bool {
    let filled = lines.iter().map(|line| line.trim()).filter(|line| !line.is_empty());
    let marked: Vec<bool> = filled.map(|line| line.starts_with('>')).collect();
    !marked.contains(&false) || marked.windows(3).any(|three| three == [true; 3])
}

/// Keeps the spaces after the last mark, so that columns stay in line.
fn unquoted(line: &str) -> &str {
    let marks = &line[..line.len() - line.trim_start_matches(['>', ' ']).len()];
    &line[marks.trim_end().len()..]
}

/// Drops NULs, which a terminal does not show either. UTF-32 and unmarked UTF-16 arrive with up to
/// three beside each letter. A longer run is a hole in the file, and one NUL stays to show it.
fn without_padding(text: &str) -> String {
    const MARK_OF_UTF_32_BE: &str = "\0\0þÿ";
    let stretches = text.trim_start_matches(MARK_OF_UTF_32_BE).split("\0\0\0\0");
    stretches.map(|stretch| stretch.replace('\0', "")).collect::<Vec<_>>().join("\0")
}

/// A line without colour codes and invisible characters, and with ordinary spaces.
fn plain(line: &str) -> String {
    let ordinary = |letter| match letter {
        '\x1a' | '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' => None,
        '\u{2212}' => Some('-'),
        _ => Some(if letter.is_whitespace() { ' ' } else { letter }),
    };
    console::strip_ansi_codes(line).chars().filter_map(ordinary).collect()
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
