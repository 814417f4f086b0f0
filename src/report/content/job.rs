//! The first screen of a job's report, and its plan.

use std::collections::BTreeSet;

use super::outline::section;
use super::{origin, requirements};
use crate::data::units::bytes_text;
use crate::data::{JobPlan, Saved, Standing, Status, StepPlan};
use crate::report::elements::block::{Block, Check, Fact, Table, fact};
use crate::report::elements::figures::{counted, seconds};
use crate::report::elements::tone::Tone;

/// What a step will take.
pub struct StepForecast {
    /// Without set-up. `None` where it follows from the server's speed.
    pub length_s: Option<f64>,
    pub bytes: u64,
    /// Its set grows with the load that a search finds.
    pub may_grow: bool,
}

fn title(saved: &Saved, plan: &JobPlan) -> Block {
    let plans = saved
        .steps
        .iter()
        .flat_map(|step| step.plan.iter().chain(step.tenants.iter().map(|it| &it.plan)));
    let servers =
        Vec::from_iter(BTreeSet::from_iter(plans.map(|plan| origin::server(&plan.setup))));
    let label = saved.label.as_ref().map_or(String::new(), |label| format!("{label}: "));
    Block::Title(match servers.is_empty() {
        true => format!("{label}{}", plan.title),
        false => format!("{label}{} on {}", plan.title, servers.join(", ")),
    })
}

fn system(plan: &JobPlan) -> impl Iterator<Item = Fact> {
    plan.system.iter().map(|(name, text)| Fact { name: name.clone().into(), text: text.clone() })
}

fn check(step: &StepPlan, result: Option<&Saved>) -> Check {
    let name = step.name.clone();
    let Some(result) = result else {
        return Check {
            name,
            figure: "not run".into(),
            requirements: step.require.clone(),
            tone: Tone::Doubtful,
            word: "no pass".into(),
        };
    };
    let (verdict, figure) = match (section(result).answer, &result.failure) {
        (_, Some(failure)) => (String::new(), failure.lines().next().unwrap_or_default().into()),
        (Some(Block::Answer { word, text, .. }), _) => (word, text),
        _ if result.status == Status::Finished => (String::new(), "done".into()),
        _ => (String::new(), "nothing was measured".into()),
    };
    let has = |standing| result.requirements.iter().any(|it| it.standing == standing);
    let (tone, word) = match result.exit_code {
        Some(0) if result.requirements.is_empty() => (Tone::Good, "ok"),
        Some(0) => requirements::tone_and_word(Standing::Met),
        Some(4) if has(Standing::TooClose) && !has(Standing::Missed) => {
            requirements::tone_and_word(Standing::TooClose)
        }
        Some(4) => requirements::tone_and_word(Standing::Missed),
        Some(3) if result.has_wrong_data() => (Tone::Bad, "wrong data"),
        Some(3) => (
            Tone::Doubtful,
            if verdict.is_empty() || verdict == "ok" { "not valid" } else { &verdict },
        ),
        Some(1) => (Tone::Bad, "could not run"),
        _ => (Tone::Doubtful, "unfinished"),
    };
    let required = result.requirements.iter().map(|judged| {
        let standing = requirements::tone_and_word(judged.standing).1;
        format!("{}: {standing} at {}", judged.text, requirements::found(judged))
            .replace(" at not measured", ", not measured")
    });
    Check { name, figure, requirements: required.collect(), tone, word: word.into() }
}

/// For the log of a job, once the step has ended.
pub fn step_line(step: &StepPlan, result: &Saved) -> String {
    let Check { name, figure, word, .. } = check(step, Some(result));
    format!("{name}: {word}: {figure}")
}

pub fn summary(saved: &Saved, plan: &JobPlan) -> Vec<Block> {
    let checks = Vec::from_iter(plan.steps.iter().map(|step| check(step, saved.step(&step.name))));
    let named =
        |tone| Vec::from_iter(checks.iter().filter(|it| it.tone == tone).map(|it| &*it.name));
    let (failed, open) = (named(Tone::Bad), named(Tone::Doubtful));
    let (steps, required) = (counted(checks.len() as u64, "step"), saved.requirements.len() as u64);
    let (tone, word, text) = match (&failed[..], &open[..]) {
        ([], []) if required == 0 => {
            (Tone::Good, "ok", format!("{steps} gave valid results; nothing was required"))
        }
        ([], []) => (
            Tone::Good,
            "pass",
            format!("{steps} gave valid results, and met {}", counted(required, "requirement")),
        ),
        ([], open) => {
            (Tone::Doubtful, "no pass", format!("no clear result from {}", open.join(", ")))
        }
        (failed, []) => (Tone::Bad, "FAIL", failed.join(", ")),
        (failed, open) => (
            Tone::Bad,
            "FAIL",
            format!("{}; no clear result from {}", failed.join(", "), open.join(", ")),
        ),
    };
    let reasons = saved.steps.iter().filter(|step| step.exit_code == Some(3)).filter_map(|step| {
        let first = section(step).facts.into_iter().find(|it| it.name == "reason")?;
        Some(fact("reason", format!("{}: {}", step.name.as_ref()?, first.text)))
    });
    let remedies = saved.steps.iter().filter_map(|step| {
        let (_, remedy) = step.failure.as_ref()?.split_once('\n')?;
        Some(fact("remedy", format!("{}: {}", step.name.as_ref()?, remedy.replace('\n', " "))))
    });
    let reasons = reasons.chain(remedies);
    let is_cut_short = matches!(saved.status, Status::Running | Status::Interrupted);
    let facts = origin::status(saved).filter(|_| is_cut_short).into_iter().chain(reasons);
    let facts =
        facts.chain([fact("client", origin::machine(&saved.machine)), origin::stamp(saved)]);
    vec![
        title(saved, plan),
        Block::Answer { tone, word: word.into(), text },
        Block::Facts(system(plan).collect()),
        Block::Checklist(checks),
        Block::Facts(facts.collect()),
    ]
}

pub fn planned_job(saved: &Saved, forecasts: &[StepForecast], all_bytes: u64) -> Vec<Block> {
    let Some(plan) = &saved.job else { return Vec::new() };
    let rows = plan.steps.iter().zip(forecasts).map(|(step, forecast)| {
        let space = format!(
            "{}{}",
            bytes_text(forecast.bytes),
            if forecast.may_grow { " or more" } else { "" }
        );
        let space = if forecast.bytes == 0 { "-".into() } else { space };
        vec![
            step.name.clone(),
            step.command.to_string(),
            forecast.length_s.map_or("-".into(), seconds),
            space,
            step.require.join(", "),
        ]
    });
    let length = seconds(forecasts.iter().filter_map(|it| it.length_s).sum());
    let more = if forecasts.iter().any(|it| it.may_grow) {
        ", and more if a search finds a high rate"
    } else {
        ""
    };
    let facts = [
        fact("dry run", "nothing is sent, and nothing is written"),
        fact(
            "time",
            format!(
                "about {length}, and what the server takes to build the files and for the steps without a time"
            ),
        ),
        fact("space", format!("{} on the export{more}", bytes_text(all_bytes))),
    ];
    let table = Table::new(&["step", "command", "time", "file set", "requires"], rows);
    vec![title(saved, plan), Block::Facts(system(plan).chain(facts).collect()), Block::Table(table)]
}
