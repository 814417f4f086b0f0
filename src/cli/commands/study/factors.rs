//! What a factor's value changes in an NFS load.

use clap::ValueEnum;

use super::scale_load;
use crate::cli::exit::Error;
use crate::cli::flags::spelling::plain;
use crate::cli::flags::target::port;
use crate::cli::flags::{self, PaceFlags, values};
use crate::data::{Failure, Levels, Method, Pace, Plan, Setup, StudyPlan, TargetArg};
use crate::workload::Workload;

type Setter = fn(&mut Plan, &str) -> Result<(), String>;

/// The flags that may be factors, beside `mix` and those of the workload. They apply in this order.
const FLAGS: &[(&str, Setter)] = &[
    ("target", set_target),
    ("rate", set_rate),
    ("depth", set_depth),
    ("arrival", set_arrival),
    ("threads", |plan, text| count(text).map(|n| plan.setup.threads = Some(n))),
    ("connections", |plan, text| count(text).map(|n| plan.setup.connections = Some(n))),
    ("cpus", |plan, text| values::cpu_list(text).map(|list| plan.setup.cpus = Some(list.0))),
    ("nfs-version", |plan, text| text.parse().map(|it| plan.setup.nfs_version = Some(it))),
    ("stateid", |plan, text| choice(text).map(|it| plan.setup.stateid = Some(it))),
    ("open-files", |plan, text| count(text).map(|n| plan.setup.open_files = Some(n))),
    ("transport", |plan, text| choice(text).map(|it| plan.setup.transport = it)),
    ("io", |plan, text| choice(text).map(|it| plan.setup.io = Some(it))),
    ("auth", |plan, text| choice(text).map(|it| plan.setup.auth = Some(it))),
    ("uid", |plan, text| count(text).map(|id| plan.setup.uid = Some(id))),
    ("gid", |plan, text| count(text).map(|id| plan.setup.gid = Some(id))),
    ("nfs-port", |plan, text| port(text).map(|it| plan.setup.nfs_port = Some(it))),
    ("mount-port", |plan, text| port(text).map(|it| plan.setup.mount_port = Some(it))),
    ("timeout", |plan, text| span_s(text).map(|s| plan.setup.timeout_s = s)),
    ("retries", |plan, text| count(text).map(|n| plan.setup.retries = n)),
    ("dir", |plan, text| values::folder(text).map(|dir| plan.setup.dir = dir)),
    ("files", |plan, text| count(text).map(|n| plan.setup.files = Some(n))),
    ("fill", |plan, text| choice(text).map(|it| plan.setup.fill = Some(it))),
    ("existing", |plan, text| values::existing_path(text).map(|it| plan.setup.existing = Some(it))),
    ("users", |plan, text| count(text).map(|n| plan.setup.users = Some(n))),
    ("duration", |plan, text| span_s(text).map(|s| plan.trial.duration_s = Some(s))),
    ("warmup", |plan, text| span_s(text).map(|s| plan.trial.warmup_s = Some(s))),
    ("max-latency", |plan, text| span_s(text).map(|s| plan.trial.max_latency_s = s)),
    ("max-tail", |plan, text| flags::tail(text).map(|tail| plan.trial.max_tail = tail)),
];

fn count<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    values::count(0..=u32::MAX.into())(text)
}

fn span_s(text: &str) -> Result<f64, String> {
    values::span(text).map(|span| span.as_secs_f64())
}

fn choice<T: ValueEnum>(text: &str) -> Result<T, String> {
    let known = T::value_variants().iter().filter_map(T::to_possible_value);
    let known: Vec<String> = known.map(|value| value.get_name().into()).collect();
    T::from_str(text, true).map_err(|_| format!("give {}", known.join(" or ")))
}

