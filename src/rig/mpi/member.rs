//! A rank's main thread: passes orders to its agent, and reports and stats to the others.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::agent::{Agent, Event, EventSender, Task};
use super::assignment::Host;
use super::clock_sync::Clock;
use super::endpoint::{Endpoint, HEARTBEAT, PAUSE, PeerRules, Stopwatch, greeting};
use super::merge_tree::{Merger, TreeNode};
use super::message::{Job, Message, Order, Report, Stats};
use crate::data::{Failure, rank_name};
use crate::net::mpi::Comm;
use crate::rig::interrupt::Interrupt;
use crate::rig::life::RunControl;
use crate::sys::cores::Confined;

/// While clocks are compared, no worker runs, and a long sleep would widen the bounds.
pub const SHORT_PAUSE: Duration = Duration::from_micros(10);
const ALERT_AFTER_PING: Duration = Duration::from_millis(10);

/// Works as a rank other than 0 until the leader is done. `signal` is this process's own.
pub fn follow(comm: Box<dyn Comm>, rules: PeerRules, signal: &Interrupt) -> Result<(), Lost> {
    let (mut endpoint, host) = (Endpoint::new(comm), Host::this());
    endpoint.comm.send(0, greeting(rules.version, &host));
    match Member::new(&*endpoint.comm).and_then(|member| member.serve(&mut endpoint, rules, signal))
    {
        Ok(()) => {
            endpoint.comm.finalize();
            Ok(())
        }
        Err(failure) => {
            let failure = failure.of(&rank_name(endpoint.comm.rank(), &host.name));
            Err(Lost { failure, _comm: endpoint.comm })
        }
    }
}

/// A failure that the leader cannot be told of. Show it first: dropping this ends every rank.
pub struct Lost {
    pub failure: Failure,
    _comm: Box<dyn Comm>,
}

struct OpenJob {
    control: Arc<RunControl>,
    /// The leader hears of the job's end only after its last stats have gone up the tree.
    owes_stats: bool,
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
    sender: Arc<EventSender>,
    events: Receiver<Event>,
    tasks: Sender<Task>,
    agent: JoinHandle<()>,
}

impl Member {
    pub fn new(comm: &dyn Comm) -> Result<Member, Failure> {
        let TreeNode { parent, children } = TreeNode::of(comm.rank(), comm.ranks());
        let ((tasks, inbox), (to_main, events)) = (mpsc::channel(), mpsc::channel());
        let sender = Arc::new(EventSender { events: to_main, step: None.into() });
        let abort = Interrupt::default();
        let (line, interrupt) = (sender.clone(), abort.clone());
        let agent = thread::Builder::new().name("wbgen-agent".into());
        let agent = agent.spawn(move || Agent::work(&inbox, line, interrupt)).map_err(|error| {
            Failure::new(format!("cannot start a thread: {error}"), "Raise `ulimit -u`.")
        })?;
        let (clock, merger) = (Clock::new(), Merger::new(comm.rank(), &children));
        let (job, pinged) = (None, None);
        Ok(Member { clock, parent, merger, job, pinged, abort, sender, events, tasks, agent })
    }

    fn serve(
        mut self,
        endpoint: &mut Endpoint,
        rules: PeerRules,
        signal: &Interrupt,
    ) -> Result<(), Failure> {
        let mut silence = Stopwatch::new();
        loop {
            while let Some((from, message)) = endpoint.receive()? {
                match message {
                    Message::Shutdown => return self.retire(),
                    Message::Order(order) => {
                        silence = Stopwatch::new();
                        self.obey(order, endpoint);
                    }
                    Message::Stats(stats) => self.take(from, stats),
                    Message::Report(_) | Message::Merged(_) => {}
                }
            }
            if signal.take() {
                endpoint.send(0, Message::Report(Report::Interrupted));
            }
            self.tick(endpoint)?;
            if silence.tick() > rules.max_silence && self.job.is_some() {
                return Err(Failure::new(
                    format!("rank 0 has been silent for {} s", rules.max_silence.as_secs()),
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
        self.job.iter().for_each(|job| job.control.abort());
    }

    pub fn obey(&mut self, order: Order, endpoint: &mut Endpoint) {
        let control = self.job.as_ref().map(|job| &job.control);
        match (order, control) {
            (Order::Job(rig, job), _) => self.begin(rig, job),
            (Order::Ping, _) => {
                endpoint.send(0, Message::Report(Report::Pong { clock_ns: self.clock.now_ns() }));
                self.pinged = Some(Instant::now());
            }
            (Order::Start { zero_ns }, Some(control)) => {
                _ = control.start.set(self.clock.instant(zero_ns))
            }
            (Order::EndBy { end_ns, give_up_ns }, Some(control)) => {
                control.end_by(end_ns, give_up_ns)
            }
            (Order::Abort, Some(_)) => self.give_up(),
            (Order::Heartbeat, _) | (_, None) => {}
        }
    }

    fn begin(&mut self, rig: u32, job: Job) {
        let end_ns = if let Job::Offer(load) = &job { Some(load.end_ns) } else { None };
        let control = Arc::new(RunControl::new(end_ns.unwrap_or(u64::MAX)));
        self.abort.take();
        *self.sender.step() = None;
        self.pinged = None;
        _ = self.tasks.send(Task { rig, job, control: control.clone(), clock: self.clock });
        self.job = Some(OpenJob {
            control,
            owes_stats: end_ns.is_some(),
            done: None,
            beaten: Instant::now(),
            off_the_workers_cores: None,
        });
    }

    pub fn take(&mut self, from: usize, stats: Stats) {
        self.merger.push(from, stats);
    }

    /// Sends whatever is due.
    pub fn tick(&mut self, endpoint: &mut Endpoint) -> Result<(), Failure> {
        while let Ok(event) = self.events.try_recv() {
            match (event, &mut self.job) {
                (Event::Stats(stats), _) => self.merger.push(endpoint.comm.rank(), stats),
                (Event::Ready(cpus), Some(job)) => {
                    job.off_the_workers_cores = Confined::to(&cpus);
                    endpoint.send(0, Message::Report(Report::Ready));
                }
                (Event::Report(done @ Report::Done(..)), Some(job)) => {
                    // The others must hear of a failure now, since their stats are awaited.
                    if let (Report::Done(Err(failure), _), true) = (&done, job.owes_stats) {
                        endpoint.send(0, Message::Report(Report::Trouble(failure.clone())));
                    }
                    job.done = Some(done);
                }
                (Event::Report(report), _) => endpoint.send(0, Message::Report(report)),
                (Event::Ready(_), None) => {}
            }
        }
        while let Some(stats) = self.merger.pop() {
            if let (Stats::End, Some(job)) = (&stats, &mut self.job) {
                job.owes_stats = false;
            }
            match self.parent {
                Some(parent) => endpoint.send(parent, Message::Stats(stats)),
                None => endpoint.send(0, Message::Merged(stats)),
            }
        }
        let is_over = |job: &mut OpenJob| job.done.is_some() && !job.owes_stats;
        if let Some(done) = self.job.take_if(is_over).and_then(|job| job.done) {
            endpoint.send(0, Message::Report(Report::Heartbeat(self.sender.step().take())));
            endpoint.send(0, Message::Report(done));
        }
        if let Some(job) = self.job.as_mut().filter(|job| job.beaten.elapsed() >= HEARTBEAT) {
            job.beaten = Instant::now();
            endpoint.send(0, Message::Report(Report::Heartbeat(self.sender.step().clone())));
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
