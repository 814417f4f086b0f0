//! The mean of a repeated command, and its rounds.

use super::words::{first_readings, number};
use crate::data::{MeasuredMean, Measurement, Readings, Round, Saved};
use crate::report::chart::{Axis, Chart, Ink, Series, Stroke, Unit, dot};
use crate::report::elements::block::{Block, fact};
use crate::report::elements::figures::{counted, level, seconds};
use crate::report::elements::section::{self, Section};

fn in_words(Measurement { plan, estimate, .. }: &Measurement) -> String {
    let Some(MeasuredMean { mean, low, high, .. }) = *estimate else {
        return "no interval yet".into();
    };
    let unit = match plan.readings {
        Readings::Printed { .. } => "",
        Readings::Time => " s",
        Readings::Work { .. } => " work/s",
    };
    let [mean, low, high] = [mean, low, high].map(number);
    format!("mean {mean}{unit}, between {low} and {high} at {} confidence", level(plan.confidence))
}

/// Progress: the estimate after the latest round.
pub fn round_line(measurement: &Measurement) -> String {
    format!("round {}: {}", measurement.rounds.len(), in_words(measurement))
}

pub(super) fn section(saved: &Saved, measurement: &Measurement) -> Section {
    let Measurement { plan, outcome, notes, rounds, estimate } = measurement;
    let total = |of: fn(&Round) -> u64| rounds.iter().map(of).fold(0, u64::saturating_add);
    let used = rounds.iter().filter(|round| round.used).count();
    let time = seconds(rounds.iter().map(|round| round.duration_s).sum());
    let mut facts = section::notes(*outcome, notes);
    facts.push(fact("rounds", format!("{} in {time}, of which {used} count", rounds.len())));
    if let Readings::Printed { .. } = plan.readings {
        let (kept, dropped) =
            (counted(total(Round::readings), "reading"), total(|round| round.dropped));
        facts.push(fact(
            "readings",
            format!("{kept}, after {dropped} of warm-up and cool-down were dropped"),
        ));
    }
    facts.extend(first_readings(saved));
    let overhead_s = estimate.and_then(|estimate| estimate.overhead_s);
    facts.extend(
        overhead_s
            .map(|s| fact("overhead", format!("{} s in each round, beside its work", number(s)))),
    );
    facts.push(fact(
        "goal",
        format!("an accuracy of {}, within {} rounds", level(plan.accuracy), plan.max_rounds),
    ));
    let answer = Some(section::answer(*outcome, in_words(measurement)));
    Section { answer, facts, details: vec![Block::Charts(vec![chart(measurement)])] }
}

fn chart(Measurement { plan, rounds, estimate, .. }: &Measurement) -> Chart {
    let Readings::Work { .. } = plan.readings else {
        let means =
            (1..).zip(rounds).map(|(number, round): (u32, _)| dot(number.into(), round.mean()));
        let means = Series::new("a round's mean", Ink::Nth(0), Stroke::Dots, means);
        let ends =
            estimate.iter().flat_map(|it| [1.0, rounds.len() as f64].map(|x| dot(x, it.mean)));
        let series = vec![Series::new("mean", Ink::Grey, Stroke::Dashes, ends), means];
        return Chart::new(
            "Round by round",
            Axis::new("round", Unit::Count),
            Axis::new("reading", Unit::Plain),
            series,
        );
    };
    let dots = |used: bool| {
        let rounds = rounds.iter().filter(move |round| round.used == used);
        rounds.map(|round| dot(round.work.unwrap_or(0) as f64, round.duration_s))
    };
    let most = dots(true).map(|dot| dot.x).fold(0.0, f64::max);
    let line = estimate
        .iter()
        .flat_map(|it| [0.0, most].map(|x| dot(x, it.overhead_s.unwrap_or(0.0) + x / it.mean)));
    let series = vec![
        Series::new("fit", Ink::Grey, Stroke::Dashes, line),
        Series::new("rounds", Ink::Nth(0), Stroke::Dots, dots(true)),
        Series::new("too short to count", Ink::Grey, Stroke::Crosses, dots(false)),
    ];
    Chart::new(
        "Time by work",
        Axis::new("work", Unit::Count),
        Axis::new("seconds", Unit::Plain),
        series,
    )
}
