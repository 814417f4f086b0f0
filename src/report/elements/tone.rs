//! Whether a finding is good news, which words and charts both show by colour.

use crate::data::Verdict;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tone {
    Good,
    Doubtful,
    Bad,
}

impl From<Verdict> for Tone {
    fn from(verdict: Verdict) -> Tone {
        match verdict {
            Verdict::Ok => Tone::Good,
            Verdict::Saturated | Verdict::GeneratorLimited => Tone::Doubtful,
            Verdict::Invalid => Tone::Bad,
        }
    }
}
