//! `--resume FILE`: rebuilds the work to be done from its saved result.

use std::path::Path;

use clap::parser::ValueSource;
use clap::{ArgMatches, FromArgMatches};

use super::result_json;
use crate::cli::exit::{Error, refuse_if};
use crate::cli::flags::{
    OutputFlags, WHOLE_COMMAND_FLAGS, command_line, planning, settings_in, target,
};
use crate::cli::load_test::LoadTest;
use crate::cli::terminal::print;
use crate::data::{Command, Draft, Failure, Plan, Saved, Scope, Settings, Setup};

#[allow(clippy::large_enum_variant, reason = "there is one, made once")]
pub enum Resumed {
    Load(LoadTest),
    Study(Saved, OutputFlags),
    Measurement(Saved, OutputFlags),
    Job(Saved, OutputFlags),
}

/// What to carry on, if the command `name` was given `--resume`.
pub fn requested(
    cli: &clap::Command,
    name: &str,
    given: &ArgMatches,
) -> Result<Option<Resumed>, Error> {
    let (flags, given) = innermost(cli.find_subcommand(name).unwrap_or(cli), given);
    let Ok(Some(path)) = given.try_get_one::<std::path::PathBuf>("resume") else { return Ok(None) };
    let mut saved = result_json::load(path)?;
    let command = saved.command;
    refuse_if(
        name != "run" && name != command.to_string(),
        &format!("that result is of `wbgen {command}`; run `wbgen --resume FILE`"),
    )?;
    let first = first_command_line(cli, &saved);
    let first = first.as_ref().map(|first| innermost(cli, first).1);
    refuse_changes(flags, given, first)?;
    first.inspect(|first| warn_of_stale_reports(given, first));
    let mut output =
        OutputFlags::from_arg_matches(given).map_err(|error| Error::usage(error.to_string()))?;
    save_in_place(&mut output);
    saved.label = output.label.clone().or(saved.label);
    let changes = settings_in(given, &|option| option.scope == Scope::Command);
    let changes = changes.map_err(Error::Usage)?;
    if command == Command::Job {
        let is_new = |name: &str| {
            given.value_source(name) == Some(ValueSource::CommandLine)
                && first.is_none_or(|first| raw(first, name) != raw(given, name))
        };
        refuse_if(
            ["budget", "cleanup", "require"].into_iter().any(is_new),
            "a job's steps keep their --budget, --cleanup and --require; leave them out",
        )?;
        return Ok(Some(Resumed::Job(saved, output)));
    }
    of_saved(saved, output, &changes, &path.display().to_string()).map(Some)
}

/// `name` says where the result is.
pub fn of_saved(
    mut saved: Saved,
    output: OutputFlags,
    changes: &Settings,
    name: &str,
) -> Result<Resumed, Error> {
    let mut draft = Draft { plan: saved.plan.clone().unwrap_or_default(), ..Draft::default() };
    draft.apply(changes).map_err(Error::Usage)?;
    let budget_s = draft.plan.trial.budget_s.filter(|_| draft.given.has("budget"));
    saved.plan = saved.plan.and(Some(draft.plan));
    if let Some(study) = &mut saved.study {
        study.plan.budget_s = budget_s.or(study.plan.budget_s);
        return Ok(Resumed::Study(saved, output));
    }
    if let Some(measurement) = &mut saved.measurement {
        measurement.plan.budget_s = budget_s.or(measurement.plan.budget_s);
        return Ok(Resumed::Measurement(saved, output));
    }
    let cannot = |why: &str| {
        let cause = format!("cannot carry on {name}: {why}");
        Failure::new(cause, "Start afresh, or use an unchanged copy of the file.")
    };
    let plan = saved.plan.take().ok_or_else(|| cannot("it holds no plan of a load"))?;
    let journalled = plan.setup.journalled || plan.setup.verify && output.journal.is_some();
    let plan = Plan { setup: Setup { journalled, ..plan.setup }, ..plan };
    let (plan, workload) = planning::finish_saved(plan).map_err(|why| cannot(&why.to_string()))?;
    Ok(Resumed::Load(LoadTest { plan, workload, saved, output }))
}

pub fn lacks(key: &str) -> Failure {
    Failure::new(format!("the saved plan has no `{key}`"), "Start afresh, without --resume.")
}

/// The result goes back where it came from, unless `--json` names another place.
pub fn save_in_place(output: &mut OutputFlags) {
    if output.json.is_none() && !output.dry_run {
        output.json = output.resume.clone().filter(|path| is_regular(path));
    }
}

/// Goes down to `surface` in `wbgen study surface`.
fn innermost<'a>(
    command: &'a clap::Command,
    given: &'a ArgMatches,
) -> (&'a clap::Command, &'a ArgMatches) {
    let inner =
        given.subcommand().and_then(|(name, given)| Some((command.find_subcommand(name)?, given)));
    inner.map_or((command, given), |(command, given)| innermost(command, given))
}

fn is_regular(path: &Path) -> bool {
    path != "-" && !path.starts_with("/dev/stdin") && path.is_file()
}

fn first_command_line(cli: &clap::Command, saved: &Saved) -> Option<ArgMatches> {
    let words =
        command_line::with_command(saved.argv.iter().map(Into::into).collect(), cli).ok()?;
    cli.clone().try_get_matches_from(words).ok()
}

/// They are not rewritten unasked, since a saved file must not choose where wbgen writes.
fn warn_of_stale_reports(given: &ArgMatches, first: &ArgMatches) {
    for flag in ["html", "csv", "hlog"].into_iter().filter(|flag| raw(given, flag).is_none()) {
        let paths = raw(first, flag).into_iter().flatten();
        for name in paths.filter(|path| is_regular(Path::new(path))) {
            print::stderr(&format!(
                "warning: {name} will be out of date; --{flag} writes it again"
            ));
        }
    }
}

/// The first command line may be repeated, but a flag that differs from it would be ignored.
fn refuse_changes(
    command: &clap::Command,
    given: &ArgMatches,
    first: Option<&ArgMatches>,
) -> Result<(), Error> {
    for flag in command.get_arguments() {
        let id = flag.get_id().as_str();
        let is_given = given.value_source(id) == Some(ValueSource::CommandLine);
        let is_repeated = first.is_some_and(|first| raw(first, id) == raw(given, id));
        let is_free = flag.get_long().is_some_and(|long| WHOLE_COMMAND_FLAGS.contains(&long))
            || id == "require"
            || Plan::option(id).is_some_and(|it| it.scope == Scope::Command);
        let shown = flag.get_long().map_or(id.to_uppercase(), |long| format!("--{long}"));
        refuse_if(
            is_given && !is_repeated && !is_free,
            &format!(
                "--resume carries on the saved plan, which {shown} would change; leave it out"
            ),
        )?;
    }
    Ok(())
}

/// A flag's values, as a result's `argv` holds them.
fn raw(matches: &ArgMatches, id: &str) -> Option<Vec<String>> {
    let values = matches.try_get_raw(id).ok().flatten()?;
    Some(values.map(target::word_as_text).collect())
}
