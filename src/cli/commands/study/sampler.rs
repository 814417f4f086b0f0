//! Takes a study's samples: runs the hooks, and mounts the export anew for each.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::factors::{BaseLoad, Effects};
use super::flags;
use super::notices::SaysOnce;
use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::OutputFlags;
use crate::cli::hooks::{self, Hook, Limits, numbers, units};
use crate::cli::load_test::{self, OpenStep, StepRunner};
use crate::cli::saving::resume::lacks;
use crate::cli::saving::running_result::RunningResult;
use crate::cli::terminal::print;
use crate::cli::terminal::progress::ProgressDisplay;
use crate::data::{
    Failure, Levels, Metric, Plan, Sample, Saved, Study, StudyPlan, TrialPlan, factor_variable,
    values,
};
use crate::report;
use crate::study::{self, Halt, Offer, SampleRequest, Sampler, planned_samples, sample_of_load};
use crate::workload::Workload;

/// How long a server may stay away after `--setup`, which may have restarted it.
const RESTART_PATIENCE: Duration = Duration::from_secs(30);
const RESTART_GAP: Duration = Duration::from_millis(250);

/// Also takes a resumed study.
pub fn carry_out(mut saved: Saved, output: OutputFlags) -> Result<Exit, Error> {
    let mut study = saved.study.clone().ok_or_else(|| lacks("study"))?;
    refuse_if(!study.sources.is_empty(), "that was worked out from saved results; run it again")?;
    let plan = study.plan.clone();
    values::check_shares(&[plan.confidence]).map_err(Error::Usage)?;
    let planned = planned_samples(&plan, saved.seed).map_err(Error::Usage)?;
    let load = match plan.command {
        Some(_) => output.refuse_those_of_load().map(|()| None)?,
        None => Some(checked_load(&saved, &plan, &planned)?),
    };
    if output.dry_run {
        saved.study = Some(Study { planned, ..study });
        return load_test::print_plan(&saved, &output, report::outline(&saved));
    }
    let (display, seed) = (Arc::new(ProgressDisplay::new(output.quiet)), saved.seed);
    let running = RunningResult::open(saved, &output, display.clone())?;
    let limits =
        Limits::start(plan.hook_timeout_s, "--hook-timeout", plan.budget_s, display.clone())?;
    let notices = Arc::new(SaysOnce::new(display.clone()));
    let runner = StepRunner::new(running, notices, limits.interrupt.clone());
    let mut sampler = StudySampler { plan, load: load.as_ref(), runner, display, limits };
    let outcome = study::carry_out(&mut study, seed, &mut sampler).map(|()| study.passes());
    let mut runner = sampler.runner;
    runner.running.saved.study = Some(study);
    runner.clean_after_steps(load.as_ref().map_or(&[], |load| &load.places_to_clean));
    runner.close(outcome)
}

/// The checked plan of each sample.
#[cfg(feature = "internals")]
pub fn sample_plans(saved: &Saved) -> Result<Vec<Plan>, Error> {
    let study = &saved.study.as_ref().ok_or_else(|| lacks("study"))?.plan;
    let planned = planned_samples(study, saved.seed).map_err(Error::Usage)?;
    let load = checked_load(saved, study, &planned)?;
    planned.iter().map(|levels| Ok(load.base.at(study, levels)?.0.plan)).collect()
}

/// What the samples of an NFS server need.
struct StudyLoad {
    base: BaseLoad,
    metrics: Vec<Metric>,
    /// One sample for each folder that `--cleanup` is to remove.
    places_to_clean: Vec<(Plan, Workload)>,
}

/// Tries every sample's values, so that none fails hours in.
fn checked_load(saved: &Saved, study: &StudyPlan, planned: &[Levels]) -> Result<StudyLoad, Error> {
    let plan = saved.plan.as_ref().ok_or_else(|| lacks("plan"))?;
    let base = BaseLoad::of(plan, study)?;
    let metrics: Vec<Metric> =
        study.metrics.iter().map(|it| flags::metric(it)).collect::<Result<_, _>>()?;
    let mut warned = Workload::from_toml(&plan.workload.toml)?.warnings();
    let (mut effects, mut places, mut places_to_clean) = (Effects::default(), vec![], vec![]);
    for levels in BTreeSet::from_iter(planned) {
        let (draft, workload) = base.at(study, levels)?;
        effects.add(&draft, study, levels);
        let plan = draft.plan;
        refuse_if(
            metrics.iter().any(|&metric| (metric == Metric::Peak) != plan.pace.is_none()),
            "the metric peak needs a search, and every other one a --rate; give one or the other",
        )?;
        let is_new = |warning: &String| study.workloads.is_empty() && !warned.contains(warning);
        if let Some(warning) =
            workload.warnings().into_iter().find(is_new).filter(|_| warned.len() < 5)
        {
            print::stderr(&format!(
                "warning: with {}, {warning}",
                report::levels_text(study, levels)
            ));
            warned.push(warning);
        }
        let setup = plan.setup.clone();
        let place = (setup.target, setup.targets, setup.nfs_port, setup.dir);
        if plan.cleanup && place.0.is_some() && !places.contains(&place) {
            places.push(place);
            places_to_clean.push((plan, workload));
        }
    }
    effects.check(&base, study)?;
    Ok(StudyLoad { base, metrics, places_to_clean })
}

