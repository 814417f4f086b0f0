//! `--resume FILE`: rebuilds a job from its saved result.

use std::ffi::OsStr;
use std::path::Path;

use clap::parser::ValueSource;
use clap::{ArgMatches, FromArgMatches};

use super::exit::{Error, refuse_if};
use super::flags::{OutputFlags, TrialFlags};
use super::job::Job;
use super::{arguments, flags, saved_file};
use crate::trial::{Failure, Saved};
use crate::workload::Workload;

/// These change nothing about the load, so they may differ from the first time.
const FREE_FLAGS: &[&str] = &[
    "resume",
    "json",
    "html",
    "csv",
    "hlog",
    "prometheus",
    "quiet",
    "label",
    "dry_run",
    "budget",
    "cleanup",
    "mpi",
];

/// The job, if the command `name` was given `--resume`.
pub fn job(cli: &clap::Command, name: &str, given: &ArgMatches) -> Result<Option<Job>, Error> {
    let Ok(Some(path)) = given.try_get_one::<std::path::PathBuf>("resume") else { return Ok(None) };
    let mut saved = saved_file::load(path)?;
    let command = saved.command;
    refuse_if(
        name != "run" && name != command.to_string(),
        &format!("that result is of `wbgen {command}`; run `wbgen --resume FILE`"),
    )?;
    refuse_changes(cli, name, given, &saved)?;
    let cannot = |why: &str| {
        let cause = format!("cannot carry on {}: {why}", path.display());
        Failure::new(cause, "Start afresh, or use an unchanged copy of the file.")
    };
    let mut plan = saved.plan.take().ok_or_else(|| cannot("it holds no plan of a load"))?;
    flags::check_plan(&plan).map_err(|error| cannot(&error.to_string()))?;
    let workload = Workload::from_toml(&plan.workload.toml).map_err(|f| cannot(&f.to_string()))?;
    let wrong = |error: clap::Error| Error::usage(error.to_string());
    let mut output = OutputFlags::from_arg_matches(given).map_err(wrong)?;
    let budget = TrialFlags::from_arg_matches(given).map_err(wrong)?.budget;
    plan.trial.budget_s = budget.map(|budget| budget.as_secs_f64()).or(plan.trial.budget_s);
    plan.cleanup |= matches!(given.try_get_one("cleanup"), Ok(Some(true)));
    saved.label = output.label.clone().or(saved.label);
    if output.json.is_none() && !output.dry_run && is_regular(path) {
        output.json = Some(path.clone());
    }
    Ok(Some(Job { plan, workload, saved, output }))
}

fn is_regular(path: &Path) -> bool {
    path != "-" && !path.starts_with("/dev/stdin") && path.is_file()
}

/// The first command line may be repeated, but a flag that differs from it would be ignored.
fn refuse_changes(
    cli: &clap::Command,
    name: &str,
    given: &ArgMatches,
    saved: &Saved,
) -> Result<(), Error> {
    let first = arguments::with_command(saved.argv.iter().map(Into::into).collect(), cli).ok();
    let first = first.and_then(|words| cli.clone().try_get_matches_from(words).ok());
    let first = first.as_ref().and_then(ArgMatches::subcommand).map(|(_, matches)| matches);
    for flag in cli.find_subcommand(name).into_iter().flat_map(clap::Command::get_arguments) {
        let id = flag.get_id().as_str();
        let is_given = given.value_source(id) == Some(ValueSource::CommandLine);
        let is_repeated = first.is_some_and(|first| raw(first, id) == raw(given, id));
        let shown = flag.get_long().map_or(id.to_uppercase(), |long| format!("--{long}"));
        refuse_if(
            is_given && !is_repeated && !FREE_FLAGS.contains(&id),
            &format!(
                "--resume carries on the saved plan, which {shown} would change; leave it out"
            ),
        )?;
    }
    Ok(())
}

fn raw<'a>(matches: &'a ArgMatches, id: &str) -> Option<Vec<&'a OsStr>> {
    matches.try_get_raw(id).ok().flatten().map(Iterator::collect)
}
