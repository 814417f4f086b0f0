//! The findings of `wbgen check`, each bad one with its remedy.

use crate::data::{CheckItem, Grade, Saved, Status};
use crate::report::elements::block::{Block, fact};
use crate::report::elements::section::Section;
use crate::report::elements::tone::Tone;

pub fn section(saved: &Saved) -> Section {
    let lines = |finding: &CheckItem| {
        let name = if finding.grade == Grade::Failed { "reason" } else { "warning" };
        let remedy = finding.remedy.as_ref().map(|remedy| fact(name, remedy));
        [fact(finding.topic.into(), &finding.text)].into_iter().chain(remedy)
    };
    Section {
        answer: (saved.status == Status::Finished).then(|| answer(&saved.check)),
        facts: saved.check.iter().flat_map(lines).collect(),
        details: Vec::new(),
    }
}

fn answer(findings: &[CheckItem]) -> Block {
    let worst = findings.iter().map(|finding| finding.grade).max().unwrap_or(Grade::Ok);
    let topics = findings.iter().filter(|finding| finding.grade == worst);
    let mut topics: Vec<&str> = topics.map(|finding| finding.topic.into()).collect();
    topics.dedup();
    let topics = topics.join(", ");
    let (tone, word, text) = match worst {
        Grade::Ok => (Tone::Good, "ready", "nothing stands in the way of a run".into()),
        Grade::Warning => (Tone::Doubtful, "ready", format!("but see {topics}")),
        Grade::Failed => (Tone::Bad, "not ready", format!("see {topics}")),
    };
    Block::Answer { tone, word: word.into(), text }
}
