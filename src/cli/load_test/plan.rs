//! A checked plan that is ready to be carried out, from flags or from a saved result.

use std::sync::Arc;

use super::StepRunner;
use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::{LoadFlags, OutputFlags, planning};
use crate::cli::saving::running_result::RunningResult;
use crate::cli::saving::{enclosing_job, result_json};
use crate::cli::signals;
use crate::cli::terminal::print;
use crate::cli::terminal::progress::ProgressDisplay;
use crate::data::{Command, Failure, Pace, Plan, Rig, Saved, Settings};
use crate::rig::Interrupt;
use crate::workload::Workload;
use crate::workload::fileset::Scale;
use crate::{report, rig};

pub struct LoadTest {
    pub plan: Plan,
    pub workload: Workload,
    /// Holds the finished trials if the test is resumed.
    pub saved: Saved,
    pub output: OutputFlags,
}

impl LoadTest {
    /// `start` and `own` are the command's defaults, and its own options.
    pub fn new(
        command: Command,
        start: Plan,
        own: &Settings,
        flags: LoadFlags,
    ) -> Result<LoadTest, Error> {
        let mut draft = flags.draft(start, own)?;
        let Plan { setup, cleanup, .. } = &mut draft.plan;
        setup.journalled |= setup.verify && flags.output.journal.is_some();
        refuse_if(
            *cleanup && setup.journalled && command != Command::Failover,
            "--cleanup would remove the files before `wbgen verify` can read them; leave it out",
        )?;
        let workload = flags.workload.workload_for(&draft.plan.setup)?;
        let plan = planning::finish(draft, &workload)?;
        let saved = result_json::begin(command, flags.seed, flags.output.label.clone());
        Ok(LoadTest { plan, workload, saved, output: flags.output })
    }

    /// Runs it as one step, and reports. `measure` adds its findings to the running result, and
    /// says whether they are valid.
    pub fn run(
        self,
        measure: impl FnOnce(&mut dyn Rig, &Plan, &mut RunningResult) -> Result<bool, Failure>,
    ) -> Result<Exit, Error> {
        self.run_with_interrupt(|rig, plan, running, _| measure(rig, plan, running))
    }

    pub fn run_with_interrupt(
        self,
        measure: impl FnOnce(
            &mut dyn Rig,
            &Plan,
            &mut RunningResult,
            Interrupt,
        ) -> Result<bool, Failure>,
    ) -> Result<Exit, Error> {
        let LoadTest { plan, workload, saved, output } = self;
        let display = Arc::new(ProgressDisplay::new(output.quiet));
        let saved = Saved { plan: Some(plan.clone()), ..saved };
        let running = RunningResult::open(saved, &output, display.clone())?;
        let interrupt = signals::install(display.clone())?;
        let mut runner = StepRunner::new(running, display, interrupt.clone());
        let measure = |rig: &mut dyn Rig, plan: &Plan, running: &mut RunningResult| {
            measure(rig, plan, running, interrupt)
        };
        let outcome = runner.open(&plan, &workload).and_then(|step| runner.run(step, measure));
        runner.close(outcome)
    }

    /// Prints the plan. `pace` is the highest load that is known beforehand.
    pub fn dry_run(self, pace: Option<Pace>) -> Result<Exit, Error> {
        let scale = Scale::at(pace.and_then(Pace::rate), self.plan.setup.files);
        let exports = self.plan.setup.by_export().len() as u32;
        let makes_files = self.plan.setup.existing.is_none();
        let forecast = makes_files.then(|| rig::forecast_across(&self.workload, scale, exports));
        let forecast = forecast.transpose()?;
        let is_searched =
            self.plan.pace.is_none() && self.plan.curve.is_none_or(|it| it.to.is_none());
        let grows_from = match scale {
            Scale::RatePerS(per_s)
                if is_searched && makes_files && self.workload.grows_with_rate() =>
            {
                Some(per_s)
            }
            _ => None,
        };
        let saved = Saved { plan: Some(self.plan), ..self.saved };
        let blocks = report::plan_blocks(&saved, &self.workload, forecast, grows_from);
        print_plan(&saved, &self.output, blocks)
    }
}

/// Ends a dry run.
pub fn print_plan(
    saved: &Saved,
    output: &OutputFlags,
    blocks: Vec<report::Block>,
) -> Result<Exit, Error> {
    let (OutputFlags { json, reports, prometheus, .. }, saved) = (output, &mut saved.clone());
    output.require.put_on(saved)?;
    if enclosing_job::hand_in(saved) {
        return Ok(Exit::Valid);
    }
    refuse_if(
        json.as_ref().is_some_and(|path| path != "-")
            || !reports.is_empty()
            || prometheus.is_some()
            || output.timeline.is_some(),
        "--dry-run only prints the plan, as text or with --json -; leave out the other outputs",
    )?;
    match json {
        Some(_) => print::stdout(result_json::to_json(saved))?,
        None => print::blocks(&blocks)?,
    }
    Ok(Exit::Valid)
}
