//! What reports say about studies, comparisons and measurements.

mod comparison;
mod coverage;
mod drift;
mod dry_run;
mod measurement;
mod pictures;
mod prediction;
mod scaling;
mod screening;
mod surface;
mod tls_cost;
mod validation;
mod words;

pub use coverage::name as component_name;
pub use measurement::round_line;
pub use words::levels_text;

use super::capacity::quick_look;
use crate::data::{Method, Outcome, Saved, Study};
use crate::report::elements::block::{Block, Fact, fact};
use crate::report::elements::figures::{counted, seconds};
use crate::report::elements::section::{self, Section};
use crate::report::elements::tone::Tone;

/// A study's own part of its report.
#[derive(Default)]
struct Findings {
    answer: String,
    facts: Vec<Fact>,
    details: Vec<Block>,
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
        (None, Some(measurement)) => return measurement::section(saved, measurement),
        (None, None) => return Section::default(),
    };
    let findings = match study.plan.method {
        Method::Surface { .. } => surface::findings(study),
        Method::Screen(_) => screening::findings(study),
        Method::Scale { .. } => scaling::findings(study),
        Method::Predict => prediction::findings(study),
        Method::Coverage => coverage::findings(study),
        Method::Compare(plan) => comparison::findings(study, &plan),
    };
    let count = counted(study.taken().count() as u64, "sample");
    let Findings { answer, facts, details } = findings.unwrap_or_else(|| Findings {
        answer: format!("{count} so far"),
        details: vec![words::samples_table(study, study.samples.iter())],
        ..Findings::default()
    });
    let load_s = seconds(study.taken().map(|sample| sample.load_s).sum());
    let cost = study
        .sources
        .is_empty()
        .then(|| fact("samples", format!("{count} measured, in {load_s} of load")));
    let answer = match section::answer(study.outcome, answer) {
        Block::Answer { text, .. } if study.outcome == Outcome::Ok && !study.passes() => {
            Block::Answer { tone: Tone::Bad, word: "regression".into(), text }
        }
        Block::Answer { text, .. }
            if study.outcome == Outcome::Ok && comparison::is_open(study) =>
        {
            Block::Answer { tone: Tone::Doubtful, word: "undecided".into(), text }
        }
        answer => answer,
    };
    let searches = saved.plan.as_ref().filter(|_| study.plan.main_metric() == "peak");
    let hold_s = searches
        .and_then(|plan| Some(plan.search?.hold_s.max(plan.trial.duration_s.unwrap_or(0.0))));
    let facts = [
        section::notes(study.outcome, &study.notes),
        hold_s.and_then(|hold_s| quick_look(hold_s, hold_s)).into_iter().collect(),
        facts,
        tls_cost::facts(saved, study),
        drift::drift_fact(study).into_iter().collect(),
        cost.into_iter().collect(),
        words::hooks(study),
        words::first_readings(saved),
    ];
    let details = details.into_iter().chain(drift::drift_chart(study)).collect();
    Section { answer: Some(answer), facts: facts.concat(), details }
}

/// Progress: the latest sample.
pub fn sample_line(study: &Study) -> String {
    let (plan, Some(sample)) = (&study.plan, study.samples.last()) else { return String::new() };
    let value = words::MetricFormat::of(plan, plan.main_metric()).full(sample.value);
    let flaw =
        if sample.outcome == Outcome::Ok { String::new() } else { format!(", {}", sample.outcome) };
    let more = study.comparison.as_ref().and_then(comparison::rounds_in_all);
    let more = more.map_or(String::new(), |rounds| format!("; about {rounds} rounds in all"));
    let levels = levels_text(plan, &sample.factors);
    format!("sample {}: {levels}: {value}{flaw}{more}", study.samples.len())
}
