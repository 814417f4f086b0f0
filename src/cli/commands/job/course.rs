//! A job's steps, one after another, into one result that is saved as they go.

use std::cell::RefCell;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::Arc;

use super::steps::{Commands, Steps};
use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::OutputFlags;
use crate::cli::saving::report_files::refuse_taken;
use crate::cli::saving::resume::lacks;
use crate::cli::saving::running_result::RunningResult;
use crate::cli::saving::writable_file::WritableFile;
use crate::cli::saving::{enclosing_job, result_json};
use crate::cli::signals;
use crate::cli::terminal::progress::ProgressDisplay;
use crate::data::{Command, Failure, Judged, Saved, Status, StepPlan};
use crate::{report, rig};

/// From the gravest down.
const EXITS: [Exit; 4] = [Exit::Interrupted, Exit::CouldNotRun, Exit::NotValid, Exit::Missed];

/// Runs the steps that have not finished.
pub fn carry_out(mut saved: Saved, output: OutputFlags, commands: Commands) -> Result<Exit, Error> {
    let plan = saved.job.clone().ok_or_else(|| lacks("job"))?;
    refuse_if(
        output.reports.hlog.is_some(),
        "--hlog takes one load's result, and a job has many; leave it out",
    )?;
    let mut steps =
        Steps { commands, output: output.clone(), seed: saved.seed, journal: "journal".into() };
    let mut is_built_in = false;
    for step in &plan.steps {
        let planned = steps
            .plan(step)
            .map_err(|error| Error::Usage(format!("the step {:?}: {error}", step.name)))?;
        is_built_in |=
            step.keeps_journal && planned.plan.is_some_and(|plan| plan.setup.target.is_none());
    }
    refuse_if(output.dry_run, "--dry-run shows the plan of a job file, and not of a result")?;
    refuse_if(
        output.journal.is_some() && !plan.steps.iter().any(|step| step.keeps_journal),
        "no step of the job reads a journal back; leave out --journal",
    )?;
    let taken = Vec::from_iter(
        output.json.iter().map(PathBuf::as_path).chain(output.reports.files().map(|it| it.1)),
    );
    for (flag, path) in [("timeline", &output.timeline), ("journal", &output.journal)] {
        path.iter().try_for_each(|path| refuse_taken(flag, path, &taken))?;
    }
    saved.requirements.clear();
    let own = OutputFlags {
        timeline: None,
        journal: None,
        prometheus: None,
        require: Default::default(),
        ..output.clone()
    };
    let display = Arc::new(ProgressDisplay::new(output.quiet));
    let running = RunningResult::open(saved, &own, display.clone())?;
    if let Some(path) = output.timeline.as_ref().filter(|_| output.resume.is_none()) {
        // The steps add their rows.
        WritableFile::open(path)?.write(b"")?;
    }
    let beside_result =
        running.lasting_name().map(|name| PathBuf::from(format!("{}.journal", name.display())));
    let cannot =
        |error| Failure::new(format!("cannot make a temporary folder: {error}"), "Set TMPDIR.");
    let folder = beside_result.is_none().then(tempfile::tempdir).transpose().map_err(cannot)?;
    let own_journal =
        beside_result.or(folder.as_ref().map(|it| it.path().join("journal"))).unwrap_or_default();
    steps.journal = output.journal.clone().unwrap_or(own_journal);
    rig::keep_built_in_server();
    let (interrupt, running) = (signals::install(display)?, Rc::new(RefCell::new(running)));
    let mut is_interrupted = false;
    for (at, step) in plan.steps.iter().enumerate() {
        let is_done = |step: &StepPlan| {
            running
                .borrow()
                .saved
                .step(&step.name)
                .is_some_and(|it| it.status == Status::Finished && it.exit_code.is_some())
        };
        // A read-back needs the journal, and the files, of the step before it.
        let is_needed = step.keeps_journal
            && plan.steps.get(at + 1).is_some_and(|next| !is_done(next))
            && (is_built_in || !steps.journal.exists());
        if is_done(step) && !is_needed {
            continue;
        }
        if running.borrow().saved.steps.iter().any(Saved::has_wrong_data) {
            running
                .borrow()
                .notice("data is wrong or lost, so the job stops here and its files stay");
            break;
        }
        is_interrupted = interrupt.is_raised()
            || run_step(&steps, step, (at + 1, plan.steps.len()), &running) == Exit::Interrupted;
        if is_interrupted {
            break;
        }
    }
    let mut running = Rc::into_inner(running).expect("no step runs any more").into_inner();
    // A step that was killed after it had found wrong data has no exit code.
    let has_exit = |&exit: &Exit| {
        running.saved.steps.iter().any(|step| {
            step.exit_code == Some(exit as u8) || exit == Exit::NotValid && step.has_wrong_data()
        })
    };
    let exit = if is_interrupted {
        Exit::Interrupted
    } else {
        EXITS.into_iter().find(has_exit).unwrap_or(Exit::Valid)
    };
    let last_read_back = plan.steps.iter().rfind(|step| step.command == Command::Verify);
    let has_passed =
        |step: &StepPlan| running.saved.step(&step.name).is_some_and(|it| it.exit_code == Some(0));
    if output.journal.is_none() && last_read_back.is_some_and(has_passed) {
        // It has done its work. One that stays behind does no harm.
        _ = std::fs::remove_file(&steps.journal);
    } else if let Some(folder) =
        folder.filter(|_| steps.journal.exists() && output.journal.is_none())
    {
        running.notice(&format!("the journal is in {}", folder.keep().display()));
    }
    running.saved.sum_steps();
    running.update_totals();
    running.saved.status = match exit {
        Exit::Interrupted => Status::Interrupted,
        Exit::CouldNotRun => Status::Failed,
        _ => Status::Finished,
    };
    running.saved.failure = (exit == Exit::CouldNotRun).then(|| "a step could not run".into());
    running.conclude(Ok(exit))
}

