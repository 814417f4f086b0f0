//! What was loaded, by whom and when.

use crate::data::units::{bytes_text, printable};
use crate::data::{
    Command, Machine, Method, Plan, Saved, Setup, SetupFacts, Status, Study, Target, TargetArg,
    TrialPlan,
};
use crate::report::elements::block::{Block, Fact, fact};
use crate::report::elements::figures::{counted, seconds, trimmed};

/// The title, after the name that the user gave to the result.
pub fn heading(saved: &Saved) -> String {
    match saved.name.as_ref().or(saved.label.as_ref()) {
        Some(name) => format!("{name}: {}", title(saved)),
        None => title(saved),
    }
}

/// What was loaded. The built-in server comes early, so that no wrapping can push it down.
pub fn title(saved: &Saved) -> String {
    if let Some(title) = study_title(saved) {
        return title;
    }
    let command = saved.command;
    if let Some(first) = saved.tenants.first() {
        let tenants = counted(saved.tenants.len() as u64, "tenant");
        return format!("wbgen {command} on {}: {tenants}", server(&first.plan.setup));
    }
    let Some(Plan { setup, workload, .. }) = &saved.plan else { return format!("wbgen {command}") };
    if command == Command::Verify {
        return format!("wbgen verify on {}", server(setup));
    }
    let version = saved.facts.as_ref().map(|facts| facts.nfs_version).or(setup.nfs_version);
    let over = match version.filter(|version| version.minor().is_some()) {
        Some(version) if setup.transport.uses_sockets() => format!("NFSv{version}"),
        Some(version) => format!("NFSv{version} on {}", setup.transport),
        None => setup.transport.to_string(),
    };
    let over = match saved.facts.as_ref().and_then(|facts| facts.tls_cipher.as_ref()) {
        Some(cipher) => format!("{over} with TLS ({})", printable(cipher.as_bytes())),
        None if setup.tls => format!("{over} with TLS"),
        None => over,
    };
    if command == Command::Metadata {
        return format!("wbgen metadata on {} over {over}", server(setup));
    }
    format!("wbgen {command} on {}: {} over {over}", server(setup), workload.name)
}

pub fn server(setup: &Setup) -> String {
    match (&setup.target, &setup.targets[..]) {
        (None, _) => "the built-in server".into(),
        (_, [first, rest @ ..]) => {
            format!("{first} and {}", counted(rest.len() as u64, "more export"))
        }
        (Some(target), []) => target.to_string(),
    }
}

/// The exports by name, where the title has only the first.
pub fn exports(setup: &Setup) -> Option<Fact> {
    let names: Vec<_> = setup.targets.iter().map(ToString::to_string).collect();
    (!names.is_empty()).then(|| fact("exports", names.join(" ")))
}

/// Why the result is not whole, if it is not.
pub fn status(saved: &Saved) -> Option<Fact> {
    let text = match saved.status {
        Status::Finished => return None,
        Status::Running => "unfinished: wbgen was still running, or was killed".into(),
        Status::Interrupted => "interrupted: this is what was known by then".into(),
        Status::Failed => {
            let cause = saved.failure.as_deref().and_then(|text| text.lines().next());
            format!("failed: {}", cause.unwrap_or("the cause was not saved"))
        }
    };
    Some(fact("status", text))
}

pub fn stamp(saved: &Saved) -> Fact {
    let Saved { started, version, seed, .. } = saved;
    let io = saved.facts.as_ref().map_or(String::new(), |facts| format!(", {}", facts.back_end()));
    let took = seconds(saved.elapsed_s);
    fact("started", format!("{started}, took {took}; wbgen {version}{io}, seed {seed}"))
}

/// The command, the seed and the machine.
pub fn reproduction(saved: &Saved) -> Vec<Block> {
    let mut facts = vec![fact("seed", saved.seed.to_string()), fact("version", saved.build())];
    facts.extend(saved.plan.iter().map(|plan| fact("target", server(&plan.setup))));
    facts.extend(saved.plan.iter().filter_map(|plan| exports(&plan.setup)));
    let when = if saved.study.is_some() { "in the last sample, " } else { "" };
    facts.extend(
        saved.facts.iter().map(|it| fact("connection", format!("{when}{}", connection(it)))),
    );
    let load = saved.plan.as_ref().filter(|_| saved.metadata.is_none());
    facts.extend(load.map(|plan| fact("limits", limits(&plan.trial))));
    facts.push(fact("machine", machine(&saved.machine)));
    let workload = load.map(|plan| Block::Folded {
        summary: "The workload, as a file for --mix".into(),
        is_open: false,
        blocks: vec![Block::Verbatim(plan.workload.toml.clone())],
    });
    [Block::Verbatim(command_line(saved)), Block::Facts(facts)]
        .into_iter()
        .chain(workload)
        .collect()
}

