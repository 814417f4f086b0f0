//! A checked plan that is ready to be carried out, from flags or from a saved result.

use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::{LoadFlags, OutputFlags, check_plan, check_workload};
use crate::cli::saving::result_json;
use crate::cli::terminal::print;
use crate::data::{Command, Pace, Plan, Saved, SavedWorkload, Setup, TrialPlan};
use crate::workload::Workload;
use crate::workload::fileset::Scale;
use crate::{report, rig};

pub struct LoadTest {
    /// A command adds what is its own to this, before `load_test::run` saves it.
    pub plan: Plan,
    pub workload: Workload,
    /// Holds the finished trials if the test is resumed.
    pub saved: Saved,
    pub output: OutputFlags,
}

/// What all commands' plans have in common.
pub fn plan_of(setup: Setup, workload: &Workload, trial: TrialPlan) -> Plan {
    let workload = SavedWorkload {
        name: workload.name.clone(),
        ops: workload.ops.into_iter().filter(|&(_, share)| share > 0.0).collect(),
        toml: workload.to_toml(),
    };
    Plan { setup, workload, trial, pace: None, search: None, curve: None, cleanup: false }
}

impl LoadTest {
    pub fn new(command: Command, flags: LoadFlags) -> Result<LoadTest, Error> {
        let (setup, mut trial) = (flags.setup.setup()?, flags.trial.plan()?);
        let output = flags.output;
        let workload = flags.workload.workload_for(&setup)?;
        if flags.trial.max_latency.is_none() {
            trial.max_latency_s = workload.usual_max_latency_s();
        }
        let plan = Plan { cleanup: flags.cleanup, ..plan_of(setup, &workload, trial) };
        let saved = result_json::begin(command, flags.trial.seed, output.label.clone());
        Ok(LoadTest { plan, workload, saved, output })
    }

    pub fn check(&self) -> Result<(), Error> {
        check_plan(&self.plan).and_then(|()| check_workload(&self.plan.setup, &self.workload))
    }

    /// Prints the plan. `pace` is the highest load that is known beforehand.
    pub fn dry_run(self, pace: Option<Pace>) -> Result<Exit, Error> {
        self.check()?;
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
    let OutputFlags { json, reports, prometheus, .. } = output;
    refuse_if(
        json.as_ref().is_some_and(|path| path != "-")
            || !reports.is_empty()
            || prometheus.is_some(),
        "--dry-run only prints the plan, as text or with --json -; leave out the other outputs",
    )?;
    match json {
        Some(_) => print::stdout(result_json::to_json(saved))?,
        None => print::blocks(&blocks)?,
    }
    Ok(Exit::Valid)
}
