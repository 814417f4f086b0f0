//! `wbgen compare`: rank saved results, or live targets.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use clap::builder::{OsStringValueParser, TypedValueParser};

use super::study::{self, StudyFlags};
use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::{target, targets_file};
use crate::cli::hooks::units;
use crate::cli::saving::result_json;
use crate::data::units::parse_percent;
use crate::data::{
    Command, ComparePlan, Factor, Failure, Method, Metric, Outcome, Readings, Saved, Status,
    StepChange, Study, StudyPlan, Verdict, values,
};
use crate::study::{
    MAX_CONTENDERS, MAX_ROUNDS, MIN_ROUNDS, compare_jobs, differences, distinct, rank,
    saved_estimate,
};

#[derive(Debug, clap::Args)]
#[command(mut_arg("target", |flag| flag.long("target").num_args(1).hide(true)))]
#[command(mut_arg("targets", |flag| flag.help("Take the contenders from a file, one target on a line")))]
#[command(after_help = "Examples:
  wbgen compare before.json after.json --fail-on-regression
  wbgen compare old:/vol/a new:/vol/a --rate 50k --duration 10s
  wbgen compare filer:/vol/a --factor nfsd=8,64 --setup ./set-threads.sh")]
pub struct Flags {
    /// Saved results of run, peak, curve, measure or job; or targets. The first is the baseline
    #[arg(value_name = "FILE|TARGET", value_parser = OsStringValueParser::new().try_map(contender))]
    contenders: Vec<String>,
    /// A difference within this percentage is too small to matter
    #[arg(long, value_name = "P", default_value = "2", value_parser = margin)]
    margin: f64,
    /// Exit with 3 if any is significantly worse than the first
    #[arg(long)]
    fail_on_regression: bool,
    /// Which way is better, for a command's numbers [default: higher; lower for times]
    #[arg(long, value_name = "higher|lower", value_parser = ["higher", "lower"])]
    #[arg(hide_possible_values = true)]
    better: Option<String>,
    /// The most rounds of live contenders [default: until decided, or until a difference of 10% is
    /// ruled out; up to 300]
    #[arg(long, value_name = "N")]
    #[arg(value_parser = values::count::<usize>(MIN_ROUNDS as u64..=MAX_ROUNDS as u64))]
    rounds: Option<usize>,
    #[command(flatten)]
    study: StudyFlags,
}

/// A contender is saved as text, so a target that is not UTF-8 becomes a URL.
fn contender(word: OsString) -> Result<String, String> {
    word.into_string().or_else(|word| match target::parse(word.as_bytes()) {
        Ok(target) => Ok(target.as_typed()),
        Err(why) => Err(format!("a result's name must be UTF-8, and as a target: {why}")),
    })
}

fn margin(text: &str) -> Result<f64, String> {
    let percent = parse_percent(text).filter(|it| (0.0..100.0).contains(it));
    percent.map(|percent| percent / 100.0).ok_or("give a percentage from 0 to below 100".into())
}

impl Flags {
    fn plan(&self) -> ComparePlan {
        ComparePlan {
            higher_is_better: self.better.as_deref() != Some("lower"),
            margin: self.margin,
            rounds: self.rounds.unwrap_or(ComparePlan::USUAL.rounds),
            resolution: ComparePlan::USUAL.resolution.filter(|_| self.rounds.is_none()),
            fail_on_regression: self.fail_on_regression,
        }
    }
}

fn set_direction(plan: &mut StudyPlan, is_time: bool, is_chosen: bool) {
    if let Method::Compare(compare) = &mut plan.method {
        compare.higher_is_better &= is_chosen || !is_time;
    }
}

pub fn main(mut flags: Flags) -> Result<Exit, Error> {
    if let Some(path) = flags.study.load.setup.server.targets.take() {
        flags.contenders.extend(targets_file::read(&path)?.into_iter().map(|(text, _)| text));
    }
    let is_target = |name: &&String| match Path::new(name) {
        // A mount point.
        path if path.is_dir() => true,
        path => name.contains(":/") && !path.exists(),
    };
    let targets = flags.contenders.iter().filter(is_target).count();
    refuse_if(
        flags.contenders.len() < 2 && flags.study.factor.is_empty(),
        "name two or more saved results or targets, or give one --factor",
    )?;
    refuse_if(flags.contenders.len() > MAX_CONTENDERS, &format!("compare up to {MAX_CONTENDERS}"))?;
    refuse_if(flags.study.metric.len() > 1, "a comparison ranks by one --metric")?;
    match targets {
        all if all == flags.contenders.len() => live(flags),
        0 => of_saved(flags),
        _ => Err(Error::usage(
            "compare either saved results or targets; save a target's result first",
        )),
    }
}

fn live(mut flags: Flags) -> Result<Exit, Error> {
    let method = Method::Compare(flags.plan());
    match &flags.contenders[..] {
        [] => {}
        [one] => flags.study.load.setup.server.target = vec![one.parse().map_err(Error::Usage)?],
        all => flags.study.factor.push(Factor { name: "target".into(), levels: all.into() }),
    }
    let (mut saved, output) = flags.study.begin(Command::Compare, method)?;
    if let Some(Study { plan, .. }) = &mut saved.study {
        let is_time = plan.nfs_metric(plan.main_metric()).is_some_and(Metric::is_latency);
        set_direction(plan, is_time, flags.better.is_some());
    }
    study::carry_out(saved, output)
}

