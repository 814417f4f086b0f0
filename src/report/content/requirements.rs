//! How a result stands to its requirements.

use crate::data::{Judged, Saved, Standing};
use crate::report::elements::block::{Block, Check};
use crate::report::elements::figures::of_kind;
use crate::report::elements::tone::Tone;

pub fn tone_and_word(standing: Standing) -> (Tone, &'static str) {
    match standing {
        Standing::Met => (Tone::Good, "pass"),
        Standing::Missed => (Tone::Bad, "FAIL"),
        Standing::TooClose => (Tone::Doubtful, "too close to call"),
        Standing::NotValid | Standing::NotMeasured => (Tone::Doubtful, "no pass"),
    }
}

/// The figure that it was held against.
pub fn found(judged: &Judged) -> String {
    let Some((value, requirement)) = judged.value.zip(judged.requirement().ok()) else {
        return "not measured".into();
    };
    let text = |value| of_kind(requirement.figure, value);
    match (judged.standing, judged.low.zip(judged.high)) {
        (Standing::TooClose, Some((low, high))) => {
            format!("{}, and may be anywhere from {} to {}", text(value), text(low), text(high))
        }
        (Standing::NotValid, _) => format!("{}, from a result that is not valid", text(value)),
        _ => text(value),
    }
}

pub fn checklist(saved: &Saved) -> Option<Block> {
    let check = |judged: &Judged| {
        let (tone, word) = tone_and_word(judged.standing);
        Check {
            name: judged.text.clone(),
            figure: found(judged),
            requirements: Vec::new(),
            tone,
            word: word.into(),
        }
    };
    (!saved.requirements.is_empty())
        .then(|| Block::Checklist(saved.requirements.iter().map(check).collect()))
}
