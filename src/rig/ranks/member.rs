//! A rank's main thread: passes orders to its agent, and reports and tallies to the others.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::agent::{Agent, Event, Relay, Task};
use super::clocks::Clock;
use super::mailbox::{BEAT, Mailbox, PAUSE, Terms, Vigil, greeting};
use super::merger::{Family, Merger};
use super::message::{Job, Message, Order, Report, Tally};
use super::seating::Host;
use crate::data::{Failure, rank_name};
use crate::net::post::Post;
use crate::rig::Interrupt;
use crate::rig::worker::Cue;
use crate::sys::cores::Confined;

/// While clocks are compared, no worker runs, and a long sleep would widen the bounds.
pub const SHORT_PAUSE: Duration = Duration::from_micros(10);
const ALERT_AFTER_PING: Duration = Duration::from_millis(10);

/// Works as a rank other than 0 until the leader is done. `signal` is this process's own.
pub fn follow(post: Box<dyn Post>, terms: Terms, signal: &Interrupt) -> Result<(), Lost> {
    let (mut mailbox, host) = (Mailbox::new(post), Host::this());
    mailbox.post.send(0, greeting(terms.version, &host));
    match Member::new(&*mailbox.post).and_then(|member| member.serve(&mut mailbox, terms, signal)) {
        Ok(()) => {
            mailbox.post.leave();
            Ok(())
        }
        Err(failure) => {
            let failure = failure.of(&rank_name(mailbox.post.rank(), &host.name));
            Err(Lost { failure, _post: mailbox.post })
        }
    }
}

/// A failure that the leader cannot be told of. Show it first: dropping this ends every rank.
pub struct Lost {
    pub failure: Failure,
    _post: Box<dyn Post>,
}

struct OpenJob {
    cue: Arc<Cue>,
    /// The leader hears of the job's end only after its last tally has gone up the tree.
    owes_tallies: bool,
    done: Option<Report>,
    beaten: Instant,
    off_the_workers_cores: Option<Confined>,
}

pub struct Member {
    pub clock: Clock,
    parent: Option<usize>,
    merger: Merger,
    job: Option<OpenJob>,
    pinged: Option<Instant>,
    abort: Interrupt,
    relay: Arc<Relay>,
    events: Receiver<Event>,
    tasks: Sender<Task>,
    agent: JoinHandle<()>,
}

impl Member {
    pub fn new(post: &dyn Post) -> Result<Member, Failure> {
        let Family { parent, children } = Family::of(post.rank(), post.ranks());
        let ((tasks, inbox), (sender, events)) = (mpsc::channel(), mpsc::channel());
        let relay = Arc::new(Relay { events: sender, step: None.into() });
        let abort = Interrupt::default();
        let (line, interrupt) = (relay.clone(), abort.clone());
        let agent = thread::Builder::new().name("wbgen-agent".into());
        let agent = agent.spawn(move || Agent::work(&inbox, line, interrupt)).map_err(|error| {
            Failure::new(format!("cannot start a thread: {error}"), "Raise `ulimit -u`.")
        })?;
        let (clock, merger) = (Clock::new(), Merger::new(post.rank(), &children));
        let (job, pinged) = (None, None);
        Ok(Member { clock, parent, merger, job, pinged, abort, relay, events, tasks, agent })
    }

    fn serve(
        mut self,
        mailbox: &mut Mailbox,
        terms: Terms,
        signal: &Interrupt,
    ) -> Result<(), Failure> {
        let mut silence = Vigil::new();
        loop {
            while let Some((from, message)) = mailbox.receive()? {
                match message {
                    Message::Dismissal => return self.retire(),
                    Message::Order(order) => {
                        silence = Vigil::new();
                        self.obey(order, mailbox);
                    }
                    Message::Tally(tally) => self.take(from, tally),
                    Message::Report(_) | Message::Merged(_) => {}
                }
            }
            if signal.take() {
                mailbox.send(0, Message::Report(Report::Interrupted));
            }
            self.tick(mailbox)?;
            if silence.tick() > terms.max_silence && self.job.is_some() {
                return Err(Failure::new(
                    format!("rank 0 has been silent for {} s", terms.max_silence.as_secs()),
                    "See whether it was killed, and carry on with --resume.",
                ));
            }
            let is_alert = self.pinged.is_some_and(|at| at.elapsed() < ALERT_AFTER_PING);
            thread::sleep(if is_alert { SHORT_PAUSE } else { PAUSE });
        }
    }

