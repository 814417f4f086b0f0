//! The mean of a repeated command, and its rounds.

use super::drift::trend_fact;
use super::words::{first_readings, number};
use crate::data::{MeasuredMean, Measurement, Readings, Round, Saved};
use crate::report::chart::{Axis, Chart, Ink, Series, Stroke, Unit, dot};
use crate::report::elements::block::{Block, Fact, fact};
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
    let plan = measurement.more_rounds.map(|more| format!("; about {more} more"));
    let number = measurement.rounds.len();
    format!("round {number}: {}{}", in_words(measurement), plan.unwrap_or_default())
}

/// What was dropped is shown, since a brief slow tail looks just like a cool-down.
fn readings_facts(measurement: &Measurement) -> Vec<Fact> {
    let used = || measurement.rounds.iter().filter(|round| round.used);
    let total = |of: fn(&Round) -> u64| used().map(of).fold(0, u64::saturating_add);
    let (kept, dropped) = (counted(total(Round::readings), "reading"), total(|it| it.dropped));
    let sum = used().map(|round| round.dropped_sum).sum::<Option<f64>>().filter(|_| dropped > 0);
    let level = sum.map(|sum| format!(", with a mean of {}", number(sum / dropped as f64)));
    let text = format!(
        "{kept}, after {dropped} of warm-up and cool-down were dropped{}",
        level.unwrap_or_default()
    );
    let doubt = "so many readings were dropped that they may be a slow tail; --resume checks that";
    let warning = measurement.may_hide_a_tail().then(|| fact("warning", doubt));
    warning.into_iter().chain([fact("readings", text)]).collect()
}

pub(super) fn section(saved: &Saved, measurement: &Measurement) -> Section {
    let Measurement { plan, outcome, notes, rounds, estimate, more_rounds, drift } = measurement;
    let used = rounds.iter().filter(|round| round.used).count();
    let time = seconds(rounds.iter().map(|round| round.duration_s).sum());
    let mut facts = section::notes(*outcome, notes);
    facts.push(fact("rounds", format!("{} in {time}, of which {used} count", rounds.len())));
    if let Readings::Printed { .. } = plan.readings {
        facts.extend(readings_facts(measurement));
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
    facts.extend(more_rounds.map(|more| {
        fact("needs", format!("about {} for that", counted(more as u64, "more round")))
    }));
    facts.extend(drift.iter().map(|drift| {
        let ends = drift.least_and_most().map(number);
        trend_fact(drift, &format!("the rounds gave {}", ends.join(" to ")))
    }));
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
