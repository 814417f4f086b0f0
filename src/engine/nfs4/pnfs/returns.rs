//! Giving layouts back: before a file is closed, when they are recalled, and when they have failed.
//!
//! A return waits for the file's other jobs, commits what is unstable, sends LAYOUTCOMMIT if that
//! is due, and then LAYOUTRETURN.

use super::jobs::{Course, Errand, Job, Kind, Step};
use super::layouts::{Layout, MDS, Phase, Standing};
use super::state::Pnfs;
use crate::data::LayoutType;
use crate::engine::caller::Whole;
use crate::engine::nfs4::client::Client;
use crate::engine::nfs4::waiters::Waiters;
use crate::proto::nfs4::Status;
use crate::proto::nfs4::callback::Demand;
use crate::workload::call::{CallError, ErrorKind, Stamp};

const LAYOUT_LOST: CallError = CallError { kind: ErrorKind::StateLost, name: "a lost layout" };

/// What a job needs of its caller to go on.
pub struct Surroundings<'a> {
    pub clients: &'a mut [Client],
    pub waiters: &'a mut Waiters,
    pub now_ns: u64,
}

impl Pnfs {
    pub(super) fn await_return(&mut self, layout: u32) -> Course {
        self.begin_return(layout);
        Course::Wait(layout)
    }

    pub(super) fn begin_return(&mut self, layout: u32) {
        let phase = &mut self.layouts.all[layout].standing.phase;
        if *phase == Phase::InUse {
            *phase = Phase::Draining;
            self.draining.push(layout);
        }
    }

    /// Says whether there were any.
    #[cold]
    pub(super) fn return_all(&mut self, is_meant: impl Fn(&Layout) -> bool) -> bool {
        let mut numbers = self.layouts.numbers();
        numbers.retain(|&number| is_meant(&self.layouts.all[number]));
        numbers.iter().for_each(|&number| self.begin_return(number));
        !numbers.is_empty()
    }

    /// Begins the returns that wait for nothing any more.
    pub(super) fn go_on_returning(&mut self, around: &mut Surroundings<'_>) {
        for at in (0..self.draining.len()).rev() {
            let number = self.draining[at];
            let standing = self.layouts.all[number].standing;
            if standing.jobs > 0 || standing.is_getting {
                continue;
            }
            let job = Job { commits: standing.unstable, ..Job::new(Kind::Return, number) };
            self.plan_commits(&job, job.commits, around.now_ns);
            let job = Job { stamp: Stamp { user: standing.user, ..job.stamp }, ..job };
            let Course::Split(job) = self.begin_planned(job) else { return };
            self.layouts.all[number].standing.phase = Phase::Returning;
            self.draining.swap_remove(at);
            if standing.unstable == 0 {
                self.advance(job, around);
            }
        }
    }

    /// Takes the next step of a job that has no errand left, or ends it.
    #[inline(always)]
    pub(super) fn advance(&mut self, number: u32, around: &mut Surroundings<'_>) {
        let job = &self.jobs[number].0;
        if job.kind != Kind::Read && self.takes_another_step(number, around) {
            return;
        }
        let Job { kind, layout, whole, commits, outcome, .. } = self.jobs[number].0;
        let standing = &mut self.layouts.all[layout].standing;
        standing.jobs -= 1;
        if commits != 0 {
            standing.commits -= 1;
            // A COMMIT that has failed is made again, after the return.
            standing.unstable |=
                if outcome.error.is_some() && kind == Kind::Commit { commits } else { 0 };
            standing.committing = if standing.commits == 0 { 0 } else { standing.committing };
        }
        match whole {
            Some(xid) => self.last_whole = Some(Whole { xid, is_complete: true }),
            None => self.jobs.give_back(number),
        }
        if kind == Kind::Return {
            self.epoch += u64::from(commits != 0 && outcome.error.is_some());
            self.end_entry(layout, around);
        } else if kind == Kind::Commit && outcome.error.is_some() {
            self.begin_return(layout);
        }
    }

    fn takes_another_step(&mut self, number: u32, around: &Surroundings<'_>) -> bool {
        let job = &mut self.jobs[number].0;
        let layout = &self.layouts.all[job.layout];
        let (standing, client) =
            (&layout.standing, &around.clients[usize::from(layout.standing.client)]);
        let stateid = standing
            .stateid
            .filter(|_| standing.generation == client.generation && !client.has_left());
        let through_mds = layout.segments.iter().all(|it| it.commits_through_mds);
        let must_tell = job.step < Step::Layoutcommit
            && layout.is_dirty()
            && match job.kind {
                Kind::Return => true,
                _ if job.outcome.error.is_some() => false,
                Kind::Commit => !through_mds,
                // A data server of the files layout answers for the size too (RFC 8881, 13.7).
                _ => {
                    job.asks_stable
                        && self.layout_type == LayoutType::Flexfiles
                        && job.offset + u64::from(job.bytes) > standing.told.1
                }
            };
        let (step, errand) = match stateid {
            Some(stateid) if must_tell => (
                Step::Layoutcommit,
                Errand::Commit { job: number, written: standing.written, stateid },
            ),
            Some(stateid) if job.kind == Kind::Return && job.step < Step::Layoutreturn => {
                (Step::Layoutreturn, Errand::Return { job: number, stateid })
            }
            _ => {
                job.outcome.error = job.outcome.error.or(must_tell.then_some(LAYOUT_LOST));
                return false;
            }
        };
        (job.step, job.open_errands) = (step, 1);
        self.begin_errand(errand);
        true
    }

    fn end_entry(&mut self, number: u32, around: &mut Surroundings<'_>) {
        let layout = &mut self.layouts.all[number];
        around.waiters.wake(&mut layout.waiters);
        let (handle, old) = (layout.handle, layout.standing);
        self.layouts.remove(number);
        // A WRITE through the metadata server has ended meanwhile.
        if old.unstable != 0 {
            let generation = around.clients[usize::from(old.client)].generation;
            let (client, user, unstable) = (old.client, old.user, 1 << MDS);
            self.layouts.add(
                &handle,
                Standing { client, generation, user, unstable, ..Default::default() },
            );
        }
    }

    /// wbgen is never forgetful: it answers at once, and returns what it holds.
    pub(in super::super) fn recalled(
        &mut self,
        client: u16,
        demand: Demand<'_>,
    ) -> Result<(), Status> {
        let is_held =
            |layout: &Layout| layout.standing.client == client && layout.standing.stateid.is_some();
        match demand {
            Demand::File { handle, stateid } => {
                let number = self.layouts.find(client, handle).ok_or(Status::NOMATCHING_LAYOUT)?;
                let standing = &mut self.layouts.all[number].standing;
                let outcome = match &mut standing.stateid {
                    Some(held) if held.name == stateid.name => {
                        held.sequence = held.sequence.max(stateid.sequence);
                        Ok(())
                    }
                    // The recall has overtaken the reply that grants the layout.
                    _ if standing.is_getting => Err(Status::DELAY),
                    _ => return Err(Status::NOMATCHING_LAYOUT),
                };
                self.begin_return(number);
                outcome
            }
            // They go back one by one, so the server is told when none is left.
            Demand::All => Err(if self.return_all(is_held) {
                Status::DELAY
            } else {
                Status::NOMATCHING_LAYOUT
            }),
            Demand::Any => {
                self.return_all(|layout| is_held(layout) && layout.standing.jobs == 0);
                Ok(())
            }
            Demand::FewerSlots => Ok(()),
            Demand::Unknown => Err(Status::NOTSUPP),
        }
    }
}
