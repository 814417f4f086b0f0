//! Two results of one job, step by step.

use crate::data::units::percent_text;
use crate::data::{Difference, Figure, Outcome, Saved, StepChange};
use crate::report::elements::block::{Block, Table, fact};
use crate::report::elements::figures::{counted, micros, of_kind};
use crate::report::elements::section::{Section, answer};
use crate::report::elements::tone::Tone;

fn growth(before: f64, after: f64) -> String {
    match after / before - 1.0 {
        share if share.is_finite() => {
            format!("{}{}", if share < 0.0 { "" } else { "+" }, percent_text(share))
        }
        _ => String::new(),
    }
}

fn verdict(change: &StepChange) -> &'static str {
    match change.verdict {
        _ if change.is_regression => "worse",
        Some(Difference::Significant) => "better",
        Some(Difference::Negligible) => "the same",
        Some(Difference::Undecided) => "undecided",
        None => "not tested",
    }
}

pub fn section(saved: &Saved) -> Section {
    let changes = &saved.changes;
    let with = |word: &str| {
        Vec::from_iter(changes.iter().filter(|it| verdict(it) == word).map(|it| &*it.step))
    };
    let tested = changes.iter().filter(|change| change.verdict.is_some()).count() as u64;
    let said = ["worse", "better"].into_iter().filter(|word| !with(word).is_empty());
    let said = Vec::from_iter(said.map(|word| format!("{word} in {}", with(word).join(", "))));
    let text = match said.is_empty() {
        true => format!("no significant change in {}", counted(tested, "tested step")),
        false => format!("the second is {}", said.join("; ")),
    };
    let outcome = saved.study.as_ref().map_or(Outcome::Invalid, |study| study.outcome);
    let answer = match outcome == Outcome::Ok && !with("worse").is_empty() {
        true => Block::Answer { tone: Tone::Bad, word: "regression".into(), text },
        false => answer(outcome, text),
    };
    let rows = changes.iter().map(|change| {
        let figure = Figure::split(&change.figure).map_or(Figure::Value, |(_, figure)| figure);
        let [before, after] =
            [change.before, change.after].map(|it| it.map_or("-".into(), |it| of_kind(figure, it)));
        let growth = change.before.zip(change.after).map(|(before, after)| growth(before, after));
        let name = format!("{}: {}", change.step, change.figure.replace(".files_per_s", "/s"));
        vec![name, before, after, growth.unwrap_or_default(), verdict(change).into()]
    });
    let ops = changes.iter().flat_map(|change| {
        change.ops.iter().map(move |it| {
            vec![
                format!("{}: {}", change.step, it.op),
                micros(it.before_us),
                micros(it.after_us),
                growth(it.before_us, it.after_us),
            ]
        })
    });
    let notes = changes
        .iter()
        .flat_map(|it| it.notes.iter().map(|note| fact("note", format!("{}: {note}", it.step))));
    Section {
        answer: Some(answer),
        facts: notes.collect(),
        details: vec![
            Block::Table(Table::new(&["step", "before", "after", "change", ""], rows)),
            Block::Table(Table::new(
                &["operations whose mean differs", "before", "after", "change"],
                ops,
            )),
        ],
    }
}
