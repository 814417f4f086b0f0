//! The flags that all studies share, and the plan that they make.

use std::path::PathBuf;
use std::time::Duration;

use strum::VariantNames;

use super::factors::BaseLoad;
use super::unused_factors::check_factors_are_read;
use crate::cli::exit::{Error, refuse_if};
use crate::cli::flags::{LoadFlags, OutputFlags, PaceFlags, SearchFlags, WorkloadFlags, planning};
use crate::cli::saving::result_json;
use crate::data::{
    Command, Draft, Factor, Method, Metric, Pace, PeakPlan, Plan, Saved, Settings, Study,
    StudyOptions, StudyPlan, TargetArg, TrialPlan, spelling, values,
};
use crate::study::planned_samples;

const MAX_NAME_CHARS: usize = 64;

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Study")]
pub struct StudyFlags {
    /// A flag, a workload parameter or a name of your own, with its values; \, is a comma in one
    #[arg(long, value_name = "NAME=V1,V2,…", value_parser = factor)]
    pub factor: Vec<Factor>,
    /// Run by sh before each sample, with each factor in WBGEN_FACTOR_<NAME>
    #[arg(long, value_name = "CMD")]
    pub setup: Option<String>,
    /// Measure the number that CMD prints last, in place of an NFS server
    #[arg(long, value_name = "CMD")]
    pub command: Option<String>,
    /// peak; or with --rate any of rate, mb-per-s, mean, p50, p90, p95, p99 and p999; or with
    /// --command, names for its last numbers
    #[arg(long, value_name = "NAME,…", value_delimiter = ',')]
    pub metric: Vec<String>,
    /// Give up on a --setup or --command that takes longer [default: 10m]
    #[arg(long, value_name = "D", value_parser = values::positive_span, hide_short_help = true)]
    pub hook_timeout: Option<Duration>,
    /// Take flags and factors from a TOML file
    #[arg(long, value_name = "FILE")]
    pub plan: Option<PathBuf>,
    #[command(flatten)]
    pace: PaceFlags,
    #[command(flatten)]
    search: SearchFlags,
    #[command(flatten)]
    pub load: LoadFlags,
}

pub fn factor(text: &str) -> Result<Factor, String> {
    let (name, list) = text.split_once('=').ok_or("write it like threads=1,2,4")?;
    let name = name.trim().trim_start_matches("--");
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-.".contains(c);
    if !(1..=MAX_NAME_CHARS).contains(&name.len()) || !name.chars().all(is_plain) {
        return Err(format!("name it with up to {MAX_NAME_CHARS} letters, digits, _, - and ."));
    }
    let (mut levels, mut level) = (Vec::new(), String::new());
    let mut chars = list.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            ',' => levels.push(std::mem::take(&mut level)),
            '\\' => level.push(chars.next_if(|next| matches!(next, ',' | '\\')).unwrap_or(c)),
            _ => level.push(c),
        }
    }
    let levels: Vec<String> = levels.iter().chain([&level]).map(|it| it.trim().into()).collect();
    if levels.iter().any(String::is_empty) {
        return Err("a value is empty; write it like threads=1,2,4".into());
    }
    Ok(Factor { name: name.into(), levels })
}

pub fn metric(name: &str) -> Result<Metric, Error> {
    let known = Metric::VARIANTS.join(", ");
    name.parse().map_err(|_| Error::Usage(format!("there is no metric {name:?}; they are {known}")))
}

pub fn usual_metric(pace: Option<Pace>) -> Metric {
    match pace {
        None => Metric::Peak,
        Some(Pace::Open { .. }) => Metric::Mean,
        Some(Pace::Closed { .. }) => Metric::Rate,
    }
}

impl StudyFlags {
    pub fn settings(&self) -> Settings {
        self.load.settings().and(&self.pace.0).and(&self.search.0)
    }

    /// For its budget and its confidence, which are also those of a study that offers no load.
    pub fn trial_plan(&self) -> Result<TrialPlan, Error> {
        let mut draft = Draft::default();
        draft.apply(&self.load.settings()).map_err(Error::Usage)?;
        Ok(draft.plan.trial)
    }

