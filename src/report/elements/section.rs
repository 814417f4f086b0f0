//! One command's part of a report, and the pieces that most of them have.

use super::block::{Block, Fact, fact};
use super::tone::Tone;
use crate::data::Outcome;

/// One command's part of a report.
#[derive(Default)]
pub struct Section {
    /// A [`Block::Answer`].
    pub answer: Option<Block>,
    /// Reasons and warnings first, then the figures behind the answer.
    pub facts: Vec<Fact>,
    pub details: Vec<Block>,
}

pub fn answer(outcome: Outcome, text: String) -> Block {
    let tone = match outcome {
        Outcome::Ok => Tone::Good,
        Outcome::Invalid => Tone::Bad,
        _ => Tone::Doubtful,
    };
    Block::Answer { tone, word: outcome.to_string(), text }
}

pub fn notes(outcome: Outcome, notes: &[impl ToString]) -> Vec<Fact> {
    let name = if outcome == Outcome::Ok { "note" } else { "reason" };
    notes.iter().map(|note| fact(name, note.to_string())).collect()
}
