//! Lays blocks out for a terminal of 80 columns.

use console::{Style, measure_text_width};

use crate::data::units::printable;
use crate::report::chart::terminal_lines;
use crate::report::elements::block::{Block, Check, Fact, Table};
use crate::report::elements::tone::Tone;

pub const COLUMNS: usize = 80;
const NAME_COLUMNS: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Colour {
    Never,
    Ansi,
}

impl Colour {
    pub fn paint(self, style: Style, text: &str) -> String {
        style.force_styling(self == Colour::Ansi).apply_to(text).to_string()
    }

    fn toned(self, tone: Tone, text: &str) -> String {
        let bold = Style::new().bold();
        let style = match tone {
            Tone::Good => bold.green(),
            Tone::Doubtful => bold.yellow(),
            Tone::Bad => bold.red(),
        };
        self.paint(style, text)
    }
}

pub fn text(blocks: &[Block], colour: Colour) -> String {
    let laid_out =
        blocks.iter().map(|block| lines(block, colour)).filter(|lines| !lines.is_empty());
    laid_out.map(|lines| lines.join("\n") + "\n").collect::<Vec<_>>().join("\n")
}

fn lines(block: &Block, colour: Colour) -> Vec<String> {
    let bold = |line: &String| colour.paint(Style::new().bold(), line);
    match block {
        Block::Title(text) | Block::Heading(text) => wrap(text, COLUMNS).iter().map(bold).collect(),
        Block::Answer { tone, word, text } => {
            let word = printable(word.as_bytes());
            let columns = measure_text_width(&word) + 2;
            hanging(&format!("{}: ", colour.toned(*tone, &word)), columns, text)
        }
        Block::Facts(facts) => facts.iter().flat_map(|fact| fact_lines(fact, colour)).collect(),
        Block::Table(table) => table_lines(table, colour),
        Block::Checklist(checks) => check_lines(checks, colour),
        Block::Charts(charts) => {
            charts.iter().filter(|chart| chart.in_terminal).flat_map(terminal_lines).collect()
        }
        Block::Verbatim(text) => text.lines().map(|line| printable(line.as_bytes())).collect(),
        Block::Folded { .. } | Block::Pictures(_) => Vec::new(),
    }
}

fn check_lines(checks: &[Check], colour: Colour) -> Vec<String> {
    let word = |check: &Check| printable(check.word.as_bytes());
    let columns = checks.iter().map(|it| measure_text_width(&word(it))).max().unwrap_or(0) + 2;
    let own_lines = |check: &Check| {
        let lead = colour.toned(check.tone, &format!("{:columns$}", word(check)));
        let first = hanging(&lead, columns, &format!("{}: {}", check.name, check.figure));
        let indent = " ".repeat(columns + 2);
        let required =
            check.requirements.iter().flat_map(|text| hanging(&indent, columns + 2, text));
        Vec::from_iter(first.into_iter().chain(required))
    };
    checks.iter().flat_map(own_lines).collect()
}

fn fact_lines(fact: &Fact, colour: Colour) -> Vec<String> {
    let name = format!("{:width$} ", printable(fact.name.as_bytes()), width = NAME_COLUMNS - 1);
    let lead = if fact.is_finding() { colour.toned(Tone::Doubtful, &name) } else { name };
    hanging(&lead, measure_text_width(&lead), &fact.text)
}

/// `text` after `lead`, which is `columns` wide, with later lines indented as far.
fn hanging(lead: &str, columns: usize, text: &str) -> Vec<String> {
    let indent = " ".repeat(columns);
    let leads = [lead].into_iter().chain(std::iter::repeat(indent.as_str()));
    let lines = wrap(text, COLUMNS.saturating_sub(columns));
    leads.zip(lines).map(|(lead, line)| format!("{lead}{line}")).collect()
}

/// Escapes `text` and breaks it at spaces. A word that is too long stays whole, to be copied.
fn wrap(text: &str, columns: usize) -> Vec<String> {
    let options = textwrap::Options::new(columns)
        .break_words(false)
        .word_splitter(textwrap::WordSplitter::NoHyphenation);
    textwrap::wrap(&printable(text.as_bytes()), options).into_iter().map(Into::into).collect()
}

fn table_lines(table: &Table, colour: Colour) -> Vec<String> {
    if table.rows.is_empty() {
        return Vec::new();
    }
    let safe = |row: &Vec<String>| row.iter().map(|cell| printable(cell.as_bytes())).collect();
    let rows: Vec<Vec<String>> = [&table.header].into_iter().chain(&table.rows).map(safe).collect();
    let width = |column: usize| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        cells.map(|cell| measure_text_width(cell)).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..table.header.len()).map(width).collect();
    let is_roomy = widths.iter().map(|width| width + 2).sum::<usize>() <= COLUMNS + 2;
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).enumerate().map(|(column, (cell, &width))| {
            let side =
                if column == 0 { console::Alignment::Left } else { console::Alignment::Right };
            console::pad_str(cell, width, side, None)
        });
        cells.collect::<Vec<_>>().join(if is_roomy { "  " } else { " " }).trim_end().to_string()
    };
    let mut lines: Vec<String> = rows.iter().map(line).collect();
    lines[0] = colour.paint(Style::new().dim(), &lines[0]);
    lines
}
