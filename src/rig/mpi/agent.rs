//! The thread that does a rank's jobs on local rigs, so that the main thread is free to listen.

use std::collections::BTreeMap;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rand::{Rng, SeedableRng};

use super::clock_sync::Clock;
use super::endpoint::{HEARTBEAT, SAME_BUILD_REMEDY};
use super::message::{Answer, Assignment, Job, Report, Stats};
use super::progress::Step;
use crate::data::{
    Failure, Flow, IncidentKind, Interval, Load, Observer, Progress, RankFacts, RowFacts, RowKey,
    TrialEnd,
};
use crate::rig::client::sources;
use crate::rig::interrupt::Interrupt;
use crate::rig::life::RunControl;
use crate::rig::local::LocalRig;
use crate::rig::notifier::Notifier;
use crate::rig::placement::Placement;
use crate::rig::together::{Prepared, offer_together};
use crate::sys::cores::Confined;
use crate::workload::Workload;

pub struct Task {
    pub rig: u32,
    pub job: Job,
    /// Starts and ends the load, if the job offers one.
    pub control: Arc<RunControl>,
    pub clock: Clock,
}

pub enum Event {
    Report(Report),
    Stats(Stats),
    /// The workers wait for the start. Other threads should keep to these CPUs.
    Ready(Vec<usize>),
}

/// The agent's line to the main thread.
pub struct EventSender {
    pub events: Sender<Event>,
    pub step: Mutex<Option<Step>>,
}

impl EventSender {
    fn send(&self, event: Event) {
        _ = self.events.send(event);
    }

    pub fn step(&self) -> MutexGuard<'_, Option<Step>> {
        self.step.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Notifier for EventSender {
    fn notice(&self, text: &str) {
        self.send(Event::Report(Report::Notice(text.into())));
    }

    fn begin_step(&self, what: &str, total: Option<u64>) {
        *self.step() = Some(Step { what: what.into(), total, done: 0, is_over: false });
    }

    fn step_reached(&self, done: u64) {
        self.step().iter_mut().for_each(|step| step.done = done);
    }

    fn end_step(&self) {
        self.step().iter_mut().for_each(|step| step.is_over = true);
    }
}

struct Forwarder<'a> {
    sender: &'a EventSender,
    rank: usize,
    ranks: usize,
    /// The load's place among several.
    tenant: Option<usize>,
    facts: RankFacts,
}

impl Forwarder<'_> {
    fn forward(&self, stats: Stats) -> Flow {
        self.sender.send(match self.tenant {
            Some(at) => Event::Report(Report::OfTenant(at, Box::new(stats))),
            None => Event::Stats(stats),
        });
        Flow::Continue
    }

    fn with_rank_row(self, mut end: TrialEnd) -> TrialEnd {
        if end.incidents.has(IncidentKind::FolderLost) {
            self.sender.send(Event::Report(Report::CutShort));
        }
        let facts = RankFacts { client: end.client.clone(), ..self.facts };
        let (connections, files) = (Some(end.connections), Some(end.files));
        let row = RowFacts { connections, files, share: None, rank: Some(facts) };
        end.rows.insert(RowKey::of_rank(self.rank), row);
        end
    }
}

/// It never stops a load: the leader does, through the [`RunControl`].
impl Observer for Forwarder<'_> {
    fn interval(&mut self, mut interval: Interval) -> Flow {
        interval.ops.values().for_each(|record| self.facts.load_latency.merge(&record.latency));
        interval.add_rank_row(self.rank, self.ranks);
        self.forward(Stats::Interval(interval))
    }

    fn progress(&mut self, progress: &Progress) -> Flow {
        self.forward(Stats::Progress(*progress))
    }

    fn journal(&mut self, frames: Vec<u8>) {
        self.sender.send(Event::Report(Report::Journal(frames)));
    }
}

struct Open {
    rig: LocalRig,
    rank: usize,
    cpus: Vec<usize>,
    /// Of the load that has been prepared, and not yet offered.
    placement: Option<Placement>,
}

pub struct Agent {
    sender: Arc<EventSender>,
    interrupt: Interrupt,
    rigs: BTreeMap<u32, Open>,
}

fn out_of_turn() -> Failure {
    Failure::new("it got a job out of turn", SAME_BUILD_REMEDY)
}

