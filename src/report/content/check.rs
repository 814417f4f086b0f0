//! The findings of `wbgen check`, each bad one with its remedy.

use std::collections::BTreeSet;

use crate::data::{CheckItem, ClientFacts, Grade, Saved, Status, Topic};
use crate::report::elements::block::{Block, Table, fact};
use crate::report::elements::section::Section;
use crate::report::elements::tone::Tone;

pub fn section(saved: &Saved) -> Section {
    let lines = |finding: &CheckItem| {
        let name = if finding.grade == Grade::Failed { "reason" } else { "warning" };
        let remedy = finding.remedy.as_ref().map(|remedy| fact(name, remedy));
        [fact(finding.topic.into(), &finding.text)].into_iter().chain(remedy)
    };
    // Only `--hosts` tries a launch, or fails before that. Its table stands for all that is in order.
    let is_of_hosts =
        saved.check.iter().any(|it| matches!(it.topic, Topic::Launch | Topic::Version));
    let shown = saved.check.iter().filter(|it| !is_of_hosts || it.grade != Grade::Ok);
    Section {
        answer: (saved.status == Status::Finished).then(|| answer(&saved.check)),
        facts: shown.flat_map(lines).collect(),
        details: Vec::from_iter(is_of_hosts.then(|| clients(&saved.clients))),
    }
}

fn clients(all: &[ClientFacts]) -> Block {
    let row = |client: &ClientFacts| {
        let yes_or_no = |fact: Option<bool>| fact.map(|it| if it { "yes" } else { "no" }.into());
        let speed = client
            .link_bits_per_s
            .filter(|&bits| bits > 0)
            .map(|bits| format!("{}G", bits as f64 / 1e9));
        let link = Vec::from_iter(client.interfaces.iter().cloned().chain(speed)).join(" ");
        let cells = [
            Some(client.host.clone()),
            client.build.clone(),
            client.mpi.clone(),
            yes_or_no(client.reserved_ports),
            yes_or_no(client.io_uring),
            client.cores.map(|cores| cores.to_string()),
            (!link.is_empty()).then_some(link),
            yes_or_no(client.reaches_export),
        ];
        cells.map(|cell| cell.unwrap_or("-".into())).into()
    };
    let header = ["host", "wbgen", "MPI", "reserved ports", "io_uring", "cores", "link", "export"];
    Block::Table(Table::new(&header, all.iter().map(row)))
}

fn answer(findings: &[CheckItem]) -> Block {
    let worst = findings.iter().map(|finding| finding.grade).max().unwrap_or(Grade::Ok);
    let topics = findings.iter().filter(|finding| finding.grade == worst);
    let mut topics: Vec<&str> = topics.map(|finding| finding.topic.into()).collect();
    let mut seen = BTreeSet::new();
    topics.retain(|topic| seen.insert(*topic));
    let topics = topics.join(", ");
    let (tone, word, text) = match worst {
        Grade::Ok => (Tone::Good, "ready", "nothing stands in the way of a run".into()),
        Grade::Warning => (Tone::Doubtful, "ready", format!("with a warning about {topics}")),
        Grade::Failed => (Tone::Bad, "not ready", format!("see {topics}")),
    };
    Block::Answer { tone, word: word.into(), text }
}
