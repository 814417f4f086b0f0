//! The life of a command that offers load: open, measure, save, clean up, report.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use super::exit::{Error, Exit};
use super::job::Job;
use super::record::Record;
use super::screen::Screen;
use super::{clean, launch, signals};
use crate::control::Campaign;
use crate::data::{Failure, Load, Observer, PerOp, Rig, Saved, Setup, TrialEnd, TrialPlan};
use crate::rig::mpi::MpiRig;
use crate::rig::{Cleaned, Interrupt, LocalRig, Notifier, RigLifecycle};
use crate::workload::Workload;

/// Mounts the export. Every command that offers load gets its rigs here, as many as it needs.
pub fn open_rig(
    setup: &Setup,
    workload: &Workload,
    console: Arc<dyn Notifier>,
    interrupt: Interrupt,
) -> Result<Box<dyn RigLifecycle>, Failure> {
    Ok(match launch::leader() {
        Some(leader) => Box::new(MpiRig::open(&leader, setup, workload, console, interrupt)?),
        None => Box::new(LocalRig::open(setup, workload, console, interrupt)?),
    })
}

/// Carries `job` out. `measure` hands the record to the controller as its watcher, which saves
/// each trial; adds its findings to `record.saved`; and says whether they are valid.
pub fn run(
    job: Job,
    measure: impl FnOnce(&mut dyn Rig, &mut Record) -> Result<bool, Failure>,
) -> Result<Exit, Error> {
    let Job { plan, workload, saved, output } = job;
    let (setup, cleanup) = (plan.setup.clone(), plan.cleanup);
    let screen = Arc::new(Screen::new(output.quiet));
    let mut record = Record::open(Saved { plan: Some(plan), ..saved }, &output, screen.clone())?;
    let interrupt = signals::install(screen.clone())?;
    let rig = match open_rig(&setup, &workload, screen.clone(), interrupt.clone()) {
        Ok(rig) => rig,
        Err(failure) => return record.close(Err(failure)),
    };
    if let Some(notice) = record.saved.trials.last().and_then(launch::other_ranks_notice) {
        screen.notice(&notice);
    }
    record.saved.facts = Some(rig.facts().clone());
    let mut rig = Counted::new(rig, record.live_calls());
    let mut outcome = measure(&mut rig, &mut record);
    if interrupt.is_raised() {
        outcome = outcome.and(Err(Failure::Interrupted));
    }
    if interrupt.is_raised() && launch::leader().is_some() {
        // The launcher kills soon after its signal, and a stalled server makes closing slow.
        record.checkpoint_measured();
    }
    let mut cleaned = Ok(());
    if cleanup {
        // Cleaning can take long, and a second signal must not cost the result.
        record.checkpoint_measured();
        interrupt.take();
        cleaned = rig.clean().map(|cleaned| screen.notice(&clean::summary(&cleaned, &setup)));
    }
    rig.close();
    let exit = record.close(outcome)?;
    Ok(cleaned.map(|()| exit)?)
}

/// Carries on from the record's trials, with a budget that runs from now.
pub fn campaign<T>(
    rig: &mut dyn Rig,
    plan: &TrialPlan,
    record: &mut Record,
    work: impl FnOnce(&mut Campaign) -> T,
) -> T {
    let (start, seed, saved) = (Instant::now(), record.saved.seed, record.saved.trials.clone());
    let clock_s = || start.elapsed().as_secs_f64();
    work(&mut Campaign::new(rig, plan, seed, record).resuming(saved).timed_by(&clock_s))
}

/// Publishes the count of calls after each trial, while the controller holds the rig.
pub struct Counted {
    rig: Box<dyn RigLifecycle>,
    calls: Rc<Cell<PerOp<u64>>>,
    /// Those of this process's earlier rigs.
    earlier_calls: PerOp<u64>,
}

impl Counted {
    pub fn new(rig: Box<dyn RigLifecycle>, calls: Rc<Cell<PerOp<u64>>>) -> Counted {
        Counted { rig, earlier_calls: calls.get(), calls }
    }

    pub fn clean(&mut self) -> Result<Cleaned, Failure> {
        self.rig.clean()
    }

    pub fn close(mut self) {
        self.rig.close();
        self.publish();
    }

    fn publish(&self) {
        self.calls.set(self.rig.calls().map(|op, count| count + self.earlier_calls[op]));
    }
}

impl Rig for Counted {
    fn mix(&self) -> PerOp<f64> {
        self.rig.mix()
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        let end = self.rig.run(load, observer);
        self.publish();
        end
    }
}
