//! A stage of `wbgen metadata` on all exports of one rank.

use std::time::Instant;

use super::exports::OpenExports;
use super::fileset::metadata::{self, Meeting};
use super::start_line::StartLine;
use crate::data::{Failure, MetadataPlan, MetadataStage, PhaseName, PhaseShare};

impl OpenExports {
    /// The starts of the shares count from `epoch`.
    pub fn run_metadata(
        &mut self,
        plan: &MetadataPlan,
        stage: MetadataStage,
        epoch: Instant,
    ) -> Result<Vec<PhaseShare>, Failure> {
        let parts = self.first().share.parts();
        if plan.workers < parts {
            let cause = "every export needs a worker on every rank";
            return Err(Failure::new(cause, format!("Give --workers {parts} or more.")));
        }
        let work = match stage {
            MetadataStage::Phase(phase) => return self.run_phase(plan, phase, epoch),
            MetadataStage::Prepare => metadata::prepare,
            MetadataStage::Finish => metadata::finish,
        };
        self.each
            .iter_mut()
            .try_for_each(|it| it.attempt(|set, context| work(set, context, plan)))?;
        Ok(Vec::new())
    }

    fn run_phase(
        &mut self,
        plan: &MetadataPlan,
        phase: PhaseName,
        epoch: Instant,
    ) -> Result<Vec<PhaseShare>, Failure> {
        let mut threads = Vec::new();
        for (at, export) in self.each.iter_mut().enumerate() {
            let own =
                export.attempt(|set, context| metadata::threads(set, context, plan, phase))?;
            threads.extend(own.into_iter().map(|thread| (at, thread)));
        }
        let meeting = &Meeting { line: StartLine::new(threads.len()), epoch, done: 0.into() };
        let (notifier, share) = (&self.first().notifier, self.first().share);
        notifier.begin_step(&phase.to_string(), Some((plan.objects(phase) / share.ranks).into()));
        let mut outcomes: Vec<_> = std::thread::scope(|scope| {
            let spawn = |(number, (at, thread)): (usize, (usize, metadata::PhaseThread))| {
                let export = &self.each[at];
                let run = move || {
                    let outcome = thread.run(number, &export.file_set, &export.context, meeting);
                    outcome.map_err(|failure| failure.of_any(export.name.as_deref()))
                };
                std::thread::Builder::new().spawn_scoped(scope, run).map_err(|error| {
                    drop(meeting.line.runner());
                    Failure::new(format!("cannot start a thread: {error}"), "Give fewer --threads.")
                })
            };
            let running = Vec::from_iter(threads.into_iter().enumerate().map(spawn));
            let joined = running.into_iter().map(|thread| {
                thread?.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            });
            joined.collect()
        });
        notifier.end_step();
        // The others only stopped because one failed.
        outcomes.sort_by_key(|outcome| *outcome == Err(Failure::Interrupted));
        outcomes.into_iter().collect()
    }
}
