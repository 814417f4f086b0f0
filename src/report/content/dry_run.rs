//! A plan in words, for `--dry-run`.

use super::origin::{self, limits};
use crate::data::units::{bytes_text, count_text, percent_text, printable};
use crate::data::{CurvePlan, Pace, PeakPlan, Plan, Policy, Saved, Setup, TrialPlan};
use crate::report::elements::block::{Block, Fact, fact};
use crate::report::elements::figures::{self, level, seconds};
use crate::rig::Forecast;
use crate::workload::{Growth, Workload};

/// `forecast` is for the highest load, or for the rate `grows_from` if a search decides that.
pub fn plan_blocks(
    saved: &Saved,
    workload: &Workload,
    forecast: Option<Forecast>,
    grows_from: Option<f64>,
) -> Vec<Block> {
    let mut facts = vec![fact("dry run", "nothing is sent, and nothing is written")];
    if let Some(plan) = &saved.plan {
        facts.extend(figures::load(plan).map(|load| fact("load", load)));
        let search = plan.search.filter(|_| plan.curve.is_none_or(|curve| curve.to.is_none()));
        facts.extend(search.map(|search| fact("search", searching(&search, &plan.trial))));
        facts.extend(plan.curve.map(|curve| fact("curve", points(&curve))));
        let held = plan.search.filter(|it| it.policy == Policy::Auto || plan.curve.is_some());
        let hold_s = held.map(|search| search.hold_s.max(plan.trial.duration_s.unwrap_or(0.0)));
        facts
            .extend(hold_s.map(|s| fact("hold", format!("a rated load must last {}", seconds(s)))));
        let is_search = plan.search.is_some() && plan.curve.is_none();
        facts.extend([
            fact("mix", mix(plan)),
            fact(
                "trial",
                match plan.pace.and_then(Pace::profile) {
                    Some(profile) => {
                        format!("{}; no warm-up", seconds(profile.length_ns() as f64 / 1e9))
                    }
                    None => {
                        length(&plan.trial, is_search, plan.pace.and_then(Pace::bursts).is_some())
                    }
                },
            ),
        ]);
        facts.push(fact("limits", limits(&plan.trial)));
        let fate = if plan.cleanup { "removed afterwards" } else { "kept for the next run" };
        let folder = fact("folder", format!("{}, {fate}", plan.setup.dir));
        let existing = plan.setup.existing.as_ref().map(|path| {
            let sizes =
                plan.trial.bytes_per_s.map_or("", |_| "; its files decide the calls per second");
            let path = printable(path.as_bytes());
            fact("existing", format!("{path} is walked and loaded, and nothing is changed{sizes}"))
        });
        facts.extend(existing.or(plan.setup.target.is_some().then_some(folder)));
        let parts =
            workload.parts().map(|(part, share)| format!("{} {}", part.name, percent_text(share)));
        facts.extend(
            workload.is_blend().then(|| fact("parts", parts.collect::<Vec<_>>().join(", "))),
        );
        let Setup { nfs_version, users, clients, verify, .. } = plan.setup;
        facts.extend(nfs_version.map(|version| fact("protocol", format!("NFSv{version}"))));
        facts.extend(users.map(|users| fact("users", count_text(users.into()))));
        facts.extend(clients.map(|clients| fact("clients", count_text(clients as u64))));
        facts.extend(verify.then(|| fact("verify", "every byte that a READ returns is checked")));
        facts.extend(origin::exports(&plan.setup));
    }
    facts.extend(forecast.into_iter().flat_map(needs));
    facts.extend(saved.plan.as_ref().and_then(|plan| growth(plan, workload)));
    facts.extend(grows_from.map(|per_s| {
        let rate = figures::rate(per_s);
        fact(
            "note",
            format!(
                "that is at {rate} calls/s; the set grows with each load, unless --files fixes it"
            ),
        )
    }));
    vec![Block::Title(origin::title(saved)), Block::Facts(facts)]
}

fn mix(plan: &Plan) -> String {
    let mut ops: Vec<_> = plan.workload.ops.iter().collect();
    ops.sort_by(|a, b| b.1.total_cmp(a.1));
    let shares = ops.iter().map(|(op, share)| format!("{op} {}", percent_text(**share)));
    shares.collect::<Vec<_>>().join(", ")
}

fn searching(search: &PeakPlan, trial: &TrialPlan) -> String {
    let (accuracy, confidence) = (level(search.accuracy), level(trial.confidence));
    let start =
        search.start.map_or(String::new(), |rate| format!(" from {}", figures::rate(rate.per_s())));
    format!(
        "{}{start}, until the peak is {accuracy} accurate at {confidence} confidence{}",
        search.policy,
        if search.policy == Policy::Auto { ", or for about six holds" } else { "" }
    )
}

fn points(curve: &CurvePlan) -> String {
    let top =
        curve.to.map_or("the peak".into(), |to| format!("{} calls/s", figures::rate(to.per_s())));
    format!("{} up to {top}", figures::counted(curve.points.into(), "load"))
}

fn length(trial: &TrialPlan, is_search: bool, is_in_bursts: bool) -> String {
    let (accuracy, confidence) = (level(trial.accuracy), level(trial.confidence));
    let by_data = format!("until the mean is {accuracy} accurate at {confidence} confidence");
    let by_data = if is_in_bursts { "five periods".into() } else { by_data };
    let by_data = if is_search { "as long as the search needs".into() } else { by_data };
    let whole = if is_in_bursts { ", rounded up to whole periods" } else { "" };
    let window = trial.duration_s.map_or(by_data, |s| seconds(s) + whole);
    let no_warmup = if is_in_bursts { "none" } else { "chosen by wbgen" };
    let warmup = trial.warmup_s.map_or(no_warmup.into(), |s| seconds(s) + whole);
    let budget = trial.budget_s.map_or(String::new(), |s| format!("; budget {}", seconds(s)));
    format!("{window}; warm-up {warmup}{budget}")
}

/// What the mix adds to the file set, over as much of a trial as is known.
fn growth(plan: &Plan, workload: &Workload) -> Option<Fact> {
    let TrialPlan { duration_s, warmup_s, budget_s, .. } = plan.trial;
    let length_s = duration_s.map(|s| s + warmup_s.unwrap_or(0.0));
    let length_s = length_s.map(|s| budget_s.map_or(s, |budget_s| s.min(budget_s)));
    let rate = plan.pace.and_then(Pace::rate).or(plan.curve.and_then(|curve| curve.to));
    let (calls, span) = match (rate, length_s) {
        (Some(rate), Some(s)) => (rate.per_s() * s, format!("in {}", seconds(s))),
        (Some(rate), None) => (rate.per_s() * 60.0, "in each minute".into()),
        (None, _) => (1e6, "per million calls".into()),
    };
    let Growth { files, dirs, .. } =
        Some(workload.growth(calls)).filter(|it| *it != Growth::default())?;
    let (files, dirs) = (figures::counted(files, "file"), figures::counted(dirs, "folder"));
    Some(fact("growth", format!("{files} and {dirs} more {span}; --balance keeps the set level")))
}

fn needs(Forecast { files, dirs, symlinks, bytes, memory_bytes }: Forecast) -> [Fact; 2] {
    let objects = [(files, "file"), (dirs, "folder"), (symlinks, "symlink")];
    let objects = objects.map(|(count, noun)| figures::counted(count, noun)).join(", ");
    [
        fact("file set", format!("{objects}; {} on the export", bytes_text(bytes))),
        fact("memory", format!("{} on this client, for the file set", bytes_text(memory_bytes))),
    ]
}