fn set_target(plan: &mut Plan, text: &str) -> Result<(), String> {
    let (TargetArg { target, nfs_port, mount_port, uid, gid, nfs_version }, old) =
        (text.parse()?, &plan.setup);
    plan.setup = Setup {
        target: Some(target),
        targets: Vec::new(),
        nfs_port: nfs_port.or(old.nfs_port),
        mount_port: mount_port.or(old.mount_port),
        uid: uid.or(old.uid),
        gid: gid.or(old.gid),
        nfs_version: nfs_version.or(old.nfs_version),
        ..old.clone()
    };
    Ok(())
}

fn set_rate(plan: &mut Plan, text: &str) -> Result<(), String> {
    let arrival = plan.search.unwrap_or_default().arrival;
    if !text.eq_ignore_ascii_case("max") {
        flags::set_open_pace(plan, values::rate_or_bandwidth(text)?, arrival);
    } else if !matches!(plan.pace, Some(Pace::Closed { .. })) {
        (plan.pace, plan.trial.bytes_per_s) =
            (Some(Pace::Closed { depth: PaceFlags::USUAL_DEPTH }), None);
    }
    Ok(())
}

fn set_depth(plan: &mut Plan, text: &str) -> Result<(), String> {
    let Some(Pace::Closed { depth }) = &mut plan.pace else {
        return Err("it applies to --rate max only".into());
    };
    count(text).map(|count| *depth = count)
}

fn set_arrival(plan: &mut Plan, text: &str) -> Result<(), String> {
    let arrival = match (&mut plan.pace, &mut plan.search) {
        (Some(Pace::Open { arrival, .. }), _) => arrival,
        (None, Some(search)) => &mut search.arrival,
        _ => return Err("it does not apply to --rate max".into()),
    };
    text.parse().map(|chosen| *arrival = chosen)
}

pub fn flag_names() -> impl Iterator<Item = &'static str> {
    FLAGS.iter().map(|flag| flag.0).chain(["mix"])
}

/// Whether wbgen itself acts on a factor of this name.
pub fn is_known(factor: &str) -> bool {
    flag_names().any(|flag| flag == plain(factor)) || Workload::has_parameter(factor)
}

/// The plan and the workload of one sample.
pub fn applied(base: &Plan, study: &StudyPlan, levels: &Levels) -> Result<(Plan, Workload), Error> {
    let wrong = |why: &dyn std::fmt::Display| {
        Error::Usage(format!("with {}: {why}", crate::report::levels_text(study, levels)))
    };
    let value = |flag: &str| levels.iter().find(|(name, _)| plain(name) == flag).map(|it| it.1);
    let mix = value("mix").and_then(|level| study.workloads.get(level));
    let mut workload = Workload::from_toml(&base.workload.toml)?;
    let mut plan = base.clone();
    // A mix's own limit applies, unless the user set another.
    let is_limit_usual = plan.trial.max_latency_s == workload.usual_max_latency_s();
    if let Some(toml) = mix {
        workload = Workload::from_toml(toml)?;
    }
    if is_limit_usual {
        plan.trial.max_latency_s = workload.usual_max_latency_s();
    }
    for (flag, set) in FLAGS {
        value(flag)
            .map_or(Ok(()), |text| set(&mut plan, text))
            .map_err(|why| wrong(&format!("{flag}: {why}")))?;
    }
    let in_order = study.factors.iter().filter_map(|factor| levels.get_key_value(&factor.name));
    let parameters = in_order.filter(|(name, _)| Workload::has_parameter(name));
    flags::refuse_reshaping_existing(&plan.setup, parameters.clone().map(|it| it.0.as_str()))?;
    let mut outcome: Result<(), Failure> =
        workload.set_all(parameters.map(|(name, level)| (name.as_str(), level.as_str())));
    if let Method::Scale { .. } = study.method {
        outcome = outcome.and_then(|()| scale_load::apply(study, levels, &mut plan, &mut workload));
    }
    outcome.map_err(|failure| wrong(&failure))?;
    flags::check_plan(&plan).map_err(|error| wrong(&error))?;
    flags::check_workload(&plan.setup, &workload).map_err(|error| wrong(&error))?;
    flags::follow_bandwidth(&mut plan, &workload, None).map_err(|failure| wrong(&failure))?;
    Ok((plan, workload))
}
