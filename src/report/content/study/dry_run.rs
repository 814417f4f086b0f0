//! The samples that a study would take, and how long that would be.

use super::words::{cut_table, hooks, level_text};
use crate::data::{Factor, Levels, Method, Plan, Saved, Study};
use crate::report::elements::block::fact;
use crate::report::elements::figures::{counted, seconds};
use crate::report::elements::section::Section;

/// What a seeded search usually takes, in brief trials and in holds, and a trial that ends by itself.
const BRIEF_TRIALS_PER_SEARCH: f64 = 8.0;
const BRIEF_TRIAL_S: f64 = 1.2;
const HOLDS_PER_SEARCH: f64 = 3.5;
const OPEN_ENDED_TRIAL_S: f64 = 10.0;

fn sample_s(load: &Plan, is_search: bool) -> f64 {
    let usual_s = if is_search { BRIEF_TRIAL_S } else { OPEN_ENDED_TRIAL_S };
    let warmup_s = load.trial.warmup_s.or(load.trial.duration_s.map(|window_s| window_s / 5.0));
    let trial_s = load.trial.duration_s.unwrap_or(usual_s) + warmup_s.unwrap_or(0.0);
    let search = load.search.filter(|_| is_search);
    search.map_or(trial_s, |it| {
        trial_s * BRIEF_TRIALS_PER_SEARCH + it.hold_s.max(trial_s) * HOLDS_PER_SEARCH
    })
}

pub fn section(saved: &Saved, study: &Study) -> Section {
    let (plan, count) = (&study.plan, study.planned.len());
    let how_many = match plan.method {
        Method::Scale { .. } => "about ",
        Method::Surface { .. } => "at least ",
        Method::Compare(_) => "at most ",
        Method::Screen(screen) if screen.most_repeats.is_some() => "at least ",
        _ => "",
    };
    let bound = how_many.trim_start_matches("about ");
    let left = count.saturating_sub(study.taken().count());
    let time = saved.plan.as_ref().map_or(
        format!("that of {bound}{} of the command", counted(left as u64, "run")),
        |load| {
            let total_s = left as f64 * sample_s(load, plan.main_metric() == "peak");
            format!(
                "{bound}about {} under load, and that of the hooks and of building files",
                seconds(total_s)
            )
        },
    );
    let facts = vec![
        fact("dry run", "nothing is run, and nothing is written"),
        fact("samples", format!("{how_many}{count}, of {}", plan.metrics.join(", "))),
        fact("time", time),
    ];
    let table = if let Method::Scale { .. } = plan.method {
        let values = |factor: &Factor| {
            let text = |level: Option<&String>| {
                level_text(
                    plan,
                    factor,
                    &level.map(|it| (factor.name.clone(), it.clone())).into_iter().collect(),
                )
            };
            vec![
                factor.name.clone(),
                text(factor.levels.first()),
                text(factor.levels.last()),
                factor.levels.len().to_string(),
            ]
        };
        cut_table(
            ["parameter", "from", "to", "values"].map(String::from).into(),
            plan.factors.iter().map(values),
        )
    } else {
        let header =
            ["sample".into()].into_iter().chain(plan.factors.iter().map(|it| it.name.clone()));
        let row = |(number, levels): (usize, &Levels)| {
            let cells = plan.factors.iter().map(|factor| level_text(plan, factor, levels));
            [number.to_string()].into_iter().chain(cells).collect()
        };
        cut_table(header.collect(), (1..).zip(&study.planned).map(row))
    };
    Section { answer: None, facts: [facts, hooks(study)].concat(), details: vec![table] }
}