impl Agent {
    /// Works until `tasks` is closed.
    pub fn work(tasks: &Receiver<Task>, sender: Arc<EventSender>, interrupt: Interrupt) {
        let mut agent = Agent { sender, interrupt, rigs: BTreeMap::new() };
        let mut waits_for_others = None;
        loop {
            match tasks.recv_timeout(HEARTBEAT) {
                Ok(task) => {
                    waits_for_others = matches!(task.job, Job::Prepare(_)).then_some(task.rig);
                    agent.answer(task);
                }
                // The others may still be building, under a lock that only this rank can watch.
                Err(RecvTimeoutError::Timeout) => {
                    let open = waits_for_others.and_then(|rig| agent.rigs.get(&rig));
                    if let Some(Err(failure)) = open.map(|open| open.rig.check_lock()) {
                        agent.sender.send(Event::Report(Report::Trouble(failure)));
                        waits_for_others = None;
                    }
                }
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn answer(&mut self, Task { rig, job, control, clock }: Task) {
        let (has_stats, is_last) = (matches!(job, Job::Offer(_)), matches!(job, Job::Unmount));
        let outcome = match (job, self.rigs.get_mut(&rig)) {
            (Job::Open(assignment), _) => self.open(rig, *assignment),
            (Job::Unmount, _) => Ok(Answer::Nothing),
            (Job::OfferTogether(loads), _) => self.offer_together(&loads, &control),
            (job, Some(open)) => open.carry_out(job, &control, clock, &self.sender),
            (_, None) => Err(out_of_turn()),
        };
        let calls = self.rigs.get(&rig).map(|open| open.rig.calls()).unwrap_or_default();
        if is_last {
            self.rigs.remove(&rig);
        }
        if has_stats {
            self.sender.send(Event::Stats(Stats::End));
        }
        self.sender.send(Event::Report(Report::Done(outcome, calls.values().collect())));
    }

    fn offer_together(
        &mut self,
        loads: &[(u32, Load)],
        control: &RunControl,
    ) -> Result<Answer, Failure> {
        let (sender, mut all, mut forwarders) = (&*self.sender, Vec::new(), Vec::new());
        let cpus = self.rigs.values().next().map(|open| open.cpus.clone()).unwrap_or_default();
        for (number, open) in &mut self.rigs {
            if let Some(at) = loads.iter().position(|(wanted, _)| wanted == number) {
                let (prepared, forwarder) = open.take_prepared(&loads[at].1, sender, Some(at))?;
                all.push(prepared);
                forwarders.push(forwarder);
            }
        }
        let _on_its_share = Confined::to(&cpus);
        let observers =
            &mut Vec::from_iter(forwarders.iter_mut().map(|it| it as &mut dyn Observer));
        let ends =
            offer_together(all, control, &|| sender.send(Event::Ready(cpus.clone())), observers)?;
        Ok(Answer::Offered(
            forwarders.into_iter().zip(ends).map(|(it, end)| it.with_rank_row(end)).collect(),
        ))
    }

    fn open(&mut self, number: u32, assignment: Assignment) -> Result<Answer, Failure> {
        let Assignment { mut setup, workload_toml, share, cpus } = assignment;
        setup.sources = sources::own_part(&setup.sources)?;
        let workload = Workload::from_toml(&workload_toml)?;
        // A rig takes the CPUs of the thread that opens it for the whole machine.
        let _on_its_share = Confined::to(&cpus);
        let mut rig =
            LocalRig::open(&setup, &workload, self.sender.clone(), self.interrupt.clone())?;
        rig.set_share(share);
        let facts = rig.facts().clone();
        self.rigs.insert(number, Open { rig, rank: share.rank as usize, cpus, placement: None });
        Ok(Answer::Opened(Box::new(facts)))
    }
}

impl Open {
    fn carry_out(
        &mut self,
        job: Job,
        control: &RunControl,
        clock: Clock,
        sender: &EventSender,
    ) -> Result<Answer, Failure> {
        let _on_its_share = Confined::to(&self.cpus);
        match job {
            Job::Claim(pace) => self.rig.claim(pace)?,
            Job::Prepare(load) => self.placement = Some(self.rig.prepare(&load)?),
            Job::Offer(load) => return self.offer(&load, control, sender),
            Job::Metadata(plan, stage) => {
                return self
                    .rig
                    .exports
                    .run_metadata(&plan, stage, clock.instant(0))
                    .map(Answer::Phase);
            }
            Job::Clean => return self.rig.clean().map(Answer::Cleaned),
            Job::Close => self.rig.close(),
            Job::Open(_) | Job::OfferTogether(_) | Job::Unmount => return Err(out_of_turn()),
        }
        Ok(Answer::Nothing)
    }

    /// Its load with a seed of this rank's own, and whoever passes on its stats.
    fn take_prepared<'s>(
        &mut self,
        load: &Load,
        sender: &'s EventSender,
        tenant: Option<usize>,
    ) -> Result<(Prepared<'_>, Forwarder<'s>), Failure> {
        let placement = self.placement.take().ok_or_else(out_of_turn)?;
        let mut seeds = rand_xoshiro::SplitMix64::seed_from_u64(load.seed);
        let seed = (0..=self.rank).fold(0, |_, _| seeds.next_u64());
        let facts = RankFacts { cpus: placement.cpus.clone(), seed, ..RankFacts::default() };
        let forwarder =
            Forwarder { sender, tenant, rank: self.rank, ranks: self.rig.ranks(), facts };
        Ok((Prepared { rig: &mut self.rig, placement, load: Load { seed, ..*load } }, forwarder))
    }

    fn offer(
        &mut self,
        load: &Load,
        control: &RunControl,
        sender: &EventSender,
    ) -> Result<Answer, Failure> {
        let own_cpus = self.cpus.clone();
        let (Prepared { rig, placement, load }, mut forwarder) =
            self.take_prepared(load, sender, None)?;
        // With no CPU to spare, the rank at least disturbs no other's worker.
        let has_spare = !placement.other_cpus.is_empty();
        let other_cpus = if has_spare { &placement.other_cpus } else { &own_cpus };
        let ready = || sender.send(Event::Ready(other_cpus.clone()));
        let end = rig.offer(&load, &placement, control, &ready, &mut forwarder)?;
        Ok(Answer::Offered(vec![forwarder.with_rank_row(end)]))
    }
}
