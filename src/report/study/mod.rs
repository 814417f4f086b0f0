//! What reports say about studies, comparisons and measurements.

mod comparison;
mod coverage;
mod dry_run;
mod measurement;
mod pictures;
mod rows;
mod scaling;
mod screening;
mod surface;
mod words;

pub use measurement::round_line;
pub use rows::rows;
pub use words::levels_text;

use super::block::{Block, Fact, Tone, fact};
use super::figures::{counted, seconds};
use super::origin;
use super::outline::{self, Section};
use crate::data::{Method, Outcome, Saved, Study};

/// A study's own part of its report.
#[derive(Default)]
struct Findings {
    answer: String,
    facts: Vec<Fact>,
    details: Vec<Block>,
}

/// `None` for a result of another command.
pub fn title(saved: &Saved) -> Option<String> {
    if let Some(measurement) = &saved.measurement {
        let words: Vec<_> =
            measurement.plan.command.iter().map(|it| origin::shell_word(it)).collect();
        return Some(format!("wbgen measure: {}", words.join(" ")));
    }
    let Study { plan, sources, .. } = saved.study.as_ref()?;
    let command = match plan.method {
        Method::Compare(_) => "compare".into(),
        method => format!("study {method}"),
    };
    let varies = |name: &str| plan.factors.iter().any(|it| it.name.eq_ignore_ascii_case(name));
    let subject = match &saved.plan {
        None if sources.is_empty() => "of a command".into(),
        None => format!("of {}", sources.join(", ")),
        Some(load) => {
            let server = if varies("target") {
                "several targets".into()
            } else {
                origin::server(&load.setup)
            };
            format!(
                "on {server}: {}",
                if varies("mix") { "several mixes" } else { &load.workload.name }
            )
        }
    };
    Some(format!("wbgen {command} {subject}"))
}

pub fn is_dry_run(saved: &Saved) -> bool {
    let has_no_rounds = saved.measurement.as_ref().is_some_and(|it| it.rounds.is_empty());
    has_no_rounds && saved.elapsed_s == 0.0
        || saved.study.as_ref().is_some_and(|it| !it.planned.is_empty())
}

pub fn section(saved: &Saved) -> Section {
    let study = match (&saved.study, &saved.measurement) {
        (Some(study), _) if is_dry_run(saved) => return dry_run::section(saved, study),
        (Some(study), _) => study,
        (None, Some(measurement)) => return measurement::section(measurement),
        (None, None) => return Section::default(),
    };
    let findings = match study.plan.method {
        Method::Surface { .. } => surface::findings(study),
        Method::Screen { .. } => screening::findings(study),
        Method::Scale { .. } => scaling::findings(study),
        Method::Predict => scaling::predictions(study),
        Method::Coverage => coverage::findings(study),
        Method::Compare(plan) => comparison::findings(study, &plan),
    };
    let count = counted(study.measured().count() as u64, "sample");
    let Findings { answer, facts, details } = findings.unwrap_or_else(|| Findings {
        answer: format!("{count} so far"),
        details: vec![words::samples_table(study, study.samples.iter())],
        ..Findings::default()
    });
    let load_s = seconds(study.measured().map(|sample| sample.load_s).sum());
    let cost = study
        .sources
        .is_empty()
        .then(|| fact("samples", format!("{count} measured, in {load_s} of load")));
    let answer = match outline::answer(study.outcome, answer) {
        Block::Answer { text, .. } if study.outcome == Outcome::Ok && !study.passes() => {
            Block::Answer { tone: Tone::Bad, word: "regression".into(), text }
        }
        answer => answer,
    };
    let facts = [
        outline::notes(study.outcome, &study.notes),
        facts,
        cost.into_iter().collect(),
        words::hooks(study),
    ];
    Section { answer: Some(answer), facts: facts.concat(), details }
}

/// Progress: the latest sample.
pub fn sample_line(study: &Study) -> String {
    let (plan, Some(sample)) = (&study.plan, study.samples.last()) else { return String::new() };
    let value = words::Gauge::of(plan, plan.main_metric()).full(sample.value);
    let flaw =
        if sample.outcome == Outcome::Ok { String::new() } else { format!(", {}", sample.outcome) };
    format!("sample {}: {}: {value}{flaw}", study.samples.len(), levels_text(plan, &sample.factors))
}
