//! What the visits to a study's reference point showed.

use super::words::{MetricFormat, levels_text};
use crate::data::units::percent_text;
use crate::data::{Drift, Study};
use crate::report::chart::{Axis, Chart, Ink, Series, Stroke, Unit, dot};
use crate::report::elements::block::{Block, Fact, fact};

/// An interval that allows a greater rise says nothing.
const HOPELESS_CHANGE: f64 = 9.0;

fn signed(share: f64) -> String {
    format!("{}{}", if share < 0.0 { "-" } else { "+" }, percent_text(share.abs()))
}

pub(super) fn drift_fact(study: &Study) -> Option<Fact> {
    let (plan, drift) = (&study.plan, study.drift.as_ref()?);
    let [least, most] = drift.least_and_most();
    let metric_format = MetricFormat::of(plan, plan.main_metric());
    let seen = format!(
        "{} visits to {} gave {} to {}",
        drift.visits.len(),
        levels_text(plan, &drift.reference),
        metric_format.bare(least),
        metric_format.full(most),
    );
    Some(trend_fact(drift, &seen))
}

/// `seen` says what the visits gave.
pub(super) fn trend_fact(drift: &Drift, seen: &str) -> Fact {
    let change =
        format!("{} ({} to {})", signed(drift.change), signed(drift.low), signed(drift.high));
    match drift.is_shown() {
        true => fact("warning", format!("the figures drifted by {change} meanwhile: {seen}")),
        false if drift.high > HOPELESS_CHANGE => {
            fact("drift", format!("{seen}, which is too little to tell drift from noise"))
        }
        false => fact("drift", format!("{seen}, with a trend of {change}")),
    }
}

pub(super) fn drift_chart(study: &Study) -> Option<Block> {
    let (Drift { visits, .. }, metric) = (study.drift.as_ref()?, study.plan.main_metric());
    let dots = visits.iter().map(|&(number, value)| dot(number as f64, value));
    Some(Block::Charts(vec![Chart::new(
        "The reference point in the course of the study",
        Axis::new("sample", Unit::Plain),
        Axis::new(&MetricFormat::of(&study.plan, metric).heading(metric), Unit::Plain),
        vec![Series::new("", Ink::Nth(0), Stroke::LineAndDots, dots)],
    )]))
}
