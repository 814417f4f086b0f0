//! Rank 0's side: gives out jobs, waits for them, and compares the clocks.

use std::collections::BTreeSet;
use std::thread;
use std::time::{Duration, Instant};

use super::clocks::{Clock, Offset};
use super::mailbox::{BEAT, Mailbox, PAUSE, Terms, Vigil, read_greeting};
use super::member::{Member, SHORT_PAUSE};
use super::message::{Message, Order, Report, Tally};
use super::seating::Host;
use crate::data::{Failure, rank_name};
use crate::net::post::Post;

/// Few enough that a round trip does not wait behind the others.
const CLOCKS_AT_ONCE: usize = 8;
const ROUND_TRIPS: usize = 16;

pub enum News {
    Report(usize, Report),
    Tally(Tally),
}

pub struct Leader {
    pub(super) hosts: Vec<Host>,
    pub(super) rigs_opened: u32,
    pub(super) notices_given: BTreeSet<String>,
    /// A rank got a signal while nobody looked.
    pub(super) was_signalled: bool,
    mailbox: Mailbox,
    member: Member,
    vigil: Vigil,
    max_silence: Duration,
    /// For each rank that owes an answer, when on the vigil it was last heard.
    awaited: Vec<Option<Duration>>,
    beaten: Instant,
    /// Why the ranks can no longer work together.
    breakdown: Option<Failure>,
}

impl Leader {
    /// Waits for every rank's greeting. If one will not do, all are dismissed.
    pub fn gather(mut post: Box<dyn Post>, terms: Terms) -> Result<Leader, Failure> {
        let mut greetings = vec![None; post.ranks()];
        greetings[0] = Some(Ok(Host::this()));
        let mut was_signalled = false;
        while greetings.iter().any(Option::is_none) {
            match post.receive() {
                // After its greeting, a rank speaks unasked of nothing else.
                Some((rank, _)) if greetings[rank].is_some() => was_signalled = true,
                Some((rank, bytes)) => {
                    greetings[rank] = Some(read_greeting(rank, &bytes, terms.version))
                }
                None => thread::sleep(PAUSE),
            }
        }
        let hosts = greetings.into_iter().flatten().collect::<Result<Vec<Host>, _>>();
        match hosts.and_then(|hosts| Ok((hosts, Member::new(&*post)?))) {
            Ok((hosts, member)) => Ok(Leader {
                awaited: vec![None; hosts.len()],
                hosts,
                rigs_opened: 0,
                notices_given: BTreeSet::new(),
                was_signalled,
                mailbox: Mailbox::new(post),
                member,
                vigil: Vigil::new(),
                max_silence: terms.max_silence,
                beaten: Instant::now(),
                breakdown: None,
            }),
            Err(failure) => {
                dismiss_all(post);
                Err(failure)
            }
        }
    }

    /// Lets the other ranks go. After a breakdown it has the launcher end them, and this one too.
    pub fn dismiss(self) {
        if self.member.retire().is_ok() && self.breakdown.is_none() {
            dismiss_all(self.mailbox.post);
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
            self.awaited[rank] = Some(self.vigil.tick());
        }
        if self.breakdown.is_none() {
            self.mailbox.send(rank, Message::Order(order));
        }
    }

    pub(super) fn tell_all(&mut self, order: impl Fn() -> Order) {
        (0..self.ranks()).for_each(|rank| self.tell(rank, order()));
    }

    pub(super) fn awaits_any(&self) -> bool {
        self.awaited.iter().any(Option::is_some)
    }

    /// Does rank 0's own share of the work, and returns news if there is any. Never waits.
    pub(super) fn poll(&mut self) -> Result<Option<News>, Failure> {
        let news = self.breakdown.clone().map_or_else(|| self.next_news(), Err);
        news.inspect_err(|failure| self.breakdown = Some(failure.clone()))
    }

    fn next_news(&mut self) -> Result<Option<News>, Failure> {
        loop {
            self.member.tick(&mut self.mailbox).map_err(|failure| failure.of(&self.name(0)))?;
            let Some((from, message)) = self.mailbox.receive()? else { break };
            self.awaited[from] = self.awaited[from].map(|_| self.vigil.listened);
            match message {
                Message::Order(order) => self.member.obey(order, &mut self.mailbox),
                Message::Tally(tally) => self.member.take(from, tally),
                Message::Merged(tally) => return Ok(Some(News::Tally(tally))),
                Message::Report(Report::Interrupted) => self.was_signalled = true,
                Message::Report(report) => {
                    if let Report::Done(..) | Report::Pong { .. } = report {
                        self.awaited[from] = None;
                    }
                    return Ok(Some(News::Report(from, report)));
                }
                Message::Dismissal => {}
            }
        }
        self.keep_in_touch().map(|()| None)
    }

    fn keep_in_touch(&mut self) -> Result<(), Failure> {
        let listened = self.vigil.tick();
        if self.beaten.elapsed() < BEAT {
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
                Some(_) => self.tell(rank, Order::Beat),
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
                Some(News::Report(rank, Report::Pong { clock_ns })) => {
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

fn dismiss_all(mut post: Box<dyn Post>) {
    (1..post.ranks()).for_each(|rank| post.send(rank, Message::Dismissal.encode()));
    post.leave();
}
