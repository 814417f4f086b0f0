//! The life of a command that offers load: open, measure, save, clean up, report.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use super::LoadTest;
use crate::cli::exit::{Error, Exit};
use crate::cli::saving::running_result::RunningResult;
use crate::cli::terminal::clean_summary;
use crate::cli::terminal::progress::ProgressDisplay;
use crate::cli::{mpi, signals};
use crate::control::Campaign;
use crate::data::{
    Failure, Load, Observer, PerOp, Rig, Saved, Setup, SetupFacts, TrialEnd, TrialPlan,
    TrialResult, WireCounts,
};
use crate::rig::mpi::MpiRig;
use crate::rig::{Cleaned, Interrupt, LocalRig, Notifier, RigLifecycle};
use crate::workload::Workload;

/// Mounts the export. Every command that offers load gets its rigs here, as many as it needs.
pub fn open_rig(
    setup: &Setup,
    workload: &Workload,
    notifier: Arc<dyn Notifier>,
    interrupt: Interrupt,
) -> Result<Box<dyn RigLifecycle>, Failure> {
    Ok(match mpi::leader() {
        Some(leader) => Box::new(MpiRig::open(&leader, setup, workload, notifier, interrupt)?),
        None => Box::new(LocalRig::open(setup, workload, notifier, interrupt)?),
    })
}

/// Carries `test` out. `measure` hands the running result to the controller, so that it saves
/// each trial; adds its findings to `running.saved`; and says whether they are valid.
pub fn run(
    test: LoadTest,
    measure: impl FnOnce(&mut dyn Rig, &mut RunningResult) -> Result<bool, Failure>,
) -> Result<Exit, Error> {
    test.check()?;
    let LoadTest { plan, workload, saved, output } = test;
    let (setup, cleanup) = (plan.setup.clone(), plan.cleanup);
    let display = Arc::new(ProgressDisplay::new(output.quiet));
    let mut running =
        RunningResult::open(Saved { plan: Some(plan), ..saved }, &output, display.clone())?;
    let interrupt = signals::install(display.clone())?;
    let rig = match open_rig(&setup, &workload, display.clone(), interrupt.clone()) {
        Ok(rig) => rig,
        Err(failure) => return running.close(Err(failure)),
    };
    if let Some(notice) = running.saved.trials.last().and_then(mpi::other_ranks_notice) {
        display.notice(&notice);
    }
    running.saved.facts = Some(rig.facts().clone());
    let mut rig = CountingRig::new(rig, running.live_calls());
    let mut outcome = measure(&mut rig, &mut running);
    if interrupt.is_raised() {
        outcome = outcome.and(Err(Failure::Interrupted));
    }
    if interrupt.is_raised() && mpi::leader().is_some() {
        // The launcher kills soon after its signal, and a stalled server makes closing slow.
        running.checkpoint_measured();
    }
    let mut cleaned = Ok(());
    if cleanup && may_clean(&running.saved, &*display) {
        // Cleaning can take long, and a second signal must not cost the result.
        running.checkpoint_measured();
        interrupt.take();
        cleaned = rig.clean().map(|cleaned| display.notice(&clean_summary(&cleaned, &setup)));
    }
    rig.close();
    let exit = running.close(outcome)?;
    Ok(cleaned.map(|()| exit)?)
}

/// Files with wrong data are evidence.
pub fn may_clean(saved: &Saved, notifier: &dyn Notifier) -> bool {
    let is_sound = !saved.trials.iter().any(TrialResult::has_wrong_data);
    if !is_sound {
        notifier.notice("READs gave wrong data, so the files stay; `wbgen clean` removes them");
    }
    is_sound
}

/// Carries on from the result's trials, with a budget that runs from now.
pub fn campaign<T>(
    rig: &mut dyn Rig,
    plan: &TrialPlan,
    running: &mut RunningResult,
    work: impl FnOnce(&mut Campaign) -> T,
) -> T {
    let (start, seed, saved) = (Instant::now(), running.saved.seed, running.saved.trials.clone());
    let clock_s = || start.elapsed().as_secs_f64();
    work(&mut Campaign::new(rig, plan, seed, running).resuming(saved).timed_by(&clock_s))
}

/// Publishes the count of calls after each trial, while the controller holds the rig.
pub struct CountingRig {
    rig: Box<dyn RigLifecycle>,
    calls: Rc<Cell<WireCounts>>,
    /// Those of this process's earlier rigs.
    earlier_calls: WireCounts,
}

impl CountingRig {
    pub fn new(rig: Box<dyn RigLifecycle>, calls: Rc<Cell<WireCounts>>) -> CountingRig {
        CountingRig { rig, earlier_calls: calls.get(), calls }
    }

    pub fn facts(&self) -> &SetupFacts {
        self.rig.facts()
    }

    pub fn clean(&mut self) -> Result<Cleaned, Failure> {
        self.rig.clean()
    }

    pub fn close(mut self) {
        self.rig.close();
        self.publish();
    }

    fn publish(&self) {
        self.calls.set(self.rig.calls() + self.earlier_calls);
    }
}

impl Rig for CountingRig {
    fn mix(&self) -> PerOp<f64> {
        self.rig.mix()
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        let end = self.rig.run(load, observer);
        self.publish();
        end
    }
}