    /// Lets the agent unmount what is still open.
    pub fn retire(mut self) -> Result<(), Failure> {
        self.give_up();
        drop(self.tasks);
        self.agent.join().map_err(|_| crashed())
    }

    fn give_up(&mut self) {
        self.abort.raise();
        self.job.iter().for_each(|job| job.cue.abort());
    }

    pub fn obey(&mut self, order: Order, mailbox: &mut Mailbox) {
        let cue = self.job.as_ref().map(|job| &job.cue);
        match (order, cue) {
            (Order::Job(rig, job), _) => self.begin(rig, job),
            (Order::Ping, _) => {
                mailbox.send(0, Message::Report(Report::Pong { clock_ns: self.clock.now_ns() }));
                self.pinged = Some(Instant::now());
            }
            (Order::Start { zero_ns }, Some(cue)) => _ = cue.start.set(self.clock.instant(zero_ns)),
            (Order::EndBy { end_ns, give_up_ns }, Some(cue)) => cue.end_by(end_ns, give_up_ns),
            (Order::Abort, Some(_)) => self.give_up(),
            (Order::Beat, _) | (_, None) => {}
        }
    }

    fn begin(&mut self, rig: u32, job: Job) {
        let end_ns = if let Job::Offer(load) = &job { Some(load.end_ns) } else { None };
        let cue = Arc::new(Cue::new(end_ns.unwrap_or(0)));
        self.abort.take();
        *self.relay.step() = None;
        self.pinged = None;
        _ = self.tasks.send(Task { rig, job, cue: cue.clone() });
        self.job = Some(OpenJob {
            cue,
            owes_tallies: end_ns.is_some(),
            done: None,
            beaten: Instant::now(),
            off_the_workers_cores: None,
        });
    }

    pub fn take(&mut self, from: usize, tally: Tally) {
        self.merger.push(from, tally);
    }

    /// Sends whatever is due.
    pub fn tick(&mut self, mailbox: &mut Mailbox) -> Result<(), Failure> {
        while let Ok(event) = self.events.try_recv() {
            match (event, &mut self.job) {
                (Event::Tally(tally), _) => self.merger.push(mailbox.post.rank(), tally),
                (Event::Ready(cpus), Some(job)) => {
                    job.off_the_workers_cores = Confined::to(&cpus);
                    mailbox.send(0, Message::Report(Report::Ready));
                }
                (Event::Report(done @ Report::Done(..)), Some(job)) => {
                    // The others must hear of a failure now, since their tallies are awaited.
                    if let (Report::Done(Err(failure), _), true) = (&done, job.owes_tallies) {
                        mailbox.send(0, Message::Report(Report::Trouble(failure.clone())));
                    }
                    job.done = Some(done);
                }
                (Event::Report(report), _) => mailbox.send(0, Message::Report(report)),
                (Event::Ready(_), None) => {}
            }
        }
        while let Some(tally) = self.merger.pop() {
            if let (Tally::End, Some(job)) = (&tally, &mut self.job) {
                job.owes_tallies = false;
            }
            match self.parent {
                Some(parent) => mailbox.send(parent, Message::Tally(tally)),
                None => mailbox.send(0, Message::Merged(tally)),
            }
        }
        let is_over = |job: &mut OpenJob| job.done.is_some() && !job.owes_tallies;
        if let Some(done) = self.job.take_if(is_over).and_then(|job| job.done) {
            mailbox.send(0, Message::Report(Report::Beat(self.relay.step().take())));
            mailbox.send(0, Message::Report(done));
        }
        if let Some(job) = self.job.as_mut().filter(|job| job.beaten.elapsed() >= BEAT) {
            job.beaten = Instant::now();
            mailbox.send(0, Message::Report(Report::Beat(self.relay.step().clone())));
        }
        if self.agent.is_finished() { Err(crashed()) } else { Ok(()) }
    }
}

fn crashed() -> Failure {
    Failure::new(
        "one of wbgen's threads has crashed",
        "This is a fault in wbgen; please report it.",
    )
}
