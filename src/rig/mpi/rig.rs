//! The rig of all ranks, as rank 0's commands see it.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use super::assignment;
use super::endpoint::SAME_BUILD_REMEDY;
use super::leader::Leader;
use super::message::{Answer, Assignment, Job, Order};
use super::round::{Round, TrialRun};
use crate::data::{
    Failure, Grid, Load, MetadataPlan, MetadataStage, Observer, Pace, PerOp, PhaseShare, Rig,
    Setup, SetupFacts, TrialEnd, WireCounts, rank_name,
};
use crate::rig::built_in::aim_at_built_in;
use crate::rig::fileset::clean::Cleaned;
use crate::rig::interrupt::Interrupt;
use crate::rig::lifecycle::RigLifecycle;
use crate::rig::notifier::Notifier;
use crate::workload::Workload;

/// The local rigs with one number, one on each rank. Dropping it unmounts them.
struct RigGroup {
    leader: Rc<RefCell<Leader>>,
    number: u32,
    notifier: Arc<dyn Notifier>,
    interrupt: Interrupt,
    calls: Vec<WireCounts>,
}

impl RigGroup {
    fn ask(
        &mut self,
        jobs: impl IntoIterator<Item = (usize, Job)>,
        trial: Option<TrialRun<'_>>,
    ) -> Result<Vec<Answer>, Failure> {
        let (leader, mut is_winding_down) = (&mut *self.leader.borrow_mut(), false);
        for (rank, job) in jobs {
            is_winding_down = matches!(job, Job::Close | Job::Unmount);
            leader.tell(rank, Order::Job(self.number, job));
        }
        Round::new(leader, &*self.notifier, &self.interrupt, &mut self.calls, trial)
            .finish(is_winding_down)
    }

    fn ask_all(&mut self, job: &Job, trial: Option<TrialRun<'_>>) -> Result<Vec<Answer>, Failure> {
        self.ask((0..self.calls.len()).map(|rank| (rank, job.clone())), trial)
    }
}

impl Drop for RigGroup {
    fn drop(&mut self) {
        // Rank 0 comes last, since the built-in server ends with it. Only a breakdown makes this
        // fail, and that has been reported.
        _ = self.ask((1..self.calls.len()).map(|rank| (rank, Job::Unmount)), None);
        _ = self.ask([(0, Job::Unmount)], None);
    }
}

pub struct MpiRig {
    group: RigGroup,
    mix: PerOp<f64>,
    facts: SetupFacts,
}

fn wrong_answer() -> Failure {
    Failure::new("a rank's answer does not fit its job", SAME_BUILD_REMEDY)
}

impl MpiRig {
    /// Mounts the export on every rank. Without a target, all load rank 0's built-in server.
    pub fn open(
        leader: &Rc<RefCell<Leader>>,
        setup: &Setup,
        workload: &Workload,
        notifier: Arc<dyn Notifier>,
        interrupt: Interrupt,
    ) -> Result<MpiRig, Failure> {
        let (number, mut assignments) = leader.borrow_mut().share(setup, workload, &*notifier)?;
        let calls = vec![WireCounts::default(); assignments.len()];
        let mut group = RigGroup { leader: leader.clone(), number, notifier, interrupt, calls };
        let job = |assignment: Assignment| {
            (assignment.share.rank as usize, Job::Open(Box::new(assignment)))
        };
        // Rank 0 goes first, so that a wrong target is tried only once.
        let Some(Answer::Opened(facts)) = group.ask([job(assignments.remove(0))], None)?.pop()
        else {
            return Err(wrong_answer());
        };
        for Assignment { setup, .. } in assignments.iter_mut().filter(|_| facts.built_in) {
            setup.target = Some(aim_at_built_in(setup, facts.addresses[0]));
            setup.fill = Some(facts.fill);
        }
        group.ask(assignments.into_iter().map(job), None)?;
        Ok(MpiRig { group, mix: workload.ops, facts: *facts })
    }
}

impl Leader {
    /// The next rig's number, and each rank's part in it.
    fn share(
        &mut self,
        setup: &Setup,
        workload: &Workload,
        notifier: &dyn Notifier,
    ) -> Result<(u32, Vec<Assignment>), Failure> {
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
        let notice = assignment::binding_notice(&self.hosts);
        if let Some(notice) = notice.filter(|notice| self.notices_given.insert(notice.clone())) {
            notifier.notice(&notice);
        }
        self.rigs_opened += 1;
        Ok((self.rigs_opened, assignment::assignments(&self.hosts, setup, &workload.to_toml())?))
    }
}

