//! A screening: each metric's effects, as a table and as bars.

use super::Findings;
use super::pictures::{Bar, bars};
use super::words::{MetricFormat, number, samples_table};
use crate::data::units::percent_text;
use crate::data::{Effect, Screening, Study, StudyPlan};
use crate::report::chart::{Ink, Picture};
use crate::report::elements::block::{Block, Table, fact};
use crate::report::elements::figures::level;

pub(super) fn findings(study: &Study) -> Option<Findings> {
    let plan = &study.plan;
    let shown = |(metric, screening)| Shown::new(plan, String::as_str(metric), screening);
    let all: Vec<Shown> = plan.metrics.iter().zip(&study.screenings).map(shown).collect();
    let answer = all.first()?.verdict();
    let mut details = vec![Block::Pictures(all.iter().map(Shown::picture).collect())];
    details.extend(all.iter().flat_map(|it| [it.heading(), it.table()]));
    let runs = vec![samples_table(study, study.samples.iter())];
    details.push(Block::Folded { summary: "Run by run".into(), is_open: false, blocks: runs });
    let meaning = |name, is_ratio, how: &str| {
        let confidence = level(plan.confidence);
        let text =
            format!("the {how} that at its first, with its interval at {confidence} confidence");
        all.iter().any(|it| it.is_ratio == is_ratio).then(|| fact(name, text))
    };
    let facts = [
        meaning("effect", false, "mean at a factor's second value less"),
        meaning("ratio", true, "geometric mean at a factor's second value over"),
    ];
    Some(Findings { answer, facts: facts.into_iter().flatten().collect(), details })
}

fn is_significant(effect: &Effect) -> bool {
    effect.low > 0.0 || effect.high < 0.0
}

/// One metric's effects. Those on its logarithm are shown as ratios.
struct Shown<'a> {
    plan: &'a StudyPlan,
    metric: &'a str,
    screening: &'a Screening,
    metric_format: MetricFormat,
    is_ratio: bool,
}

impl<'a> Shown<'a> {
    fn new(plan: &'a StudyPlan, metric: &'a str, screening: &'a Screening) -> Shown<'a> {
        let is_ratio = screening.metric == Screening::logarithm_of(metric);
        Shown { plan, metric, screening, metric_format: MetricFormat::of(plan, metric), is_ratio }
    }

    /// `plain` writes an effect that is no ratio.
    fn figure(&self, effect: f64, plain: fn(MetricFormat, f64) -> String) -> String {
        if self.is_ratio {
            format!("×{}", number(effect.exp()))
        } else {
            plain(self.metric_format, effect)
        }
    }

    fn verdict(&self) -> String {
        let (metric, Screening { effects, half, .. }) = (self.metric, self.screening);
        let share = percent_text(effects.iter().take(half.len()).map(|it| it.share).sum());
        let doubt = match effects.iter().any(is_significant) {
            true => "",
            false => ", but no effect stands out from the noise",
        };
        match &half[..] {
            [] => format!("no factor moves {metric}"),
            _ => format!("{share} of the effects on {metric} come from {}{doubt}", half.join(", ")),
        }
    }

    fn heading(&self) -> Block {
        let mean = self.screening.mean;
        let (kind, mean) = if self.is_ratio { ("geometric ", mean.exp()) } else { ("", mean) };
        Block::Heading(format!("{} ({kind}mean {})", self.verdict(), self.metric_format.full(mean)))
    }

    fn table(&self) -> Block {
        let row = |it: &Effect| {
            let factor = self.plan.factors.iter().find(|factor| factor.name == it.factor);
            let [effect, low, high] =
                [it.effect, it.low, it.high].map(|effect| self.figure(effect, MetricFormat::bare));
            vec![
                it.factor.clone(),
                factor.map_or(String::new(), |factor| factor.levels.join(" → ")),
                effect,
                format!("{low} to {high}"),
                percent_text(it.share),
            ]
        };
        let effect = if self.is_ratio { "ratio" } else { "effect" };
        let header = ["factor", "values", effect, "interval", "share"];
        Block::Table(Table::new(&header, self.screening.effects.iter().map(row)))
    }

    fn picture(&self) -> Picture {
        let effects = self.screening.effects.iter().map(|effect| Bar {
            name: &effect.factor,
            value: effect.effect,
            interval: (effect.low, effect.high),
            ink: if is_significant(effect) { Ink::Nth(4) } else { Ink::Grey },
            text: self.figure(effect.effect, MetricFormat::narrow),
        });
        let (shapes, height_px) = bars(&effects.collect::<Vec<_>>());
        let title = format!("Effects on {}", self.metric_format.heading(self.metric));
        let caption = match self.is_ratio {
            true => "on a logarithmic scale; grey: the interval includes ×1",
            false => "grey: the interval includes zero",
        };
        Picture { title, height_px, shapes, caption: caption.into() }
    }
}
