//! Holds a saved plan to the limits of the flags, since a file may have been edited.

use super::setup;
use super::values::{self, is_share};
use crate::cli::exit::{Error, refuse_if};
use crate::data::units::printable;
use crate::data::{CurvePlan, Op, Pace, Plan, Setup};
use crate::rig::{refusal_of_existing, refuse_what_the_version_lacks};
use crate::workload::Workload;

pub fn check_plan(plan: &Plan) -> Result<(), Error> {
    let Plan { setup, trial, pace, search, curve, .. } = plan;
    let within = |count: Option<usize>, most| count.is_none_or(|count| (1..=most).contains(&count));
    let is_span = |s: f64| (1e-9..=values::MAX_SPAN.as_secs_f64()).contains(&s);
    let are_cores = |cores: &Vec<usize>| {
        values::cpu_list(&cores.iter().map(usize::to_string).collect::<Vec<_>>().join(",")).is_ok()
    };
    let depth = pace.and_then(|pace| match pace {
        Pace::Closed { depth } => Some(depth as usize),
        Pace::Open { .. } => None,
    });
    let checks = [
        ("target", setup.target.as_ref().is_none_or(|target| !target.hosts.is_empty())),
        ("targets", are_targets_sound(setup)),
        ("dir", values::folder(&setup.dir).is_ok()),
        ("threads", within(setup.threads, Setup::MAX_THREADS)),
        ("cpus", setup.cpus.as_ref().is_none_or(are_cores)),
        ("connections", within(setup.connections, Setup::MAX_CONNECTIONS)),
        ("files", setup.files.is_none_or(|files| (1..=Setup::MAX_FILES).contains(&files))),
        ("open_files", setup.open_files.is_none_or(|files| files <= Setup::MAX_OPEN_FILES)),
        ("existing", setup.existing.as_deref().is_none_or(|it| values::existing_path(it).is_ok())),
        ("users", setup.users.is_none_or(|users| (1..=Setup::MAX_USERS).contains(&users))),
        ("bytes_per_s", plan.trial.bytes_per_s.is_none_or(|it| (1.0..=1e16).contains(&it))),
        ("timeout_s", (0.001..=Setup::MAX_TIMEOUT_S).contains(&setup.timeout_s)),
        ("retries", setup.retries <= Setup::MAX_RETRIES),
        ("depth", within(depth, Setup::MAX_IN_FLIGHT as usize)),
        ("duration_s", trial.duration_s.is_none_or(is_span)),
        ("warmup_s", trial.warmup_s.is_none_or(|s| s == 0.0 || is_span(s))),
        ("budget_s", trial.budget_s.is_none_or(is_span)),
        ("confidence", is_share(trial.confidence)),
        ("accuracy", is_share(trial.accuracy)),
        ("max_latency_s", is_span(trial.max_latency_s)),
        ("max_tail", is_share(trial.max_tail.quantile) && is_span(trial.max_tail.limit_s)),
        ("search", search.is_none_or(|it| is_share(it.accuracy) && is_share(it.region_width))),
        ("hold_s", search.is_none_or(|it| is_span(it.hold_s))),
        ("points", curve.is_none_or(|it| (1..=CurvePlan::MAX_POINTS).contains(&it.points))),
    ];
    for (key, holds) in checks {
        refuse_if(!holds, &format!("the plan's `{key}` is out of range"))?;
    }
    refuse_if(
        pace.is_none() && search.is_some_and(|search| search.arrival.bursts().is_some()),
        "a search needs steady arrivals; for bursts, give `wbgen run` or a study a --rate",
    )?;
    refuse_if(
        plan.cleanup && setup.existing.is_some(),
        "--existing makes nothing, so there is nothing for --cleanup to remove",
    )?;
    setup::refuse_contradictions(setup)
}

pub fn check_workload(setup: &Setup, workload: &Workload) -> Result<(), Error> {
    if let Some(refusal) = setup.existing.as_ref().and_then(|_| refusal_of_existing(workload)) {
        return Err(Error::Usage(refusal.to_string()));
    }
    if let Some(Err(refusal)) =
        setup.nfs_version.map(|it| refuse_what_the_version_lacks(workload, it))
    {
        return Err(Error::Usage(refusal.to_string()));
    }
    refuse_if(
        setup.verify && workload.ops[Op::Read] == 0.0,
        "--verify checks what READs return, and the mix has none; add some, as with --set ops.read=10%",
    )
}

/// `keys` name the workload's parameters that a flag or a factor sets.
pub fn refuse_reshaping_existing<'a>(
    setup: &Setup,
    mut keys: impl Iterator<Item = &'a str>,
) -> Result<(), Error> {
    match keys.find(|key| setup.existing.is_some() && Workload::shapes_files(key)) {
        Some(key) => Err(Error::Usage(format!(
            "--existing takes the files as they are, so {} does not apply",
            printable(key.as_bytes())
        ))),
        None => Ok(()),
    }
}

fn are_targets_sound(Setup { target, targets, .. }: &Setup) -> bool {
    targets.is_empty()
        || (2..=Setup::MAX_TARGETS).contains(&targets.len())
            && target.as_ref() == Some(&targets[0].target)
            && targets.iter().all(|it| !it.target.hosts.is_empty())
}
