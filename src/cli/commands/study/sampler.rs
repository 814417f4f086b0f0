//! Takes a study's samples: runs the hooks, and mounts the export anew for each.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::notices::SaysOnce;
use super::{factors, flags};
use crate::cli::exit::{Error, Exit, refuse_if};
use crate::cli::flags::{OutputFlags, values};
use crate::cli::hooks::{self, Hook, Limits, numbers, units};
use crate::cli::load_test::{self, CountingRig};
use crate::cli::saving::resume::lacks;
use crate::cli::saving::running_result::RunningResult;
use crate::cli::terminal::progress::ProgressDisplay;
use crate::cli::terminal::{clean_summary, print};
use crate::data::{
    Failure, Levels, Metric, Plan, Sample, Saved, Setup, Study, StudyPlan, TrialPlan,
    factor_variable,
};
use crate::report;
use crate::rig::Notifier;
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
    let mut sampler = StudySampler { plan, load, running, display, notices, limits };
    let outcome = study::carry_out(&mut study, seed, &mut sampler).map(|()| study.passes());
    sampler.running.saved.study = Some(study);
    let cleaned = sampler.clean_up(&planned);
    let exit = sampler.running.close(outcome)?;
    cleaned.map(|()| exit)
}

/// The load that the factors change, and its metrics.
#[derive(Clone)]
struct BaseLoad {
    plan: Plan,
    metrics: Vec<Metric>,
}

/// Tries every sample's values, so that none fails hours in.
fn checked_load(saved: &Saved, study: &StudyPlan, planned: &[Levels]) -> Result<BaseLoad, Error> {
    let plan = saved.plan.clone().ok_or_else(|| lacks("plan"))?;
    let metrics: Vec<Metric> =
        study.metrics.iter().map(|it| flags::metric(it)).collect::<Result<_, _>>()?;
    let mut warned = Workload::from_toml(&plan.workload.toml)?.warnings();
    for levels in BTreeSet::from_iter(planned) {
        let (plan, workload) = factors::applied(&plan, study, levels)?;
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
    }
    Ok(BaseLoad { plan, metrics })
}

struct StudySampler {
    plan: StudyPlan,
    /// `None`: the samples are a command's.
    load: Option<BaseLoad>,
    running: RunningResult,
    display: Arc<ProgressDisplay>,
    notices: Arc<SaysOnce>,
    limits: Limits,
}

impl StudySampler {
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
        let (printed, firsts) = (hook.printed(), &mut self.running.saved.first_readings);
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

    fn open(&mut self, setup: &Setup, workload: &Workload) -> Result<CountingRig, Failure> {
        let interrupt = self.limits.interrupt.clone();
        let rig = load_test::open_rig(setup, workload, self.notices.clone(), interrupt)?;
        self.running.saved.facts = Some(rig.facts().clone());
        Ok(CountingRig::new(rig, self.running.live_calls()))
    }

    fn open_when_back(&mut self, setup: &Setup, workload: &Workload) -> Result<CountingRig, Halt> {
        let (began, mut has_told) = (Instant::now(), false);
        loop {
            self.limits.left_s()?;
            match self.open(setup, workload) {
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

    fn of_load(
        &mut self,
        request: &SampleRequest,
        BaseLoad { plan, metrics }: &BaseLoad,
    ) -> Result<Sample, Halt> {
        let (mut plan, workload) = factors::applied(plan, &self.plan, request.factors)
            .map_err(|error| Failure::new(error.to_string(), "Start afresh with other values."))?;
        let mut rig = self.open_when_back(&plan.setup, &workload)?;
        crate::cli::flags::follow_bandwidth(&mut plan, &workload, Some(rig.facts()))?;
        let saved = &self.running.saved;
        // Trials after those of the last sample are this one's, from before an interruption.
        let ends = saved.study.iter().flat_map(Study::taken).map(|sample| sample.trials.end);
        let first_trial = ends.max().unwrap_or(0).min(saved.trials.len());
        let began = Instant::now();
        let offer = Offer {
            pace: plan.pace,
            search: plan.search.unwrap_or_default(),
            trial: TrialPlan { budget_s: self.limits.left_s()?, ..plan.trial },
            metrics,
            earlier: saved.trials[first_trial..].to_vec(),
            clock_s: Some(&|| began.elapsed().as_secs_f64()),
        };
        let sample = sample_of_load(&mut rig, request, offer, &mut self.running);
        rig.close();
        Ok(Sample { trials: first_trial..self.running.saved.trials.len(), ..sample? })
    }

    /// Removes the folder from each export that the samples use, if that is asked for.
    fn clean_up(&mut self, planned: &[Levels]) -> Result<(), Error> {
        let Some(base) = self.load.take().map(|load| load.plan).filter(|plan| plan.cleanup) else {
            return Ok(());
        };
        if !load_test::may_clean(&self.running.saved, &*self.display) {
            return Ok(());
        }
        // Cleaning can take long, and a second signal must not cost the result.
        self.running.checkpoint_measured();
        self.limits.interrupt.0.store(false, std::sync::atomic::Ordering::Relaxed);
        let mut done = Vec::new();
        for levels in BTreeSet::from_iter(planned) {
            let (Plan { setup, .. }, workload) = factors::applied(&base, &self.plan, levels)?;
            let place =
                (setup.target.clone(), setup.targets.clone(), setup.nfs_port, setup.dir.clone());
            if setup.target.is_some() && !done.contains(&place) {
                let mut rig = self.open(&setup, &workload)?;
                let cleaned = rig.clean();
                rig.close();
                self.display.notice(&clean_summary(&cleaned?, &setup));
                done.push(place);
            }
        }
        Ok(())
    }
}

impl Sampler for StudySampler {
    fn sample(&mut self, request: &SampleRequest) -> Result<Sample, Halt> {
        if let Some(text) = &self.plan.setup {
            self.hook("--setup", text, request.factors)?;
        }
        match self.load.clone() {
            Some(load) => self.of_load(request, &load),
            None => self.of_command(request),
        }
    }

    fn save(&mut self, study: &Study) {
        self.running.saved.study = Some(study.clone());
        self.running.advance(&report::sample_line(study));
    }
}
