//! What a report says of a journal that was read back.

use crate::data::ReadBack;
use crate::data::units::{bytes_text, count_text};
use crate::report::elements::block::{Block, Fact, fact};
use crate::report::elements::figures::counted;
use crate::report::elements::section::Section;
use crate::report::elements::tone::Tone;

/// The saved result has more.
const MOST_SHOWN: usize = 5;

pub fn section(read_back: &ReadBack) -> Section {
    let (tone, word) = match read_back {
        ReadBack { lost_writes: 1.., .. } => (Tone::Bad, "invalid"),
        ReadBack { unchecked: 1.., .. } => (Tone::Doubtful, "incomplete"),
        _ => (Tone::Good, "ok"),
    };
    let lost = counted(read_back.lost_writes, "lost write");
    let text = format!("{lost}, {} unchecked", count_text(read_back.unchecked));
    let reasons = read_back.findings().into_iter().map(|it| fact("reason", it.to_string()));
    Section {
        answer: Some(Block::Answer { tone, word: word.into(), text }),
        facts: reasons.chain(facts(read_back)).collect(),
        details: Vec::new(),
    }
}

pub fn facts(read_back: &ReadBack) -> Vec<Fact> {
    let lost =
        read_back.first_lost.iter().take(MOST_SHOWN).map(|loss| fact("lost", loss.to_string()));
    let unchecked =
        read_back.first_unchecked.iter().take(MOST_SHOWN).map(|it| fact("unchecked", it));
    let early = "the journal ends before its load did, so later writes are not checked";
    let checked = format!(
        "{} in {}, with {} and {} that the server had acknowledged",
        bytes_text(read_back.bytes),
        counted(read_back.files, "file"),
        counted(read_back.writes, "write"),
        counted(read_back.name_changes, "new or removed name"),
    );
    let early = read_back.ends_early.then(|| fact("note", early));
    lost.chain(unchecked).chain(early).chain([fact("read back", checked)]).collect()
}
