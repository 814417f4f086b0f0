//! `wbgen job`: several steps from one file, as one result.
//!
//! `file` turns the `keys` of a job file into a command line for each step. `steps` runs one of
//! those, or its `tenants`, and `course` runs them all.

mod built_in;
mod course;
mod file;
mod forecast;
mod keys;
mod steps;
mod tenants;

use std::path::PathBuf;

use clap::{ArgMatches, Args, FromArgMatches};

use super::{failover, metadata};
use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::plan_file::{self, PlanFile};
use crate::cli::flags::{CurveFlags, HostFlags, LoadFlags, OutputFlags, PaceFlags, SearchFlags};
use crate::cli::load_test::print_plan;
use crate::cli::mpi;
use crate::cli::saving::result_json;
use crate::cli::terminal::print;
use crate::control::requirements::check_names;
use crate::data::{Command, Failure, Requirement, Saved};
use crate::report;
pub use course::carry_out;
use file::Job;
pub use file::brief;
pub use steps::Commands;
use steps::Steps;

/// The flags of the steps are only parsed here. They reach the steps as keys.
#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen job acceptance --quick                     try it on the built-in server
  wbgen job acceptance filer:/vol/a --html report.html
  wbgen job four-corners filer:/vol/a --require 'randread.iops>=200k'
  wbgen job acceptance --print >mine.toml          a file to edit

A flag holds for every step that takes it, in place of the file's key.")]
pub struct Flags {
    /// A job file, or acceptance or four-corners
    #[arg(value_name = "FILE|NAME", required_unless_present = "resume")]
    file: Option<PathBuf>,
    /// A built-in job's form of about two minutes, whose figures are no rating
    #[arg(long)]
    quick: bool,
    /// Print a built-in job as a file to edit
    #[arg(long)]
    print: bool,
    /// The heading of the report
    #[arg(id = "title", long = "title", value_name = "TEXT", hide_short_help = true)]
    _title: Option<String>,
    #[command(flatten)]
    _pace: PaceFlags,
    #[command(flatten)]
    _curve: CurveFlags,
    #[command(flatten)]
    _search: SearchFlags,
    #[command(flatten)]
    _outage: failover::OutageFlags,
    #[command(flatten)]
    _phases: metadata::PhaseFlags,
    #[command(flatten)]
    load: LoadFlags,
}

pub fn main(flags: Flags, given: &ArgMatches, commands: Commands) -> Result<Exit, Error> {
    let path = flags.file.unwrap_or_default();
    let (name, cli) = (path.display().to_string(), (commands.definition)());
    let built_in = built_in::text(&name, flags.quick);
    refuse_if(
        built_in.is_none() && (flags.quick || flags.print),
        "--quick and --print go with the built-in jobs, acceptance and four-corners",
    )?;
    let file = match built_in {
        Some(text) if flags.print => return Ok(print::stdout(text).map(|()| Exit::Valid)?),
        Some(text) => plan_file::parse(text.as_bytes()).map_err(Error::Usage)?,
        None if !path.exists() => {
            let remedy = format!("Name a job file, or one of {}.", built_in::NAMES.join(" and "));
            return Err(Failure::new(format!("there is no file {name}"), remedy).into());
        }
        None => plan_file::read(&path)?,
    };
    let mut given = keys::of_command_line(cli.find_subcommand("job").unwrap_or(&cli), given);
    given.retain(|name, _| !["file", "quick", "print", "seed"].contains(&&**name));
    let (saved, planned, output) = plan(&name, file, given, flags.load.seed, commands)?;
    if !output.dry_run {
        return carry_out(saved, output, commands);
    }
    let (forecasts, all_bytes) = forecast::of_steps(&planned)?;
    let saved = Saved { steps: planned, ..saved };
    print_plan(&saved, &output, report::planned_job(&saved, &forecasts, all_bytes))
}

