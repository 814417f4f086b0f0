//! The thread that does a rank's jobs on local rigs, so that the main thread is free to listen.

use std::collections::BTreeMap;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rand::{Rng, SeedableRng};

use super::mailbox::{BEAT, SAME_BUILD_REMEDY};
use super::message::{Answer, Job, Opening, Report, Tally};
use super::steps::Step;
use crate::data::{
    Failure, Flow, IncidentKind, Interval, Load, Observer, Progress, RankFacts, RankTally, Timing,
};
use crate::rig::placement::Placement;
use crate::rig::worker::Cue;
use crate::rig::{Console, Interrupt, LocalRig};
use crate::sys::cores::Confined;
use crate::workload::Workload;

pub struct Task {
    pub rig: u32,
    pub job: Job,
    /// Starts and ends the load, if the job offers one.
    pub cue: Arc<Cue>,
}

pub enum Event {
    Report(Report),
    Tally(Tally),
    /// The workers wait for the cue. Other threads should keep to these CPUs.
    Ready(Vec<usize>),
}

/// The agent's line to the main thread.
pub struct Relay {
    pub events: Sender<Event>,
    pub step: Mutex<Option<Step>>,
}

impl Relay {
    fn send(&self, event: Event) {
        _ = self.events.send(event);
    }

    pub fn step(&self) -> MutexGuard<'_, Option<Step>> {
        self.step.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Console for Relay {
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
    relay: &'a Relay,
    latency: Timing,
}

/// It never stops a load: the leader does, through the cue.
impl Observer for Forwarder<'_> {
    fn interval(&mut self, interval: Interval) -> Flow {
        interval.ops.values().for_each(|record| self.latency.merge(&record.latency));
        let ranks = vec![RankTally::from(&interval)];
        self.relay.send(Event::Tally(Tally::Interval(Interval { ranks, ..interval })));
        Flow::Continue
    }

    fn progress(&mut self, progress: &Progress) -> Flow {
        self.relay.send(Event::Tally(Tally::Progress(*progress)));
        Flow::Continue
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
    relay: Arc<Relay>,
    interrupt: Interrupt,
    rigs: BTreeMap<u32, Open>,
}

fn out_of_turn() -> Failure {
    Failure::new("it got a job out of turn", SAME_BUILD_REMEDY)
}

impl Agent {
    /// Works until `tasks` is closed.
    pub fn work(tasks: &Receiver<Task>, relay: Arc<Relay>, interrupt: Interrupt) {
        let mut agent = Agent { relay, interrupt, rigs: BTreeMap::new() };
        let mut waits_for_others = None;
        loop {
            match tasks.recv_timeout(BEAT) {
                Ok(task) => {
                    waits_for_others = matches!(task.job, Job::Prepare(_)).then_some(task.rig);
                    agent.answer(task);
                }
                // The others may still be building, under a lock that only this rank can watch.
                Err(RecvTimeoutError::Timeout) => {
                    let open = waits_for_others.and_then(|rig| agent.rigs.get(&rig));
                    if let Some(Err(failure)) = open.map(|open| open.rig.check_lock()) {
                        agent.relay.send(Event::Report(Report::Trouble(failure)));
                        waits_for_others = None;
                    }
                }
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    }

    fn answer(&mut self, Task { rig, job, cue }: Task) {
        let (has_tallies, is_last) = (matches!(job, Job::Offer(_)), matches!(job, Job::Unmount));
        let outcome = match (job, self.rigs.get_mut(&rig)) {
            (Job::Open(opening), _) => self.open(rig, *opening),
            (Job::Unmount, _) => Ok(Answer::Nothing),
            (job, Some(open)) => open.carry_out(job, &cue, &self.relay),
            (_, None) => Err(out_of_turn()),
        };
        let calls = self.rigs.get(&rig).map(|open| open.rig.calls()).unwrap_or_default();
        if is_last {
            self.rigs.remove(&rig);
        }
        if has_tallies {
            self.relay.send(Event::Tally(Tally::End));
        }
        self.relay.send(Event::Report(Report::Done(outcome, calls.into_values().collect())));
    }

    fn open(&mut self, number: u32, opening: Opening) -> Result<Answer, Failure> {
        let Opening { setup, workload_toml, seat, cpus } = opening;
        let workload = Workload::from_toml(&workload_toml)?;
        // A rig takes the CPUs of the thread that opens it for the whole machine.
        let _on_its_share = Confined::to(&cpus);
        let mut rig =
            LocalRig::open(&setup, &workload, self.relay.clone(), self.interrupt.clone())?;
        rig.take_seat(seat);
        let facts = rig.facts().clone();
        self.rigs.insert(number, Open { rig, rank: seat.rank as usize, cpus, placement: None });
        Ok(Answer::Opened(facts))
    }
}

impl Open {
    fn carry_out(&mut self, job: Job, cue: &Cue, relay: &Relay) -> Result<Answer, Failure> {
        let _on_its_share = Confined::to(&self.cpus);
        match job {
            Job::Claim(pace) => self.rig.claim(pace)?,
            Job::Prepare(pace) => self.placement = Some(self.rig.prepare(pace)?),
            Job::Offer(load) => return self.offer(&load, cue, relay),
            Job::Clean => return self.rig.clean().map(Answer::Cleaned),
            Job::Close => self.rig.close(),
            Job::Open(_) | Job::Unmount => return Err(out_of_turn()),
        }
        Ok(Answer::Nothing)
    }

    fn offer(&mut self, load: &Load, cue: &Cue, relay: &Relay) -> Result<Answer, Failure> {
        let placement = self.placement.take().ok_or_else(out_of_turn)?;
        let mut seeds = rand_xoshiro::SplitMix64::seed_from_u64(load.seed);
        let seed = (0..=self.rank).fold(0, |_, _| seeds.next_u64());
        // With no CPU to spare, the rank at least disturbs no other's worker.
        let has_spare = !placement.other_cpus.is_empty();
        let other_cpus = if has_spare { &placement.other_cpus } else { &self.cpus };
        let ready = || relay.send(Event::Ready(other_cpus.clone()));
        let mut forwarder = Forwarder { relay, latency: Timing::default() };
        let load = Load { seed, ..*load };
        let mut end = self.rig.offer(&load, &placement, cue, &ready, &mut forwarder)?;
        if end.incidents.iter().any(|incident| incident.kind == IncidentKind::FolderLost) {
            relay.send(Event::Report(Report::CutShort));
        }
        end.ranks = vec![RankFacts {
            rank: self.rank,
            cpus: placement.cpus,
            connections: end.connections,
            files: end.files,
            seed,
            client: end.client.clone(),
            load_latency: forwarder.latency,
            ..RankFacts::default()
        }];
        Ok(Answer::Offered(Box::new(end)))
    }
}
