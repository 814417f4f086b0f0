//! What a report says about the phases of `wbgen metadata`.

use super::{origin, trial_charts};
use crate::data::units::{bytes_text, count_text, percent_text};
use crate::data::{MetadataPlan, PhaseName, PhaseResult, Saved, Status, Verdict};
use crate::report::chart::{Chart, Ink};
use crate::report::elements::block::{Block, Fact, Table, fact};
use crate::report::elements::figures::{counted, micros, rate, seconds};
use crate::report::elements::section::Section;
use crate::report::elements::tone::Tone;

/// In less time a server's caches and journal absorb the whole phase.
const SHORTEST_TELLING_S: f64 = 5.0;

pub fn section(saved: &Saved) -> Section {
    let phases = &saved.phases;
    let is_named = |phase: &&PhaseResult| {
        matches!(phase.name, PhaseName::Create | PhaseName::Stat | PhaseName::Remove)
    };
    let rates = Vec::from_iter(
        phases.iter().filter(is_named).map(|it| format!("{} {}", it.name, rate(it.files_per_s))),
    );
    let verdict = phases.iter().map(|phase| phase.verdict).max();
    let answer = verdict.map(|verdict| match saved.status {
        Status::Finished => (Tone::from(verdict), verdict.to_string()),
        _ => (Tone::Doubtful, "incomplete".into()),
    });
    let limited = phases.iter().filter(|phase| phase.verdict == Verdict::GeneratorLimited).map(|phase| {
        let busy = percent_text(phase.busy_share);
        let text = format!("a thread was busy for {busy} of the phase {}, so that rate is wbgen's; add --threads or hosts", phase.name);
        fact("reason", text)
    });
    let brief = phases.first().filter(|first| first.duration_s < SHORTEST_TELLING_S).map(|first| {
        let length = seconds(first.duration_s);
        fact("warning", format!("the files were made in {length}, which a cache can absorb; raise --files for a figure that lasts"))
    });
    let spectra = phases.iter().filter(|it| !it.name.is_of_dirs()).enumerate();
    let spectra = spectra
        .map(|(n, it)| trial_charts::spectrum(&it.name.to_string(), Ink::Nth(n), &it.histogram));
    let chart = Chart {
        title: "Latency of each file, or of each call of a listing".into(),
        ..trial_charts::spectrum_chart(spectra.collect())
    };
    Section {
        answer: answer.map(|(tone, word)| Block::Answer {
            tone,
            word,
            text: format!("{} files/s", rates.join(", ")),
        }),
        facts: limited.chain(brief).chain(saved.metadata.iter().flat_map(terms)).collect(),
        details: vec![table(phases), Block::Charts(vec![chart])],
    }
}

fn terms(
    &MetadataPlan { files, dirs, file_bytes, workers, shared_dir }: &MetadataPlan,
) -> [Fact; 2] {
    let size = if file_bytes == 0 {
        "empty".into()
    } else {
        format!("of {} each", bytes_text(file_bytes.into()))
    };
    let place = if shared_dir { "one directory that all share" } else { "a directory of its own" };
    [
        fact(
            "objects",
            format!(
                "{}, {size}, and {} directories",
                counted(files.into(), "file"),
                count_text(dirs.into())
            ),
        ),
        fact(
            "workers",
            format!("{}, each with one call in flight and {place}", count_text(workers.into())),
        ),
    ]
}

fn table(phases: &[PhaseResult]) -> Block {
    let row = |phase: &PhaseResult| {
        let [last, first] = [phase.files_per_s, phase.first_done_files_per_s].map(rate);
        let [mean, p99, max] =
            [phase.latency_us.mean, phase.latency_us.p99, phase.latency_us.max].map(micros);
        vec![phase.name.to_string(), last, first, seconds(phase.duration_s), mean, p99, max]
    };
    Block::Table(Table::new(
        &["phase", "per second", "first done", "time", "mean", "p99", "max"],
        phases.iter().map(row),
    ))
}

pub fn phase_line(phase: &PhaseResult) -> String {
    let what = match phase.name {
        name if name.is_listing() => "entries",
        name if name.is_of_dirs() => "directories",
        _ => "files",
    };
    format!(
        "{:>10}: {} {what}/s, mean {}",
        phase.name.to_string(),
        rate(phase.files_per_s),
        micros(phase.latency_us.mean)
    )
}

pub fn planned_phases(saved: &Saved) -> Vec<Block> {
    let phases = saved.metadata.iter().flat_map(MetadataPlan::phases).map(|it| it.to_string());
    let facts = [
        fact("dry run", "nothing is sent, and nothing is written"),
        fact("phases", Vec::from_iter(phases).join(", ")),
    ];
    let facts = facts.into_iter().chain(saved.metadata.iter().flat_map(terms));
    vec![Block::Title(origin::title(saved)), Block::Facts(facts.collect())]
}