impl MpiRig {
    fn prepare(&mut self, load: &Load) -> Result<(), Failure> {
        let ranks = self.group.calls.len();
        if matches!(load.pace, Pace::Closed { depth } if (depth as usize) < ranks) {
            return Err(Failure::new(
                "--depth counts the calls in flight on all ranks, and each needs one",
                format!("Give at least {ranks}."),
            ));
        }
        self.group.ask([(0, Job::Claim(load.sized_for))], None)?;
        self.group.ask_all(&Job::Prepare(*load), None).map(drop)
    }

    /// `job` has a load for each observer. An early end falls on a boundary of `grid`.
    fn offer(
        &mut self,
        job: &Job,
        grid: Grid,
        observers: &mut [&mut dyn Observer],
    ) -> Result<Vec<TrialEnd>, Failure> {
        let (group, loads) = (&mut self.group, observers.len());
        let offsets = group.leader.borrow_mut().compare_clocks()?;
        let observers = observers.iter_mut().map(|it| &mut **it as _).collect();
        let answers = group.ask_all(job, Some(TrialRun { grid, offsets: &offsets, observers }))?;

        let (leader, interrupted) = (&mut *group.leader.borrow_mut(), group.interrupt.is_raised());
        // After a signal the launcher leaves little time to save the result.
        let later = if interrupted { offsets.clone() } else { leader.compare_clocks()? };
        let mut sums = vec![TrialEnd::default(); loads];
        for (rank, answer) in answers.into_iter().enumerate() {
            let Answer::Offered(ends) = answer else { return Err(wrong_answer()) };
            for (all, mut end) in sums.iter_mut().zip(ends) {
                for facts in end.rows.values_mut().filter_map(|row| row.rank.as_mut()) {
                    facts.host = leader.hosts[rank].name.clone();
                    facts.skew_us = offsets[rank].skew_ns(later[rank]) as f64 / 1e3;
                    end.incidents.attribute_to(&rank_name(rank, &facts.host));
                }
                all.merge(end);
            }
        }
        Ok(sums.into_iter().map(|all| TrialEnd { interrupted, ..all }).collect())
    }

    /// Every rank offers its share of each load. The rigs have names, and are in the order of their opening.
    pub fn run_together(
        rigs: &mut [(String, MpiRig)],
        loads: &[Load],
        observers: &mut [&mut dyn Observer],
    ) -> Result<Vec<TrialEnd>, Failure> {
        for ((name, rig), load) in rigs.iter_mut().zip(loads) {
            rig.prepare(load).map_err(|failure| failure.of(name))?;
        }
        let job = Job::OfferTogether(
            rigs.iter().map(|it| it.1.group.number).zip(loads.iter().copied()).collect(),
        );
        let Some(((_, first), load)) = rigs.first_mut().zip(loads.first()) else {
            return Ok(Vec::new());
        };
        first.offer(&job, load.grid, observers)
    }
}

impl Rig for MpiRig {
    fn mix(&self) -> PerOp<f64> {
        self.mix
    }

    fn run(&mut self, load: &Load, observer: &mut dyn Observer) -> Result<TrialEnd, Failure> {
        self.prepare(load)?;
        self.offer(&Job::Offer(*load), load.grid, &mut [observer])?.pop().ok_or_else(wrong_answer)
    }

    fn least_depth(&self) -> u32 {
        self.group.calls.len() as u32
    }

    /// Rank 0 makes and removes the directories. All ranks end a phase before any begins the next.
    fn run_metadata(
        &mut self,
        plan: &MetadataPlan,
        stage: MetadataStage,
    ) -> Result<Vec<PhaseShare>, Failure> {
        let job = Job::Metadata(*plan, stage);
        if !matches!(stage, MetadataStage::Phase(_)) {
            return self.group.ask([(0, job)], None).map(|_| Vec::new());
        }
        let offsets = self.group.leader.borrow_mut().compare_clocks()?;
        let mut all = Vec::new();
        for (answer, offset) in self.group.ask_all(&job, None)?.into_iter().zip(offsets) {
            let Answer::Phase(shares) = answer else { return Err(wrong_answer()) };
            all.extend(
                shares
                    .into_iter()
                    .map(|it| PhaseShare { start_ns: offset.ours_ns(it.start_ns), ..it }),
            );
        }
        Ok(all)
    }
}

impl RigLifecycle for MpiRig {
    fn facts(&self) -> &SetupFacts {
        &self.facts
    }

    fn calls(&self) -> WireCounts {
        self.group.calls.iter().copied().sum()
    }

    fn clean(&mut self) -> Result<Cleaned, Failure> {
        // The others forget their files. Rank 0, which holds the lock, removes them all.
        self.group.ask((1..self.group.calls.len()).map(|rank| (rank, Job::Close)), None)?;
        match self.group.ask([(0, Job::Clean)], None)?.pop() {
            Some(Answer::Cleaned(cleaned)) => Ok(cleaned),
            _ => Err(wrong_answer()),
        }
    }

    fn close(&mut self) {
        _ = self.group.ask_all(&Job::Close, None);
    }
}