    /// Whether any flag is given that only an NFS load has a use for.
    pub fn shapes_load(&self) -> bool {
        let server = &self.load.setup.server;
        self.settings().iter().any(|(option, _)| !matches!(option.name, "budget" | "confidence"))
            || self.load.workload != WorkloadFlags::default()
            || !server.target.is_empty()
            || server.targets.is_some()
    }

    /// A result that holds the plan, and no samples yet.
    pub fn begin(self, command: Command, method: Method) -> Result<(Saved, OutputFlags), Error> {
        refuse_if(
            self.command.is_some() && self.shapes_load(),
            "--command takes the place of an NFS server, so leave out TARGET and the flags that \
             shape a load; --hook-timeout limits its time",
        )?;
        let (trial, output) = (self.trial_plan()?, self.load.output.clone());
        let mut plan = StudyPlan::new(method, self.factor.clone(), self.metric.clone());
        (plan.setup, plan.command) = (self.setup.clone(), self.command.clone());
        plan.hook_timeout_s = self.hook_timeout.map_or(plan.hook_timeout_s, |it| it.as_secs_f64());
        (plan.budget_s, plan.confidence) = (trial.budget_s, trial.confidence);
        let is_metric_open = plan.metrics.is_empty();
        plan.metrics.extend(is_metric_open.then(|| "value".into()));
        let saved = result_json::begin(command, self.load.seed, output.label.clone());
        let first = planned_samples(&plan, saved.seed).map_err(Error::Usage)?.swap_remove(0);
        let varied = check_factors_are_read(&plan)?;
        if plan.command.is_some() {
            return Ok((Saved { study: Some(Study::new(plan)), ..saved }, output));
        }
        let base = self.base_plan(&mut plan, varied)?;
        if is_metric_open {
            let (first, _) = BaseLoad::of(&base, &plan)?.at(&plan, &first)?;
            plan.metrics = vec![usual_metric(first.plan.pace).to_string()];
        }
        Ok((Saved { plan: Some(base), study: Some(Study::new(plan)), ..saved }, output))
    }

    /// The load before any factor changes it. Only the samples' plans are checked, since a flag may
    /// be meant for some of them. Notes the options and the files of the factor `mix` in `study`.
    fn base_plan(mut self, study: &mut StudyPlan, varied: Vec<String>) -> Result<Plan, Error> {
        let levels = |name: &'static str| {
            let named = self.factor.iter().filter(move |it| spelling::plain(&it.name) == name);
            named.flat_map(|factor| &factor.levels)
        };
        if let Some(level) = levels("target").next() {
            // Neither WBGEN_TARGET nor the first target may lend its ports to the others.
            let target = level.parse::<TargetArg>().map_err(Error::Usage)?.target;
            self.load.setup.server.target = vec![TargetArg::from(target)];
            self.load.setup.server.targets = None;
        }
        let mut own = self.pace.0.and(&self.search.0);
        // An open loop that a factor overrides would leave --depth no place in the plan.
        own.retain(|option| option.name != "rate" || levels("rate").next().is_none());
        let search = PeakPlan { hold_s: PeakPlan::QUICK_HOLD_S, ..PeakPlan::default() };
        let mut draft = self.load.draft(Plan { search: Some(search), ..Plan::default() }, &own)?;
        for level in levels("mix") {
            let flags = WorkloadFlags { mix: Some(level.into()), ..self.load.workload.clone() };
            study.workloads.insert(level.clone(), flags.workload_for(&draft.plan.setup)?.to_toml());
        }
        let workload = self.load.workload.workload_for(&draft.plan.setup)?;
        planning::adopt_workload(&mut draft, &workload)?;
        study.options = Some(StudyOptions {
            fixed: draft.given.iter().map(|(option, _)| option.name.into()).collect(),
            varied,
        });
        Ok(draft.plan)
    }
}
