//! The studies that are worked out from saved ones: `coverage` and `predict`.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{carry_out, flags};
use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::OutputFlags;
use crate::cli::hooks::units;
use crate::cli::saving::enclosing_job;
use crate::cli::saving::inputs::protect;
use crate::cli::saving::report_files::ReportFileFlags;
use crate::cli::saving::running_result::RunningResult;
use crate::cli::saving::{result_json, resume};
use crate::cli::terminal::progress::ProgressDisplay;
use crate::data::{Command, Factor, Failure, Method, Outcome, Saved, Study, StudyPlan, values};
use crate::study::{self, distinct};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Output")]
struct ResultFlags {
    /// Save the result; - is standard output
    #[arg(long, value_name = "FILE")]
    json: Option<PathBuf>,
    /// Write a page with charts
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Write a row for each figure
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Show no progress
    #[arg(long, short)]
    quiet: bool,
}

impl From<ResultFlags> for OutputFlags {
    fn from(ResultFlags { json, html, csv, quiet }: ResultFlags) -> OutputFlags {
        let reports = ReportFileFlags { html, csv, ..ReportFileFlags::default() };
        OutputFlags { json, reports, quiet, ..OutputFlags::default() }
    }
}

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen study coverage fio.json postmark.json --html coverage.html")]
pub struct CoverageFlags {
    /// Two results of `study screen`
    #[arg(value_name = "FILE", num_args = 2, required = true, action = clap::ArgAction::Set)]
    files: Vec<String>,
    /// Independent components of each
    #[arg(long, value_name = "N", default_value = "4", value_parser = values::count::<usize>(1..=47))]
    components: usize,
    /// The metrics to compare them by [default: all that both have]
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    metric: Vec<String>,
    #[command(flatten)]
    output: ResultFlags,
}

#[derive(Debug, clap::Args)]
#[command(after_help = "Examples:
  wbgen study predict a.json --factor unique-bytes=2GiB --factor mean-size=8k,64k
  wbgen study predict a.json b.json --factor read-fraction=0.9
  wbgen study predict a.json --validate 50")]
pub struct PredictFlags {
    /// A result of `study scale`; with a second, their ratio too
    #[arg(value_name = "FILE", num_args = 1..=2, required = true, action = clap::ArgAction::Set)]
    files: Vec<String>,
    /// unique-bytes, mean-size, read-fraction, sequential-fraction or concurrency [default: the
    /// first result's focal points]
    #[arg(long, value_name = "NAME=V1,V2,…", value_parser = flags::factor)]
    factor: Vec<Factor>,
    /// Measure this many random workloads on the result's server, and up to 50 of them again; add
    /// the error and the repeatability to the result
    #[arg(long, value_name = "N", conflicts_with = "factor")]
    validate: Option<usize>,
    #[command(flatten)]
    output: ResultFlags,
}

/// Saves and reports a study that took no samples.
pub fn report_derived(
    command: Command,
    study: Study,
    inputs: &[String],
    output: &OutputFlags,
) -> Result<Exit, Error> {
    let passes = study.passes();
    let saved =
        Saved { study: Some(study), ..result_json::begin(command, Some(0), output.label.clone()) };
    report_saved(saved, passes, inputs, output)
}

pub fn report_saved(
    saved: Saved,
    passes: bool,
    inputs: &[String],
    output: &OutputFlags,
) -> Result<Exit, Error> {
    output.refuse_those_of_load()?;
    if output.dry_run && enclosing_job::hand_in(&saved) {
        return Ok(Exit::Valid);
    }
    refuse_if(output.dry_run, "this only reads saved results, so leave out --dry-run")?;
    inputs.iter().for_each(|input| protect(Path::new(input)));
    RunningResult::open(saved, output, Arc::new(ProgressDisplay::new(output.quiet)))?
        .close(Ok(passes))
}

/// The result in `file`, if it is a study of this `kind` that `has_findings`.
fn finished(
    file: &str,
    kind: &str,
    has_findings: fn(&Study) -> bool,
) -> Result<(Saved, Study), Failure> {
    let saved = result_json::load(Path::new(file))?;
    match saved.study.clone().filter(|study| study.plan.method.to_string() == kind) {
        Some(study) if has_findings(&study) => Ok((saved, study)),
        Some(_) => Err(Failure::new(format!("{file} is unfinished"), "Finish it with --resume.")),
        None => Err(Failure::new(
            format!("{file} is no result of `wbgen study {kind}`"),
            "Name one that is.",
        )),
    }
}

pub fn coverage(flags: CoverageFlags) -> Result<Exit, Error> {
    let load = |file: &String| finished(file, "screen", |study| !study.screenings.is_empty());
    let ((saved_a, a), (saved_b, b)) = (load(&flags.files[0])?, load(&flags.files[1])?);
    let shared = a.plan.metrics.iter().filter(|metric| b.plan.metrics.contains(metric));
    let metrics = if flags.metric.is_empty() { shared.cloned().collect() } else { flags.metric };
    let remedy = "Screen both with a --metric of the same name and unit, which their factors move.";
    if metrics.is_empty() {
        return Err(Failure::new("the two screenings share no metric", remedy).into());
    }
    units::check_alike(&saved_a, &saved_b, &metrics, &flags.files[1])?;
    let mut study = derived(Method::Coverage, metrics, &flags.files, &[&a, &b]);
    study::coverage(&mut study, [&a, &b], flags.components)
        .map_err(|why| Failure::new(why, remedy))?;
    report_derived(Command::Study, study, &flags.files, &flags.output.into())
}

/// It is only as good as its `sources`.
fn derived(method: Method, metrics: Vec<String>, files: &[String], sources: &[&Study]) -> Study {
    let mut study = Study::new(StudyPlan::new(method, Vec::new(), metrics));
    (study.sources, study.outcome) = (distinct(files), Outcome::Ok);
    // Tells the reports that the metrics have no known unit.
    study.plan.command = sources.iter().find_map(|source| source.plan.command.clone());
    for (file, source) in files.iter().zip(sources).filter(|(_, it)| it.outcome != Outcome::Ok) {
        study.outcome = source.outcome;
        study.notes.push(format!("{file} is {}", source.outcome));
    }
    study
}

pub fn predict(flags: PredictFlags) -> Result<Exit, Error> {
    let load = |file: &String| finished(file, "scale", |study| study.scaling.is_some());
    let mut loaded: Vec<(Saved, Study)> = flags.files.iter().map(load).collect::<Result<_, _>>()?;
    let mut output = OutputFlags::from(flags.output);
    if let Some(validate) = flags.validate {
        refuse_if(
            loaded.len() > 1 || validate == 0,
            "--validate takes one result, and a count above 0",
        )?;
        let (saved, mut study) = loaded.remove(0);
        study.plan.method = Method::Scale { validate };
        output.resume = Some(flags.files[0].clone().into());
        resume::save_in_place(&mut output);
        return carry_out(Saved { study: Some(study), ..saved }, output);
    }
    let sources: Vec<&Study> = loaded.iter().map(|(_, study)| study).collect();
    let metric = sources[0].plan.main_metric();
    refuse_if(
        sources.iter().any(|it| it.plan.main_metric() != metric),
        "the results have different metrics",
    )?;
    if let [(a, _), (b, _)] = &loaded[..] {
        units::check_alike(a, b, &[metric.into()], &flags.files[1])?;
    }
    let mut study = derived(Method::Predict, vec![metric.into()], &flags.files, &sources);
    study::scale::predict_grid(&mut study, &sources, &flags.factor).map_err(Error::Usage)?;
    report_derived(Command::Study, study, &flags.files, &output)
}
