//! What a report is made of, whatever its format. All text is raw: each format escapes it.

use std::borrow::Cow;

use super::tone::Tone;
use crate::report::chart::{Chart, Picture};

#[derive(Clone, Debug, PartialEq)]
pub enum Block {
    /// What was loaded.
    Title(String),
    /// The one thing that the reader came for, led by a word that judges it.
    Answer {
        tone: Tone,
        word: String,
        text: String,
    },
    Heading(String),
    /// Short statements, each under a name.
    Facts(Vec<Fact>),
    Table(Table),
    /// What has passed, and what has not.
    Checklist(Vec<Check>),
    Charts(Vec<Chart>),
    /// Only a page has room for these, so a table gives the same figures.
    Pictures(Vec<Picture>),
    /// Lines that are never broken, such as a command.
    Verbatim(String),
    /// Detail that a page hides behind its summary, and that text has no room for.
    Folded {
        summary: String,
        is_open: bool,
        blocks: Vec<Block>,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Fact {
    pub name: Cow<'static, str>,
    pub text: String,
}

impl Fact {
    /// Whether it qualifies the answer, and so must catch the eye.
    pub fn is_finding(&self) -> bool {
        matches!(&*self.name, "status" | "reason" | "warning" | "incident" | "note")
    }
}

pub fn fact(name: &'static str, text: impl Into<String>) -> Fact {
    Fact { name: name.into(), text: text.into() }
}

/// A step of a job, or a requirement.
#[derive(Clone, Debug, PartialEq)]
pub struct Check {
    pub name: String,
    pub figure: String,
    /// Each requirement of a step, with how it stands.
    pub requirements: Vec<String>,
    pub tone: Tone,
    pub word: String,
}

/// The first column names the row; the others hold figures.
#[derive(Clone, Debug, PartialEq)]
pub struct Table {
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Table {
        let header = header.iter().map(|name| name.to_string()).collect();
        Table { header, rows: rows.into_iter().collect() }
    }
}