fn run_step(
    steps: &Steps,
    step: &StepPlan,
    (number, count): (usize, usize),
    running: &Rc<RefCell<RunningResult>>,
) -> Exit {
    let display = running.borrow().display();
    display.unless_quiet(&format!("step {number} of {count}: {}", step.name));
    let earlier =
        running.borrow().saved.step(&step.name).filter(|it| it.status != Status::Finished).cloned();
    let mut first = result_json::begin(step.command, Some(steps.seed), None);
    first.requirements = step
        .require
        .iter()
        .filter_map(|text| text.parse().ok())
        .map(|it| Judged::pending(&it))
        .collect();
    keep(
        &mut running.borrow_mut(),
        step,
        earlier.clone().filter(|_| step.command.carries_on()).unwrap_or(first),
    );
    let (job, own) = (running.clone(), step.clone());
    let keeper = move |saved: &Saved| {
        keep(&mut job.borrow_mut(), &own, Saved { exit_code: None, ..saved.clone() })
    };
    let ending = enclosing_job::run_step(keeper, || steps.run(step, earlier));
    let running = &mut *running.borrow_mut();
    let mut result = running.saved.step(&step.name).cloned().expect("it was kept at its start");
    let exit = match ending {
        Ok(exit) => exit,
        Err(Error::Failed(Failure::Interrupted)) => {
            result.status = Status::Interrupted;
            Exit::Interrupted
        }
        Err(error) => {
            running.notice(&format!("error: {}: {error}", step.name));
            (result.status, result.failure) = (Status::Failed, Some(error.to_string()));
            Exit::CouldNotRun
        }
    };
    result.exit_code = Some(exit as u8);
    display.unless_quiet(&report::step_line(step, &result));
    keep(running, step, result);
    exit
}

/// Puts a step's result into the job's, and saves that.
fn keep(running: &mut RunningResult, step: &StepPlan, result: Saved) {
    let job = &mut running.saved;
    let argv = job.argv.iter().take(1).chain(&step.words).cloned().collect();
    let result = Saved { name: Some(step.name.clone()), argv, ..result };
    match job.steps.iter_mut().find(|it| it.name == result.name) {
        Some(earlier) => *earlier = result,
        None => job.steps.push(result),
    }
    job.sum_steps();
    running.save_now();
}
