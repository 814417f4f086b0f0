//! Passing what the workers record to the observer, and ending the load when it says so.

use crate::data::{Flow, Grid, IncidentKind, Observer, TrialEnd, WallTime};
use crate::engine::{BatchQueues, Collector};
use crate::rig::life::RunControl;
use crate::workload::journal::Scribe;

/// Time for every worker to hear of a start or an end before it comes.
pub const NOTICE_NS: u64 = 5_000_000;

/// It takes the time as an argument, so the simulation runs it too.
pub struct Supervisor<'a> {
    collector: Collector,
    grid: Grid,
    control: &'a RunControl,
    observer: &'a mut dyn Observer,
    scribe: Option<&'a Scribe>,
    next_progress_ns: u64,
    left_calls_behind: bool,
}

#[derive(Default)]
pub struct TrialOutcome {
    pub end: TrialEnd,
    /// The server may still be working on some calls, and a late copy of one may change the file
    /// set behind the workers' backs.
    pub left_calls_behind: bool,
}

impl TrialOutcome {
    /// With a new verifier the server may have forgotten what was not committed, in any file.
    pub fn may_have_lost_writes(&self) -> bool {
        self.end.incidents.has(IncidentKind::VerifierChanged)
    }
}

impl<'a> Supervisor<'a> {
    pub fn new(
        grid: Grid,
        inlets: Vec<BatchQueues>,
        control: &'a RunControl,
        observer: &'a mut dyn Observer,
    ) -> Self {
        let (collector, next_progress_ns) = (Collector::new(grid, inlets), grid.interval_ns);
        Supervisor {
            collector,
            grid,
            control,
            observer,
            scribe: None,
            next_progress_ns,
            left_calls_behind: false,
        }
    }

    pub fn with_journal(self, scribe: Option<&'a Scribe>) -> Self {
        Supervisor { scribe, ..self }
    }

    pub fn started(&mut self, at: WallTime) {
        self.observer.started(at);
    }

    /// [`Supervisor::poll`] does this too. Call it often for as long as any worker commits.
    pub fn keep_journal(&mut self) {
        if let Some(frames) = self.scribe.map(Scribe::take).filter(|it| !it.is_empty()) {
            self.observer.journal(frames);
        }
    }

    /// Call it often while any worker runs. Says whether the workers had sent anything.
    pub fn poll(&mut self, clock_ns: impl Fn() -> u64) -> bool {
        self.keep_journal();
        let has_data = self.collector.collect();
        let mut wants_stop = self.pass_intervals() == Flow::Stop;
        let now_ns = clock_ns();
        if now_ns >= self.next_progress_ns {
            self.next_progress_ns = now_ns + self.grid.interval_ns;
            wants_stop |= self.observer.progress(&self.collector.progress(now_ns)) == Flow::Stop;
        }
        if wants_stop {
            // The clock is read again, since the observer may have taken long.
            let last_interval = self.grid.index_at(clock_ns() + NOTICE_NS);
            self.control.end_by(self.grid.start_ns(last_interval + 1), u64::MAX);
        }
        has_data
    }

    /// Whether every call of the load has ended, on all workers.
    pub fn is_load_over(&self) -> bool {
        self.collector.has_everything()
    }

    /// Call it once the load is over. Of the trial's end it fills in the incidents.
    pub fn finish(&mut self) -> TrialOutcome {
        self.collector.collect();
        self.pass_intervals();
        let end = TrialEnd { incidents: self.collector.take_incidents(), ..TrialEnd::default() };
        TrialOutcome { end, left_calls_behind: self.left_calls_behind }
    }

    fn pass_intervals(&mut self) -> Flow {
        let mut flow = Flow::Continue;
        while let Some(interval) = self.collector.next_interval(self.control.end_ns()) {
            self.left_calls_behind |=
                interval.ops.values().any(|op| op.counts.timed_out + op.counts.retransmitted > 0);
            if self.observer.interval(interval) == Flow::Stop {
                flow = Flow::Stop;
            }
        }
        flow
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::{Interval, Occurrence, PerOp, Progress};
    use crate::engine::Recorder;

    struct Unconcerned;

    impl Observer for Unconcerned {
        fn interval(&mut self, _: Interval) -> Flow {
            Flow::Continue
        }

        fn progress(&mut self, _: &Progress) -> Flow {
            Flow::Continue
        }
    }

    #[test]
    fn a_restart_casts_doubt_on_the_writes_however_many_incidents_came_before_it() {
        const S: u64 = 1_000_000_000;
        let grid = Grid { interval_ns: 1000 * S, anchor_ns: 0 };
        let (mut recorder, queues) = Recorder::new(grid, &PerOp::default());
        for at_s in 0..500 {
            recorder.happened(at_s * S, Occurrence::ConnectionLost { os_error: 0 });
        }
        recorder.happened(500 * S, Occurrence::VerifierChanged { to: 2 });
        recorder.finish(1000 * S);
        let (control, mut observer) = (RunControl::new(1000 * S), Unconcerned);
        let outcome = Supervisor::new(grid, vec![queues], &control, &mut observer).finish();
        assert!(outcome.may_have_lost_writes());
    }
}