fn of_saved(flags: Flags) -> Result<Exit, Error> {
    let StudyFlags { factor, setup, command, hook_timeout, load, metric, .. } = &flags.study;
    let is_live =
        !factor.is_empty() || setup.is_some() || command.is_some() || flags.study.shapes_load();
    refuse_if(
        is_live
            || flags.rounds.is_some()
            || hook_timeout.is_some()
            || load.settings().has("budget"),
        "saved results are compared as they are; leave out the flags that shape a load",
    )?;
    let loaded = flags.contenders.iter().map(|name| result_json::load(Path::new(name)));
    let results: Vec<Saved> = loaded.collect::<Result<_, _>>()?;
    if results.iter().any(|result| result.command == Command::Job) {
        return of_jobs(&flags, &results);
    }
    let metric = match metric.first() {
        Some(name) => Some(study::metric(name)?),
        None if results[0].measurement.is_some() => None,
        None => Some(study::usual_metric(results[0].plan.as_ref().and_then(|plan| plan.pace))),
    };
    let name = metric.map_or("value".into(), |metric| metric.to_string());
    let mut plan = StudyPlan::new(Method::Compare(flags.plan()), Vec::new(), vec![name]);
    plan.confidence = flags.study.trial_plan()?.confidence;
    let is_timed =
        results[0].measurement.as_ref().is_some_and(|it| it.plan.readings == Readings::Time);
    set_direction(&mut plan, metric.map_or(is_timed, Metric::is_latency), flags.better.is_some());
    let study = ranked(plan, distinct(&flags.contenders), &results, metric)?;
    study::report_derived(Command::Compare, study, &flags.contenders, &load.output)
}

fn of_jobs(flags: &Flags, results: &[Saved]) -> Result<Exit, Error> {
    let (output, is_job) = (&flags.study.load.output, |it: &Saved| it.command == Command::Job);
    let ([before, after], true) = (results, results.iter().all(is_job)) else {
        return Err(Error::usage("a job's result is compared with one other of the same job"));
    };
    refuse_if(
        !flags.study.metric.is_empty() || flags.better.is_some(),
        "each step of a job has its own figure; leave out --metric and --better",
    )?;
    let changes = compare_jobs(before, after, &flags.plan(), flags.study.trial_plan()?.confidence);
    let is_in_both = |change: &StepChange| change.before.is_some() && change.after.is_some();
    if !changes.iter().any(is_in_both) {
        let remedy = "Compare two results of one job file.";
        return Err(Failure::new("the two results have no measured step in common", remedy).into());
    }
    let is_valid = results.iter().flat_map(|job| &job.steps).all(Saved::is_valid_step)
        && changes.iter().all(is_in_both);
    let passes =
        is_valid && !(flags.fail_on_regression && changes.iter().any(|it| it.is_regression));
    let plan = StudyPlan::new(Method::Compare(flags.plan()), Vec::new(), Vec::new());
    let outcome = if is_valid { Outcome::Ok } else { Outcome::Invalid };
    let study = Study { outcome, sources: distinct(&flags.contenders), ..Study::new(plan) };
    let saved = result_json::begin(Command::Compare, Some(0), output.label.clone());
    study::report_saved(
        Saved { study: Some(study), changes, ..saved },
        passes,
        &flags.contenders,
        output,
    )
}

fn ranked(
    plan: StudyPlan,
    names: Vec<String>,
    results: &[Saved],
    metric: Option<Metric>,
) -> Result<Study, Failure> {
    let mut study = Study { outcome: Outcome::Ok, sources: names.clone(), ..Study::new(plan) };
    let mut contenders = Vec::new();
    for (name, saved) in names.into_iter().zip(results) {
        let remedy =
            "Compare results of one kind: of run, of peak or curve (without --to), or of measure.";
        let (mut estimate, outcome) = saved_estimate(saved, metric)
            .map_err(|why| Failure::new(format!("{name} {why}"), remedy))?;
        let factor = units::factor_between(saved, &results[0], (0, 0), &name)?;
        estimate.mean *= factor;
        estimate.standard_error *= factor;
        let is_whole = saved.status == Status::Finished || outcome != Outcome::Ok;
        let outcome = if is_whole { outcome } else { Outcome::Unfinished };
        if outcome != Outcome::Ok {
            study.outcome = Outcome::Invalid;
            study.notes.push(format!("{name} is {outcome}, so its figure cannot be trusted"));
        }
        let is_saturated = saved.trials.last().is_some_and(|it| it.verdict == Verdict::Saturated);
        if is_saturated && metric == Some(Metric::Mean) {
            study.notes.push(format!("{name} is saturated, so its latency depends on its length"));
        }
        if saved.measurement.as_ref().is_some_and(|it| it.may_hide_a_tail()) {
            study.notes.push(format!("what was dropped from {name} may be a slow tail; resume it"));
        }
        let unlike = differences(saved, &results[0]).join(", ");
        let baseline = &study.sources[0];
        study.notes.extend(
            (!unlike.is_empty()).then(|| format!("{name} and {baseline} differ in {unlike}")),
        );
        contenders.push((name, estimate));
    }
    if let Method::Compare(compare) = &study.plan.method {
        study.comparison = Some(rank(&contenders, compare, study.plan.confidence));
    }
    Ok(study)
}
