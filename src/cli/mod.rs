//! The command line: flags to a plan, running it, saving and printing its result, and exit codes.

mod commands;
mod exit;
mod flags;
mod hooks;
mod library;
mod load_test;
mod mpi;
mod prometheus;
mod saving;
mod signals;
mod terminal;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{ArgMatches, CommandFactory, FromArgMatches};

use crate::data;
use commands::{
    check, clean, compare, curve, failover, job, manual, measure, metadata, mix, peak, report, run,
    serve, study, verify,
};
use exit::{Error, Exit};
use flags::command_line;
pub use library::{Error as TrialError, Outcome, Trial};
#[cfg(feature = "internals")]
pub use saving::result_json;
use saving::resume::{self, Resumed};
use terminal::print;

/// A load generator for NFS servers
#[derive(Debug, clap::Parser)]
#[command(name = "wbgen", version = data::Saved::BUILD, max_term_width = 100)]
#[command(override_usage = "wbgen [TARGET] --rate R [OPTIONS]\n       wbgen COMMAND [OPTIONS]")]
#[command(after_help = "Examples:
  wbgen --rate 12000 --mix spec97          try it on the built-in server
  wbgen filer:/vol/a --rate 50k            offer one load
  wbgen peak filer:/vol/a                  find the highest rate that it holds
  wbgen curve filer:/vol/a --html a.html   rate it, and draw the result
  wbgen job acceptance filer:/vol/a        a whole acceptance test

`wbgen COMMAND -h` shows a command's main flags, and --help all of them.")]
#[allow(clippy::large_enum_variant, reason = "there is one, made once")]
enum Command {
    /// Offer one load and report it; the word may be left out
    Run(run::Flags),
    /// Find the highest rate that the server holds, with a confidence interval
    Peak(peak::Flags),
    /// Rate the server: evenly spaced loads, NFSOPS and overall response time
    Curve(curve::Flags),
    /// Run several steps as one test: acceptance, four-corners, or a file of your own
    Job(job::Flags),
    /// Create, stat, read, list, rename and remove files, with a rate for each phase
    Metadata(metadata::Flags),
    /// Hold a load through an outage: the stall, the recovery, and any lost writes
    Failover(failover::Flags),
    /// Read back all that a journal says was acknowledged
    Verify(verify::Flags),
    /// Rank saved results, or live targets, with p-values
    Compare(compare::Flags),
    /// Experiment over several factors
    #[command(subcommand)]
    Study(study::Flags),
    /// Repeat any benchmark command until its mean is known well enough
    Measure(measure::Flags),
    /// Show saved results as text, HTML, CSV or an HDR log
    Report(report::Flags),
    /// See, convert and derive workloads
    #[command(subcommand)]
    Mix(mix::Flags),
    /// See whether this client, and an export, are ready for a run
    Check(check::Flags),
    /// Remove wbgen's files from an export
    Clean(clean::Flags),
    /// Run the built-in NFS server on its own
    Serve(serve::Flags),
    /// Print a shell's completion script
    Completions(manual::CompletionFlags),
    /// Print the man page: wbgen man | man -l -
    Man,
}

/// For the steps of a job.
const COMMANDS: job::Commands = job::Commands {
    definition: Command::command,
    check: |words| parse_step(words).map(drop),
    run: |words| parse_step(words).and_then(|(command, given)| dispatch(command, &given)),
    load_test: |words| match parse_step(words)? {
        (Command::Run(flags), _) => flags.test(),
        _ => Err(Error::usage("only `run` has tenants")),
    },
    carry_on,
};

fn parse_step(words: &[String]) -> Result<(Command, ArgMatches), Error> {
    let given = Command::command().no_binary_name(true).try_get_matches_from(words);
    let parsed = given.and_then(|given| Ok((Command::from_arg_matches(&given)?, given)));
    parsed.map_err(|error| Error::Usage(job::brief(&error)))
}

fn dispatch(command: Command, given: &ArgMatches) -> Result<Exit, Error> {
    match command {
        Command::Run(flags) => run::main(flags),
        Command::Peak(flags) => peak::main(flags),
        Command::Curve(flags) => curve::main(flags),
        Command::Job(flags) => {
            job::main(flags, given.subcommand().map_or(given, |it| it.1), COMMANDS)
        }
        Command::Metadata(flags) => metadata::main(flags),
        Command::Failover(flags) => failover::main(flags),
        Command::Verify(flags) => verify::main(flags),
        Command::Compare(flags) => compare::main(flags),
        Command::Study(flags) => study::main(flags),
        Command::Measure(flags) => measure::main(flags),
        Command::Report(flags) => report::main(flags),
        Command::Mix(flags) => mix::main(flags),
        Command::Check(flags) => check::main(flags),
        Command::Clean(flags) => clean::main(flags),
        Command::Serve(flags) => serve::main(flags),
        Command::Completions(flags) => manual::completions(flags, Command::command()),
        Command::Man => manual::man(Command::command()),
    }
}