struct StudySampler<'a> {
    plan: StudyPlan,
    /// `None`: the samples are a command's.
    load: Option<&'a StudyLoad>,
    runner: StepRunner,
    display: Arc<ProgressDisplay>,
    limits: Limits,
}

impl StudySampler<'_> {
    /// The values reach the hook through its environment alone.
    fn hook(&self, flag: &str, text: &str, levels: &Levels) -> Result<Hook, Halt> {
        let mut command = hooks::shell(text);
        command.envs(levels.iter().map(|(name, level)| (factor_variable(name), level)));
        let name = format!("{flag} with {}", report::levels_text(&self.plan, levels));
        Hook::run(&name, &mut command, &self.limits)
    }

    fn of_command(&mut self, request: &SampleRequest) -> Result<Sample, Halt> {
        let text = self.plan.command.as_deref().unwrap_or_default();
        let hook = self.hook("--command", text, request.factors)?;
        let remedy = "Make it end its standard output with one plain number for each metric, \
                      each on its own line and always in the same unit.";
        let (printed, firsts) = (hook.printed(), &mut self.runner.running.saved.first_readings);
        let known = firsts.len();
        let convert = |(metric, reading)| units::in_first_unit(reading, metric, firsts);
        let values: Vec<f64> = numbers::last(&printed, self.plan.metrics.len())
            .and_then(|found| found.into_iter().enumerate().map(convert).collect())
            .map_err(|what| hook.fault(&what, remedy))?;
        for (metric, first) in self.plan.metrics.iter().zip(firsts).skip(known) {
            self.display.unless_quiet(&format!("{metric}: read {first}"));
        }
        let metrics = self.plan.metrics.iter().cloned().zip(values).collect();
        Ok(Sample { load_s: hook.duration_s, ..Sample::new(request.factors.clone(), metrics) })
    }

    fn open_when_back<'w>(
        &mut self,
        plan: &Plan,
        workload: &'w Workload,
    ) -> Result<OpenStep<'w>, Halt> {
        let (began, mut has_told) = (Instant::now(), false);
        loop {
            self.limits.left_s()?;
            match self.runner.open(plan, workload) {
                Err(Failure::Cannot { cause, .. })
                    if self.plan.setup.is_some() && began.elapsed() < RESTART_PATIENCE =>
                {
                    if !std::mem::replace(&mut has_told, true) {
                        self.display.unless_quiet(&format!("waiting for the server: {cause}"));
                    }
                    std::thread::sleep(RESTART_GAP);
                }
                opened => return Ok(opened?),
            }
        }
    }

    fn of_load(&mut self, request: &SampleRequest, load: &StudyLoad) -> Result<Sample, Halt> {
        let (draft, workload) = (load.base.at(&self.plan, request.factors))
            .map_err(|error| Failure::new(error.to_string(), "Start afresh with other values."))?;
        // The next sample has a use for the files.
        let step = self.open_when_back(&Plan { cleanup: false, ..draft.plan }, &workload)?;
        self.runner.run(step, |rig, plan, running| {
            let saved = &running.saved;
            // Trials after those of the last sample are this one's, from before an interruption.
            let ends = saved.study.iter().flat_map(Study::taken).map(|sample| sample.trials.end);
            let first_trial = ends.max().unwrap_or(0).min(saved.trials.len());
            let began = Instant::now();
            let offer = Offer {
                pace: plan.pace,
                search: plan.search.unwrap_or_default(),
                trial: TrialPlan { budget_s: self.limits.left_s()?, ..plan.trial },
                metrics: &load.metrics,
                earlier: saved.trials[first_trial..].to_vec(),
                clock_s: Some(&|| began.elapsed().as_secs_f64()),
            };
            let sample = sample_of_load(rig, request, offer, running)?;
            Ok(Sample { trials: first_trial..running.saved.trials.len(), ..sample })
        })
    }
}

impl Sampler for StudySampler<'_> {
    fn sample(&mut self, request: &SampleRequest) -> Result<Sample, Halt> {
        if self.runner.running.saved.has_wrong_data() {
            return Err(Halt::WrongData);
        }
        if let Some(text) = &self.plan.setup {
            self.hook("--setup", text, request.factors)?;
        }
        match self.load {
            Some(load) => self.of_load(request, load),
            None => self.of_command(request),
        }
    }

    fn save(&mut self, study: &Study) {
        self.runner.running.saved.study = Some(study.clone());
        self.runner.running.advance(&report::sample_line(study));
    }
}
