//! Rank 0's side: gives out jobs, waits for them, and compares the clocks.

use std::collections::BTreeSet;
use std::thread;
use std::time::{Duration, Instant};

use super::assignment::Host;
use super::clock_sync::{Clock, Offset};
use super::endpoint::{Endpoint, HEARTBEAT, PAUSE, PeerRules, Stopwatch, read_greeting};
use super::member::{Member, SHORT_PAUSE};
use super::message::{Message, Order, Report, Stats};
use crate::data::{Failure, rank_name};
use crate::net::mpi::Comm;

/// Few enough that a round trip does not wait behind the others.
const CLOCKS_AT_ONCE: usize = 8;
const ROUND_TRIPS: usize = 16;

pub enum Incoming {
    Report(usize, Report),
    Stats(Stats),
}

pub struct Leader {
    pub(super) hosts: Vec<Host>,
    pub(super) rigs_opened: u32,
    pub(super) notices_given: BTreeSet<String>,
    /// A rank got a signal while nobody looked.
    pub(super) was_signalled: bool,
    endpoint: Endpoint,
    member: Member,
    stopwatch: Stopwatch,
    max_silence: Duration,
    /// For each rank that owes an answer, when on the stopwatch it was last heard.
    awaited: Vec<Option<Duration>>,
    beaten: Instant,
    /// Why the ranks can no longer work together.
    breakdown: Option<Failure>,
}

impl Leader {
    /// Waits for every rank's greeting. If one will not do, all are dismissed.
    pub fn gather(mut comm: Box<dyn Comm>, rules: PeerRules) -> Result<Leader, Failure> {
        let mut greetings = vec![None; comm.ranks()];
        greetings[0] = Some(Ok(Host::this()));
        let mut was_signalled = false;
        while greetings.iter().any(Option::is_none) {
            match comm.receive() {
                // After its greeting, a rank speaks unasked of nothing else.
                Some((rank, _)) if greetings[rank].is_some() => was_signalled = true,
                Some((rank, bytes)) => {
                    greetings[rank] = Some(read_greeting(rank, &bytes, rules.version))
                }
                None => thread::sleep(PAUSE),
            }
        }
        let hosts = greetings.into_iter().flatten().collect::<Result<Vec<Host>, _>>();
        match hosts.and_then(|hosts| Ok((hosts, Member::new(&*comm)?))) {
            Ok((hosts, member)) => Ok(Leader {
                awaited: vec![None; hosts.len()],
                hosts,
                rigs_opened: 0,
                notices_given: BTreeSet::new(),
                was_signalled,
                endpoint: Endpoint::new(comm),
                member,
                stopwatch: Stopwatch::new(),
                max_silence: rules.max_silence,
                beaten: Instant::now(),
                breakdown: None,
            }),
            Err(failure) => {
                shut_down_all(comm);
                Err(failure)
            }
        }
    }

    /// Lets the other ranks go. After a breakdown it has the launcher end them, and this one too.
    pub fn dismiss(self) {
        if self.member.retire().is_ok() && self.breakdown.is_none() {
            shut_down_all(self.endpoint.comm);
        }
    }

    pub fn ranks(&self) -> usize {
        self.hosts.len()
    }

    pub(super) fn name(&self, rank: usize) -> String {
        rank_name(rank, &self.hosts[rank].name)
    }

    pub(super) fn clock(&self) -> Clock {
        self.member.clock
    }

    pub(super) fn tell(&mut self, rank: usize, order: Order) {
        if let Order::Job(..) | Order::Ping = order {
            self.awaited[rank] = Some(self.stopwatch.tick());
        }
        if self.breakdown.is_none() {
            self.endpoint.send(rank, Message::Order(order));
        }
    }

    pub(super) fn tell_all(&mut self, order: impl Fn() -> Order) {
        (0..self.ranks()).for_each(|rank| self.tell(rank, order()));
    }

    pub(super) fn awaits_any(&self) -> bool {
        self.awaited.iter().any(Option::is_some)
    }

    /// Does rank 0's own share of the work, and returns what has come in. Never waits.
    pub(super) fn poll(&mut self) -> Result<Option<Incoming>, Failure> {
        let incoming = self.breakdown.clone().map_or_else(|| self.next_incoming(), Err);
        incoming.inspect_err(|failure| self.breakdown = Some(failure.clone()))
    }

    fn next_incoming(&mut self) -> Result<Option<Incoming>, Failure> {
        loop {
            self.member.tick(&mut self.endpoint).map_err(|failure| failure.of(&self.name(0)))?;
            let Some((from, message)) = self.endpoint.receive()? else { break };
            self.awaited[from] = self.awaited[from].map(|_| self.stopwatch.listened);
            match message {
                Message::Order(order) => self.member.obey(order, &mut self.endpoint),
                Message::Stats(stats) => self.member.take(from, stats),
                Message::Merged(stats) => return Ok(Some(Incoming::Stats(stats))),
                Message::Report(Report::Interrupted) => self.was_signalled = true,
                Message::Report(report) => {
                    if let Report::Done(..) | Report::Pong { .. } = report {
                        self.awaited[from] = None;
                    }
                    return Ok(Some(Incoming::Report(from, report)));
                }
                Message::Shutdown => {}
            }
        }
        self.keep_in_touch().map(|()| None)
    }

    fn keep_in_touch(&mut self) -> Result<(), Failure> {
        let listened = self.stopwatch.tick();
        if self.beaten.elapsed() < HEARTBEAT {
            return Ok(());
        }
        self.beaten = Instant::now();
        for rank in 1..self.ranks() {
            match self.awaited[rank] {
                Some(heard) if listened - heard > self.max_silence => {
                    return Err(Failure::new(
                        format!(
                            "{} has been silent for {} s",
                            self.name(rank),
                            self.max_silence.as_secs()
                        ),
                        "See whether it was killed or its host is down, and carry on with --resume.",
                    ));
                }
                Some(_) => self.tell(rank, Order::Heartbeat),
                None => {}
            }
        }
        Ok(())
    }

    /// How far each rank's clock is ahead of rank 0's. Call it while no job is open.
    pub(super) fn compare_clocks(&mut self) -> Result<Vec<Offset>, Failure> {
        let (clock, ranks) = (self.clock(), self.ranks());
        let mut offsets = vec![Offset::UNKNOWN; ranks];
        offsets[0] = Offset::NONE;
        let (mut asked_ns, mut trips) = (vec![0; ranks], vec![0; ranks]);
        let mut unasked = 1..ranks;
        let mut due: Vec<usize> = unasked.by_ref().take(CLOCKS_AT_ONCE).collect();
        while !due.is_empty() || self.awaits_any() {
            for rank in due.drain(..) {
                asked_ns[rank] = clock.now_ns();
                self.tell(rank, Order::Ping);
            }
            match self.poll()? {
                Some(Incoming::Report(rank, Report::Pong { clock_ns })) => {
                    offsets[rank].narrow(asked_ns[rank], clock_ns, clock.now_ns());
                    trips[rank] += 1;
                    due.extend(if trips[rank] < ROUND_TRIPS { Some(rank) } else { unasked.next() });
                }
                // A lock that is lost by now ends the trial at its start.
                Some(_) => {}
                None => thread::sleep(SHORT_PAUSE),
            }
        }
        Ok(offsets)
    }
}

fn shut_down_all(mut comm: Box<dyn Comm>) {
    (1..comm.ranks()).for_each(|rank| comm.send(rank, Message::Shutdown.encode()));
    comm.finalize();
}
