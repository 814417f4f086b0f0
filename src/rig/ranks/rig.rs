//! The rig of all ranks, as rank 0's commands see it.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use super::leader::Leader;
use super::mailbox::SAME_BUILD_REMEDY;
use super::message::{Answer, Job, Opening, Order};
use super::round::{Conducting, Round};
use super::{ending, seating};
use crate::data::{Failure, Load, Observer, Pace, PerOp, Rig, Setup, SetupFacts, TrialEnd};
use crate::rig::local::aim_at_built_in;
use crate::rig::{Cleaned, Console, Interrupt, MountedRig};
use crate::workload::Workload;

/// The local rigs with one number, one on each rank. Dropping it unmounts them.
struct Crew {
    leader: Rc<RefCell<Leader>>,
    number: u32,
    console: Arc<dyn Console>,
    interrupt: Interrupt,
    calls: Vec<PerOp<u64>>,
}

impl Crew {
    fn ask(
        &mut self,
        jobs: impl IntoIterator<Item = (usize, Job)>,
        conducting: Option<Conducting<'_>>,
    ) -> Result<Vec<Answer>, Failure> {
        let (leader, mut is_winding_down) = (&mut *self.leader.borrow_mut(), false);
        for (rank, job) in jobs {
            is_winding_down = matches!(job, Job::Close | Job::Unmount);
            leader.tell(rank, Order::Job(self.number, job));
        }
        Round::new(leader, &*self.console, &self.interrupt, &mut self.calls, conducting)
            .finish(is_winding_down)
    }

    fn ask_all(
        &mut self,
        job: &Job,
        conducting: Option<Conducting<'_>>,
    ) -> Result<Vec<Answer>, Failure> {
        self.ask((0..self.calls.len()).map(|rank| (rank, job.clone())), conducting)
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        // Rank 0 comes last, since the built-in server ends with it. Only a breakdown makes this
        // fail, and that has been reported.
        _ = self.ask((1..self.calls.len()).map(|rank| (rank, Job::Unmount)), None);
        _ = self.ask([(0, Job::Unmount)], None);
    }
}

pub struct RanksRig {
    crew: Crew,
    mix: PerOp<f64>,
    facts: SetupFacts,
}

fn wrong_answer() -> Failure {
    Failure::new("a rank's answer does not fit its job", SAME_BUILD_REMEDY)
}

impl RanksRig {
    /// Mounts the export on every rank. Without a target, all load rank 0's built-in server.
    pub fn open(
        leader: &Rc<RefCell<Leader>>,
        setup: &Setup,
        workload: &Workload,
        console: Arc<dyn Console>,
        interrupt: Interrupt,
    ) -> Result<RanksRig, Failure> {
        let (number, mut openings) = leader.borrow_mut().seat(setup, workload, &*console)?;
        let calls = vec![PerOp::default(); openings.len()];
        let mut crew = Crew { leader: leader.clone(), number, console, interrupt, calls };
        let job = |opening: Opening| (opening.seat.rank as usize, Job::Open(Box::new(opening)));
        // Rank 0 goes first, so that a wrong target is tried only once.
        let Some(Answer::Opened(facts)) = crew.ask([job(openings.remove(0))], None)?.pop() else {
            return Err(wrong_answer());
        };
        for Opening { setup, .. } in openings.iter_mut().filter(|_| facts.built_in) {
            setup.target = Some(aim_at_built_in(setup, facts.addresses[0]));
            setup.fill = Some(facts.fill);
        }
        crew.ask(openings.into_iter().map(job), None)?;
        Ok(RanksRig { crew, mix: workload.ops, facts })
    }
}

impl Leader {
    /// The next rig's number, and each rank's part in it.
    fn seat(
        &mut self,
        setup: &Setup,
        workload: &Workload,
        console: &dyn Console,
    ) -> Result<(u32, Vec<Opening>), Failure> {
        let afar = self.hosts.iter().position(|host| !host.shares_loopback_with(&self.hosts[0]));
        if let (None, Some(rank)) = (&setup.target, afar) {
            return Err(Failure::new(
                format!(
                    "{} cannot reach the built-in server on rank 0's loopback",
                    self.name(rank)
                ),
                "Name a server as host:/export. `wbgen serve` runs the built-in one for many hosts.",
            ));
        }
        let notice = seating::binding_notice(&self.hosts);
        if let Some(notice) = notice.filter(|notice| self.notices_given.insert(notice.clone())) {
            console.notice(&notice);
        }
        self.rigs_opened += 1;
        Ok((self.rigs_opened, seating::openings(&self.hosts, setup, &workload.to_toml())?))
    }
}

impl Rig for RanksRig {
    fn mix(&self) -> PerOp<f64> {
        self.mix
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        let (crew, grid) = (&mut self.crew, load.grid);
        let ranks = crew.calls.len();
        if matches!(load.pace, Pace::Closed { depth } if (depth as usize) < ranks) {
            return Err(Failure::new(
                "--depth counts the calls in flight on all ranks, and each needs one",
                format!("Give at least {ranks}."),
            ));
        }
        crew.ask([(0, Job::Claim(load.pace))], None)?;
        crew.ask_all(&Job::Prepare(load.pace), None)?;
        let offsets = crew.leader.borrow_mut().compare_clocks()?;
        let conducting = Conducting { grid, offsets: &offsets, observer };
        let answers = crew.ask_all(&Job::Offer(*load), Some(conducting))?;

        let (leader, interrupted) = (&mut *crew.leader.borrow_mut(), crew.interrupt.is_raised());
        // After a signal the launcher leaves little time to save the result.
        let later = if interrupted { offsets.clone() } else { leader.compare_clocks()? };
        let mut ends = Vec::new();
        for (rank, answer) in answers.into_iter().enumerate() {
            let Answer::Offered(mut end) = answer else { return Err(wrong_answer()) };
            for facts in &mut end.ranks {
                facts.host = leader.hosts[rank].name.clone();
                facts.skew_us = offsets[rank].skew_ns(later[rank]) as f64 / 1e3;
            }
            ends.push(TrialEnd { interrupted, ..*end });
        }
        Ok(ending::join(ends))
    }
}

impl MountedRig for RanksRig {
    fn facts(&self) -> &SetupFacts {
        &self.facts
    }

    fn calls(&self) -> PerOp<u64> {
        PerOp::from_fn(|op| self.crew.calls.iter().map(|calls| calls[op]).sum())
    }

    fn clean(&mut self) -> Result<Cleaned, Failure> {
        // The others forget their files. Rank 0, which holds the lock, removes them all.
        self.crew.ask((1..self.crew.calls.len()).map(|rank| (rank, Job::Close)), None)?;
        match self.crew.ask([(0, Job::Clean)], None)?.pop() {
            Some(Answer::Cleaned(cleaned)) => Ok(cleaned),
            _ => Err(wrong_answer()),
        }
    }

    fn close(&mut self) {
        _ = self.crew.ask_all(&Job::Close, None);
    }
}
