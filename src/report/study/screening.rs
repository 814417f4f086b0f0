//! A screening: each metric's effects, as a table and as bars.

use super::Findings;
use super::pictures::{Bar, bars};
use super::words::{Gauge, samples_table};
use crate::report::block::{Block, Table, fact};
use crate::report::chart::{Ink, Picture};
use crate::report::figures::level;
use crate::trial::units::percent_text;
use crate::trial::{Effect, Screening, Study, StudyPlan};

pub(super) fn findings(study: &Study) -> Option<Findings> {
    let plan = &study.plan;
    let answer = verdict(study.screenings.first()?);
    let mut details =
        vec![Block::Pictures(study.screenings.iter().map(|it| picture(plan, it)).collect())];
    for screening in &study.screenings {
        let mean = Gauge::of(plan, &screening.metric).full(screening.mean);
        let heading = format!("{} (mean {mean})", verdict(screening));
        details.extend([Block::Heading(heading), table(plan, screening)]);
    }
    let runs = vec![samples_table(study, study.samples.iter())];
    details.push(Block::Folded { summary: "Run by run".into(), is_open: false, blocks: runs });
    let meaning = format!(
        "the mean at a factor's second value less that at its first, with its interval at {} confidence",
        level(plan.confidence)
    );
    Some(Findings { answer, facts: vec![fact("effect", meaning)], details })
}

fn is_significant(effect: &Effect) -> bool {
    effect.low > 0.0 || effect.high < 0.0
}

fn verdict(Screening { metric, effects, half, .. }: &Screening) -> String {
    let share: f64 = effects.iter().take(half.len()).map(|effect| effect.share).sum();
    let doubt = if effects.iter().any(is_significant) {
        ""
    } else {
        ", but no effect stands out from the noise"
    };
    match &half[..] {
        [] => format!("no factor moves {metric}"),
        _ => format!(
            "{} of the effects on {metric} come from {}{doubt}",
            percent_text(share),
            half.join(", ")
        ),
    }
}

fn table(plan: &StudyPlan, screening: &Screening) -> Block {
    let gauge = Gauge::of(plan, &screening.metric);
    let row = |effect: &Effect| {
        let factor = plan.factors.iter().find(|factor| factor.name == effect.factor);
        vec![
            effect.factor.clone(),
            factor.map_or(String::new(), |factor| factor.levels.join(" → ")),
            gauge.bare(effect.effect),
            gauge.range((effect.low, effect.high)),
            percent_text(effect.share),
        ]
    };
    Block::Table(Table::new(
        &["factor", "values", "effect", "interval", "share"],
        screening.effects.iter().map(row),
    ))
}

fn picture(plan: &StudyPlan, screening: &Screening) -> Picture {
    let gauge = Gauge::of(plan, &screening.metric);
    let effects = screening.effects.iter().map(|effect| Bar {
        name: &effect.factor,
        value: effect.effect,
        interval: (effect.low, effect.high),
        ink: if is_significant(effect) { Ink::Nth(4) } else { Ink::Grey },
        text: gauge.narrow(effect.effect),
    });
    let (shapes, height_px) = bars(&effects.collect::<Vec<_>>());
    let title = format!("Effects on {}", gauge.heading(&screening.metric));
    Picture { title, height_px, shapes, caption: "grey: the interval includes zero".into() }
}