/// The job's first result, those of its steps, and its outputs. It checks all, and runs nothing.
fn plan(
    name: &str,
    mut file: PlanFile,
    given: keys::Keys,
    seed: Option<u64>,
    commands: Commands,
) -> Result<(Saved, Vec<Saved>, OutputFlags), Error> {
    let own_seed = file
        .table
        .remove("seed")
        .map(|seed| plan_file::text(&seed).and_then(|it| crate::cli::flags::seed(&it)));
    let own_seed =
        own_seed.transpose().map_err(|why| Error::Usage(format!("{name}: seed: {why}")))?;
    let mut job = file::read(name, file, given, &(commands.definition)())?;
    let output = outputs(&job)?;
    let saved = result_json::begin(Command::Job, seed.or(own_seed), output.label.clone());
    let steps =
        Steps { commands, output: output.clone(), seed: saved.seed, journal: "journal".into() };
    let mut planned = Vec::new();
    for (step, place) in job.plan.steps.iter().zip(&job.places) {
        let wrong = |error: Error| match error {
            Error::Usage(why) => Error::Usage(format!("{place}: the step {:?}: {why}", step.name)),
            Error::Failed(failure) => {
                failure.of(&format!("{place}: the step {:?}", step.name)).into()
            }
        };
        planned.push(Saved { name: Some(step.name.clone()), ..steps.plan(step).map_err(wrong)? });
    }
    let has_server = planned
        .iter()
        .flat_map(|step| step.plan.iter().chain(step.tenants.iter().map(|it| &it.plan)))
        .any(|plan| plan.setup.target.is_some());
    if !has_server {
        // The built-in server's files go with it.
        planned.truncate(job.places.iter().filter(|place| *place != "--cleanup").count());
        job.plan.steps.truncate(planned.len());
    }
    share_out_requirements(&mut job, &planned)?;
    Ok((Saved { job: Some(job.plan), ..saved }, planned, output))
}

#[cfg(feature = "internals")]
pub fn steps_of(file: PlanFile, cli: &clap::Command) -> Result<crate::data::JobPlan, Error> {
    file::read("job", file, Default::default(), cli).map(|job| job.plan)
}

/// If the job names hosts, it begins again under the launcher.
fn outputs(job: &Job) -> Result<OutputFlags, Error> {
    let command = clap::Command::new("job").no_binary_name(true);
    let command = HostFlags::augment_args(OutputFlags::augment_args(command));
    let mut words = Vec::new();
    for (name, key) in &job.outputs {
        let is_given = key.place.starts_with("--");
        match plan_file::flag_for(name, &command).filter(|_| name != "resume") {
            Some(flag) => {
                words.extend(plan_file::words_of(flag, &key.value).map_err(|why| key.wrong(why))?)
            }
            None if is_given => {}
            None => return Err(key.wrong("it goes on the command line only")),
        }
    }
    let wrong = |error| Error::Usage(brief(&error));
    let given = command.try_get_matches_from(words).map_err(wrong)?;
    mpi::launch_if_asked(&given)?;
    OutputFlags::from_arg_matches(&given).map_err(wrong)
}

/// One that begins with a step's name is for that step. Any other is for all that have its figure.
fn share_out_requirements(job: &mut Job, planned: &[Saved]) -> Result<(), Error> {
    for key in &job.require {
        for text in file::requirements(key)? {
            let own_text = |name: &str| {
                let (head, rest) = text.split_at_checked(name.len())?;
                rest.strip_prefix('.').filter(|_| head.to_lowercase() == name.to_lowercase())
            };
            let names_a_step = job.plan.steps.iter().any(|step| own_text(&step.name).is_some());
            let mut refusal = Some("no step has that figure".to_string());
            for (step, saved) in job.plan.steps.iter_mut().zip(planned) {
                let Some(text) = own_text(&step.name).or((!names_a_step).then_some(&text)) else {
                    continue;
                };
                match text.parse::<Requirement>().and_then(|it| check_names(saved, &it)) {
                    Ok(()) => {
                        step.require.push(text.into());
                        refusal = None;
                    }
                    Err(why) if names_a_step => refusal = Some(why),
                    Err(_) => {}
                }
            }
            refusal.map_or(Ok(()), |why| Err(key.wrong(format!("{text:?}: {why}"))))?;
        }
    }
    Ok(())
}