fn carry_on(resumed: Resumed) -> Result<Exit, Error> {
    let test = match resumed {
        Resumed::Load(test) => test,
        Resumed::Study(saved, output) => return study::carry_out(saved, output),
        Resumed::Measurement(saved, output) => return measure::carry_out(saved, output),
        Resumed::Job(saved, output) => return job::carry_out(saved, output, COMMANDS),
    };
    match test.saved.command {
        data::Command::Run => run::carry_out(test),
        data::Command::Peak => peak::carry_out(test),
        data::Command::Curve => curve::carry_out(test),
        other => Err(Error::Usage(format!("`wbgen {other}` cannot be resumed; run it again"))),
    }
}

/// Runs the `wbgen` command with this process's arguments.
pub fn main() -> ExitCode {
    let exit = mpi::on_rank_0(parse_and_run).unwrap_or_else(|error| print::error(&error));
    ExitCode::from(exit as u8)
}

fn parse_and_run() -> Result<Exit, Error> {
    match parse(std::env::args_os().collect())? {
        Request::Answer(answer) => print_clap(&answer),
        Request::Resume(resumed) => carry_on(resumed),
        Request::Begin(command, given) => dispatch(command, &given),
    }
}

/// What a command line asks for.
#[allow(clippy::large_enum_variant, reason = "there is one, made once")]
enum Request {
    Answer(clap::Error),
    Resume(Resumed),
    Begin(Command, ArgMatches),
}

fn parse(words: Vec<OsString>) -> Result<Request, Error> {
    let cli = Command::command();
    let words = command_line::with_command(words, &cli)?;
    let matches = match cli.clone().try_get_matches_from(words) {
        Ok(matches) => matches,
        Err(answer) => return Ok(Request::Answer(answer)),
    };
    mpi::refuse_separate_runs(&cli, &matches)?;
    // A job's file may name hosts too, and a check starts its own launches.
    match matches.subcommand() {
        Some(("job", given)) if !given.contains_id("resume") => {}
        Some(("check", _)) => {}
        _ => mpi::launch_if_asked(&matches)?,
    }
    if let Some((name, given)) = matches.subcommand()
        && let Some(resumed) = resume::requested(&cli, name, given)?
    {
        return Ok(Request::Resume(resumed));
    }
    Ok(Command::from_arg_matches(&matches)
        .map_or_else(Request::Answer, |it| Request::Begin(it, matches)))
}

/// The checked plan of each step that a command line would run. Runs nothing.
#[cfg(feature = "internals")]
pub fn plans_of(words: Vec<OsString>) -> Result<Vec<data::Plan>, String> {
    let plans = parse(words).and_then(|request| match request {
        Request::Answer(answer) => Err(Error::Usage(answer.to_string())),
        Request::Resume(Resumed::Load(test)) => Ok(vec![test.plan]),
        Request::Begin(Command::Run(flags), _) => Ok(vec![flags.test()?.plan]),
        Request::Begin(Command::Peak(flags), _) => Ok(vec![flags.test()?.plan]),
        Request::Begin(Command::Curve(flags), _) => Ok(vec![flags.test()?.plan]),
        Request::Begin(Command::Study(study::Flags::Surface(flags)), _) => {
            study::sample_plans(&flags.begin()?.0)
        }
        _ => Err(Error::usage("only run, peak, curve and study surface are known here")),
    });
    plans.map_err(|error| error.to_string())
}

/// Whether `wbgen COMMAND --plan` takes a file of these bytes for a command line. Runs nothing.
#[cfg(feature = "internals")]
pub fn accepts_plan(command: &str, bytes: &[u8]) -> bool {
    let (cli, words) = (Command::command(), ["wbgen", command, "--plan", "plan"].map(Into::into));
    let Ok(file) = flags::plan_file::parse(bytes) else { return false };
    let words = flags::plan_file::with_table(words.into(), file, "plan".as_ref(), &cli);
    words.is_ok_and(|words| cli.try_get_matches_from(words).is_ok())
}

/// The steps of a job file of these bytes, as command lines. Runs nothing, and reads no other file.
#[cfg(feature = "internals")]
pub fn steps_of(bytes: &[u8]) -> Result<data::JobPlan, String> {
    job::steps_of(flags::plan_file::parse(bytes)?, &Command::command()).map_err(|it| it.to_string())
}

/// Help, the version, or what is wrong with the command line.
fn print_clap(answer: &clap::Error) -> Result<Exit, Error> {
    let text = answer.render();
    if answer.use_stderr() {
        print::stderr(&text.to_string());
        return Ok(Exit::Usage);
    }
    match print::colour(&std::io::stdout()) {
        crate::report::Colour::Ansi => print::stdout(text.ansi().to_string())?,
        crate::report::Colour::Never => print::stdout(text.to_string())?,
    }
    Ok(Exit::Valid)
}
