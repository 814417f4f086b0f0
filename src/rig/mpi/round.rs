//! One job on several ranks, from giving it out until all have answered.

use std::thread;
use std::time::{Duration, Instant, SystemTime};

use super::clock_sync::Offset;
use super::endpoint::{HEARTBEAT, PAUSE};
use super::leader::{Incoming, Leader};
use super::merge_tree::Merger;
use super::message::{Answer, Order, Report, Stats};
use super::progress::Steps;
use crate::data::{Failure, Flow, Grid, Observer, WireCounts};
use crate::rig::interrupt::Interrupt;
use crate::rig::notifier::Notifier;

/// Time for every rank to hear of the start, and of an early end, before it comes.
const START_NOTICE_NS: u64 = 100_000_000;
const END_NOTICE_NS: u64 = 20_000_000;
/// After an interrupt, calls in flight get this long. mpirun kills a second after its SIGTERM.
const DRAIN_NS: u64 = 300_000_000;

/// What a round has more when its job is to offer a load.
pub struct TrialRun<'a> {
    pub grid: Grid,
    pub offsets: &'a [Offset],
    /// One for each load. Several get their stats from every rank, and not from the tree.
    pub observers: Vec<&'a mut dyn Observer>,
}

pub struct Round<'a, 'c> {
    leader: &'a mut Leader,
    notifier: &'a dyn Notifier,
    interrupt: &'a Interrupt,
    calls: &'a mut [WireCounts],
    trial: Option<TrialRun<'c>>,
    answers: Vec<Option<Answer>>,
    failure: Option<Failure>,
    steps: Steps,
    /// One for each of several loads.
    mergers: Vec<Merger>,
    ready: usize,
    /// The load's start, on rank 0's clock.
    zero_ns: Option<u64>,
    /// When calls are given up, once an early end has been ordered.
    give_up_ns: Option<u64>,
}

impl<'a, 'c> Round<'a, 'c> {
    /// `calls` are each rank's, and are kept up to date.
    pub fn new(
        leader: &'a mut Leader,
        notifier: &'a dyn Notifier,
        interrupt: &'a Interrupt,
        calls: &'a mut [WireCounts],
        trial: Option<TrialRun<'c>>,
    ) -> Self {
        let others = Vec::from_iter(1..calls.len());
        Round {
            mergers: trial
                .iter()
                .flat_map(|it| &it.observers)
                .map(|_| Merger::new(0, &others))
                .collect(),
            answers: calls.iter().map(|_| None).collect(),
            steps: Steps::new(calls.len()),
            leader,
            notifier,
            interrupt,
            calls,
            trial,
            failure: None,
            ready: 0,
            zero_ns: None,
            give_up_ns: None,
        }
    }

    /// Returns the answers in the order of the ranks, or the first failure. A job that only winds
    /// down goes on through an interrupt.
    pub fn finish(mut self, is_winding_down: bool) -> Result<Vec<Answer>, Failure> {
        let listened = self.listen(is_winding_down);
        self.steps.end(self.notifier);
        match self.failure.or(listened.err()) {
            Some(failure) => Err(failure),
            None => Ok(self.answers.into_iter().flatten().collect()),
        }
    }

    fn listen(&mut self, is_winding_down: bool) -> Result<(), Failure> {
        let mut shown = Instant::now();
        while self.leader.awaits_any() {
            match self.leader.poll()? {
                Some(Incoming::Report(rank, report)) => self.hear(rank, report),
                Some(Incoming::Stats(stats)) => self.observe(0, stats),
                None => thread::sleep(PAUSE),
            }
            if std::mem::take(&mut self.leader.was_signalled) && !is_winding_down {
                self.interrupt.raise();
            }
            match self.zero_ns {
                _ if is_winding_down || !self.interrupt.is_raised() => {}
                Some(_) => self.end_early(true),
                None => self.fail(Failure::Interrupted),
            }
            if shown.elapsed() >= HEARTBEAT / 4 {
                shown = Instant::now();
                self.steps.show(self.notifier);
            }
        }
        Ok(())
    }

    fn hear(&mut self, rank: usize, report: Report) {
        match report {
            Report::Done(outcome, calls) => {
                self.calls[rank].values_mut().zip(calls).for_each(|(ours, theirs)| *ours = theirs);
                match outcome {
                    Ok(answer) => self.answers[rank] = Some(answer),
                    Err(failure) => self.fail(failure.of(&self.leader.name(rank))),
                }
            }
            Report::Trouble(failure) => self.fail(failure.of(&self.leader.name(rank))),
            Report::Ready => {
                self.ready += 1;
                if self.ready == self.leader.ranks() && self.failure.is_none() {
                    self.start();
                }
            }
            Report::Journal(frames) => {
                if let Some(trial) = &mut self.trial {
                    trial.observers[0].journal(frames);
                }
            }
            Report::OfTenant(at, stats) => {
                if let Some(merger) = self.mergers.get_mut(at) {
                    merger.push(rank, *stats);
                }
                while let Some(merged) = self.mergers.get_mut(at).and_then(Merger::pop) {
                    self.observe(at, merged);
                }
            }
            Report::CutShort => self.end_early(true),
            Report::Heartbeat(step) => self.steps.by_rank[rank] = step,
            Report::Notice(text) => {
                let named = format!("{}: {text}", self.leader.name(rank));
                if self.leader.notices_given.insert(text) {
                    self.notifier.notice(&named);
                }
            }
            Report::Pong { .. } | Report::Interrupted => {}
        }
    }

    fn fail(&mut self, failure: Failure) {
        if self.failure.is_none() {
            self.failure = Some(failure);
            self.leader.tell_all(|| Order::Abort);
        }
    }

    fn start(&mut self) {
        let Some(TrialRun { offsets, observers, .. }) = &mut self.trial else { return };
        let started = SystemTime::now() + Duration::from_nanos(START_NOTICE_NS);
        observers.iter_mut().for_each(|observer| observer.started(started.into()));
        let zero_ns = *self.zero_ns.insert(self.leader.clock().now_ns() + START_NOTICE_NS);
        for (rank, offset) in offsets.iter().enumerate() {
            self.leader.tell(rank, Order::Start { zero_ns: offset.theirs_ns(zero_ns) });
        }
    }

    fn observe(&mut self, load: usize, stats: Stats) {
        let flow = match (stats, &mut self.trial) {
            (Stats::Interval(interval), Some(trial)) => trial.observers[load].interval(interval),
            (Stats::Progress(progress), Some(trial)) => trial.observers[load].progress(&progress),
            _ => Flow::Continue,
        };
        if flow == Flow::Stop && self.mergers.len() == 1 {
            self.end_early(false);
        }
    }

    /// Always at a boundary, so that the last interval is the same on a rank that hears too late.
    fn end_early(&mut self, is_urgent: bool) {
        let (Some(zero_ns), Some(TrialRun { grid, .. })) = (self.zero_ns, &self.trial) else {
            return;
        };
        let soon_ns = (self.leader.clock().now_ns() + END_NOTICE_NS).saturating_sub(zero_ns);
        let end_ns = grid.start_ns(grid.index_at(soon_ns) + 1);
        let give_up_ns = if is_urgent { end_ns + DRAIN_NS } else { u64::MAX };
        if self.give_up_ns.is_none_or(|ordered_ns| give_up_ns < ordered_ns) {
            self.give_up_ns = Some(give_up_ns);
            self.leader.tell_all(|| Order::EndBy { end_ns, give_up_ns });
        }
    }
}