/// The command as a shell reads it back, with the seed that it drew.
fn command_line(saved: &Saved) -> String {
    let mut words: Vec<String> = saved.argv.iter().skip(1).map(|word| shell_word(word)).collect();
    let has_seed = words.iter().any(|word| word == "--seed" || word.starts_with("--seed="));
    let takes_seed = !matches!(
        saved.command,
        Command::Check | Command::Clean | Command::Measure | Command::Verify | Command::Metadata
    );
    if takes_seed && !has_seed && !saved.is_derived() {
        let flags_end = words.iter().position(|word| word == "--").unwrap_or(words.len());
        words.insert(flags_end, format!("--seed {}", saved.seed));
    }
    let setup = saved.plan.as_ref().map(|plan| &plan.setup).filter(|it| it.targets.is_empty());
    let target = setup.and_then(with_keys).filter(|arg| !names(&saved.argv, &arg.target));
    let variable = target.map(|arg| format!("WBGEN_TARGET={} ", shell_word(&arg.as_typed())));
    format!("{}wbgen {}", variable.unwrap_or_default(), words.join(" "))
}

fn names(argv: &[String], target: &Target) -> bool {
    let host = target.hosts.first().map_or("", |host| host.split('%').next().unwrap_or(host));
    argv.iter().skip(1).any(|word| word.contains(":/") && word.contains(host))
}

/// The target with the ports and ids that its variable may have held.
fn with_keys(setup: &Setup) -> Option<TargetArg> {
    let Setup { nfs_port, mount_port, uid, gid, nfs_version, .. } = *setup;
    Some(TargetArg { nfs_port, mount_port, uid, gid, nfs_version, ..setup.target.clone()?.into() })
}

pub fn shell_word(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-+=.,:/@%".contains(c);
    if !word.is_empty() && word.chars().all(is_plain) {
        return word.into();
    }
    format!("'{}'", printable(word.as_bytes()).replace('\'', r"'\''"))
}

fn connection(facts: &SetupFacts) -> String {
    let SetupFacts { nfs_version, transport, io, auth, uid, gid, fill, .. } = facts;
    let addresses: Vec<_> = facts.addresses.iter().map(ToString::to_string).collect();
    let [read, write] = [facts.max_read_bytes, facts.max_write_bytes].map(|n| bytes_text(n.into()));
    let cipher = facts.tls_cipher.as_ref().map(|it| printable(it.as_bytes()));
    let tls = cipher.map_or(String::new(), |cipher| format!(" with TLS ({cipher})"));
    format!(
        "NFSv{nfs_version} over {transport}{tls} to {} through {io}; auth {auth}, uid {uid}, gid {gid}; reads up to {read}, \
         writes up to {write}; fill {fill}",
        addresses.join(", ")
    )
}

pub fn machine(machine: &Machine) -> String {
    let Machine { hostname, kernel, arch, .. } = machine;
    let cpu = machine.cpu.as_deref().unwrap_or(arch);
    let memory = machine.memory_bytes.map_or(String::new(), |n| format!(", {}", bytes_text(n)));
    let cores = counted(machine.cores as u64, "core");
    format!("{hostname}: {cores} of {cpu}{memory}, Linux {kernel}")
}

/// `None` for a result of another command.
fn study_title(saved: &Saved) -> Option<String> {
    if let Some(measurement) = &saved.measurement {
        let words: Vec<_> = measurement.plan.command.iter().map(|it| shell_word(it)).collect();
        return Some(format!("wbgen measure: {}", words.join(" ")));
    }
    let Study { plan, sources, .. } = saved.study.as_ref()?;
    let command = match plan.method {
        Method::Compare(_) => "compare".into(),
        method => format!("study {method}"),
    };
    let varies = |name: &str| plan.factors.iter().any(|it| it.name.eq_ignore_ascii_case(name));
    let subject = match &saved.plan {
        None if sources.is_empty() => "of a command".into(),
        None => format!("of {}", sources.join(", ")),
        Some(load) => {
            let servers =
                if varies("target") { "several targets".into() } else { server(&load.setup) };
            format!(
                "on {servers}: {}",
                if varies("mix") { "several mixes" } else { &load.workload.name }
            )
        }
    };
    Some(format!("wbgen {command} {subject}"))
}

pub fn limits(trial: &TrialPlan) -> String {
    let (mean, tail) = (seconds(trial.max_latency_s), seconds(trial.max_tail.limit_s));
    let percentile = trimmed(trial.max_tail.quantile * 100.0, 4);
    format!("saturated above a mean of {mean} or a p{percentile} of {tail}")
}
