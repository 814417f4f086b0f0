//! The life of a step that offers load: open, measure, save, clean up.
//!
//! `run`, `peak`, `curve` and the library have one step, and a study has one for each sample.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Instant;

use crate::cli::exit::{Error, Exit};
use crate::cli::flags::planning::follow_bandwidth;
use crate::cli::mpi;
use crate::cli::saving::running_result::RunningResult;
use crate::cli::terminal::{clean_summary, print};
use crate::control::Campaign;
use crate::data::units::bytes_text;
use crate::data::{
    Failure, Load, MetadataPlan, MetadataStage, Observer, PerOp, PhaseShare, Plan, Rig, Saved,
    Setup, SetupFacts, TrialEnd, TrialPlan, WireCounts,
};
use crate::rig::mpi::MpiRig;
use crate::rig::{Interrupt, LocalRig, Notifier, RigLifecycle};
use crate::workload::Workload;

/// Runs steps one after another, into one result.
pub struct StepRunner {
    pub running: RunningResult,
    /// For what the rigs have to say.
    notifier: Arc<dyn Notifier>,
    interrupt: Interrupt,
    /// They are reported last, so that they cost no result.
    cleaning_failures: Vec<Failure>,
}

/// A step whose exports are mounted.
pub struct OpenStep<'a> {
    plan: Plan,
    workload: &'a Workload,
    rig: CountingRig,
}

impl StepRunner {
    pub fn new(
        running: RunningResult,
        notifier: Arc<dyn Notifier>,
        interrupt: Interrupt,
    ) -> StepRunner {
        StepRunner { running, notifier, interrupt, cleaning_failures: Vec::new() }
    }

    /// Mounts the exports. It writes nothing, so it may be tried again.
    pub fn open<'a>(
        &mut self,
        plan: &Plan,
        workload: &'a Workload,
    ) -> Result<OpenStep<'a>, Failure> {
        let (setup, notifier, interrupt) =
            (&plan.setup, self.notifier.clone(), self.interrupt.clone());
        let rig: Box<dyn RigLifecycle> = match mpi::leader() {
            Some(leader) => Box::new(MpiRig::open(&leader, setup, workload, notifier, interrupt)?),
            None => Box::new(LocalRig::open(setup, workload, notifier, interrupt)?),
        };
        if let Some(notice) = self.running.saved.trials.last().and_then(mpi::other_ranks_notice) {
            self.notifier.notice(&notice);
        }
        let Saved { study, trials, facts, .. } = &mut self.running.saved;
        // The samples of a study may differ on purpose, and each trial has its own protocol.
        if let Some(earlier) = facts.as_ref().filter(|_| study.is_none() && !trials.is_empty()) {
            refuse_other_terms(earlier, rig.facts())?;
        }
        *facts = Some(rig.facts().clone());
        let calls = self.running.live_calls();
        let rig = CountingRig { rig, earlier_calls: calls.get(), calls };
        Ok(OpenStep { plan: plan.clone(), workload, rig })
    }

    /// Lets `measure` load the rig, removes the files if the plan says so, and unmounts.
    /// `measure` gets the plan as the server's limits have settled it, and hands the running
    /// result to the controller, which saves each trial in it.
    pub fn run<T, E: From<Failure>>(
        &mut self,
        OpenStep { mut plan, workload, mut rig }: OpenStep,
        measure: impl FnOnce(&mut dyn Rig, &Plan, &mut RunningResult) -> Result<T, E>,
    ) -> Result<T, E> {
        let settled = follow_bandwidth(&mut plan, workload, Some(rig.rig.facts()));
        let mut measured =
            settled.map_err(E::from).and_then(|()| measure(&mut rig, &plan, &mut self.running));
        if self.interrupt.is_raised() {
            measured = measured.and(Err(Failure::Interrupted.into()));
            if mpi::leader().is_some() {
                // The launcher kills soon after its signal, and a stalled server makes closing slow.
                self.running.checkpoint_measured();
            }
        }
        if plan.cleanup && self.prepare_to_clean() {
            self.clean(&mut rig, &plan.setup);
        }
        rig.close();
        measured
    }

    /// Removes the files that earlier steps have kept for each other. Each of `places` is a plan
    /// that reaches one of their folders.
    pub fn clean_after_steps(&mut self, places: &[(Plan, Workload)]) {
        if places.is_empty() || !self.prepare_to_clean() {
            return;
        }
        for (plan, workload) in places {
            match self.open(plan, workload) {
                Ok(OpenStep { mut rig, .. }) => {
                    self.clean(&mut rig, &plan.setup);
                    rig.close();
                }
                Err(failure) => self.cleaning_failures.push(failure),
            }
            if self.cleaning_failures.contains(&Failure::Interrupted) {
                return;
            }
        }
    }

    /// Says whether the files may go. Those with wrong data are evidence.
    fn prepare_to_clean(&mut self) -> bool {
        if self.running.saved.has_wrong_data() {
            let notice = "data is wrong or lost, so the files stay; `wbgen clean` removes them";
            self.running.notice(notice);
            return false;
        }
        // Cleaning can take long, and a second signal must not cost the result.
        self.running.checkpoint_measured();
        self.interrupt.take();
        true
    }

    fn clean(&mut self, rig: &mut CountingRig, setup: &Setup) {
        match rig.rig.clean() {
            Ok(cleaned) => self.running.notice(&clean_summary(&cleaned, setup)),
            Err(failure) => self.cleaning_failures.push(failure),
        }
    }

    /// Saves and reports. `outcome` says whether the findings are valid.
    pub fn close(self, outcome: Result<bool, Failure>) -> Result<Exit, Error> {
        let exit = self.running.close(outcome)?;
        print::all_but_last(self.cleaning_failures)?;
        Ok(exit)
    }
}

/// One result must not add up trials whose calls were of different kinds.
fn refuse_other_terms(earlier: &SetupFacts, now: &SetupFacts) -> Result<(), Failure> {
    let terms = |facts: &SetupFacts| {
        [
            format!("NFS version {}", facts.nfs_version),
            format!("auth {}", facts.auth),
            format!("READs of up to {}", bytes_text(facts.max_read_bytes.into())),
            format!("WRITEs of up to {}", bytes_text(facts.max_write_bytes.into())),
        ]
    };
    let changed = terms(earlier).into_iter().zip(terms(now)).find(|(earlier, now)| earlier != now);
    changed.map_or(Ok(()), |(earlier, now)| {
        Err(Failure::new(
            format!("the saved trials had {earlier}, and the server now gives {now}"),
            "Put the server back as it was, or start afresh without --resume.",
        ))
    })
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
struct CountingRig {
    rig: Box<dyn RigLifecycle>,
    calls: Rc<Cell<WireCounts>>,
    /// Those of this process's earlier rigs.
    earlier_calls: WireCounts,
}

impl CountingRig {
    fn close(mut self) {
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

    fn least_depth(&self) -> u32 {
        self.rig.least_depth()
    }

    fn run_metadata(
        &mut self,
        plan: &MetadataPlan,
        stage: MetadataStage,
    ) -> Result<Vec<PhaseShare>, Failure> {
        self.rig.run_metadata(plan, stage).inspect(|_| self.publish())
    }
}
