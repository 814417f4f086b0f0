//! The stages of a worker's life, and the turn that it takes in all of them.

use std::io;
use std::time::Duration;

use super::run_control::RunControl;
use crate::data::{FarmRecord, Grid, Pace, PerOp};
use crate::engine::nfs4::SessionFailure;
use crate::engine::{Addresses, BatchQueues, Caller, Contact, Engine, Lane, Recorder, Settings};
use crate::net::Link;
use crate::rig::interrupt::Interrupt;

/// How long set-up goes on while the server asks to try later. It outlasts a grace period.
pub const BUSY_PATIENCE: Duration = Duration::from_secs(120);
/// After an interrupt, calls in flight get this long to end.
pub const DRAIN_NS: u64 = 2_000_000_000;
/// A server that answers, but never lets go of its state, gets so many timeouts.
const LEAVING_TIMEOUTS: u64 = 6;
/// The calls that tidy up after an interrupt may need a session too.
const SESSION_AFTER_INTERRUPT_NS: u64 = 100_000_000;
const ONE_INTERVAL: Grid = Grid { interval_ns: u64::MAX / 4, anchor_ns: 0 };

/// In their order. A caller without state passes the first and `Leave` at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// It gets its client ids and sessions, on a clock of its own.
    Establish,
    /// It has taken all the memory for its load. The clock then starts again from 0.
    Ready,
    Load,
    /// For the other workers' loads to end. It serves its link meanwhile, since under AF_XDP that
    /// may get their replies.
    AwaitOthers,
    /// Of what the load has left unstable.
    Commit,
    /// It closes its files, and ends its sessions and client ids.
    Leave,
    Over,
}

/// A client of single calls spreads one life over several runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Span {
    Whole,
    /// It keeps its sessions and its link for the next call.
    WithoutLeaving,
    OnlyLeaving,
}

pub struct LifePlan<'a> {
    pub settings: Settings,
    /// The mix and the intervals of a load that is timed.
    pub recording: Option<(&'a PerOp<f64>, Grid)>,
    pub addresses: &'a Addresses,
    pub span: Span,
    /// For each call of [`Stage::Establish`], and of [`Stage::Leave`].
    pub establish_timeout: Duration,
    pub leave_timeout: Duration,
    pub control: &'a RunControl,
    pub interrupt: &'a Interrupt,
}

/// Why a life had no load.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoSession {
    Interrupted,
    Failed(SessionFailure),
    /// The server drops each one as soon as it is made.
    KeepsDropping,
}

pub struct LifeEnd<C> {
    pub caller: C,
    /// Those put on the wire, in all stages.
    pub calls: PerOp<u64>,
    pub stray_replies: u64,
    pub commit_ns: u64,
    pub farm: FarmRecord,
    pub no_session: Option<NoSession>,
    pub contact: Contact,
}

/// Call [`Life::turn`] until the stage [is over](Life::is_stage_over), then [`Life::next_stage`],
/// and at [`Stage::Over`] call [`Life::end`].
pub struct Life<'a, C: Caller> {
    engine: Engine<C>,
    plan: &'a LifePlan<'a>,
    stage: Stage,
    stage_began_ns: u64,
    /// Of the last turn.
    now_ns: u64,
    queues: Option<BatchQueues>,
    /// For the calls after the load. It is made before, so that no worker's load sees it allocated.
    idle_recorder: Option<Recorder>,
    establish_calls: PerOp<u64>,
    commit_ns: u64,
    farm: FarmRecord,
    no_session: Option<NoSession>,
}

impl<'a, C: Caller> Life<'a, C> {
    pub fn new(mut caller: C, link: &dyn Link, plan: &'a LifePlan<'a>) -> Self {
        caller.restart_clock();
        if caller.is_settled() && plan.span != Span::OnlyLeaving {
            return Life::ready(caller, link, plan, plan.settings.first_xid);
        }
        let (pace, recorder) = (Pace::Closed { depth: 1 }, Recorder::idle(ONE_INTERVAL));
        let settings = Settings { pace, lane: Lane::ONLY, ..plan.settings };
        let engine = Engine::new(&settings, &PerOp::default(), caller, recorder, link);
        let mut life = Life::at(Stage::Establish, engine.across(plan.addresses), plan);
        match plan.span {
            Span::OnlyLeaving => life.begin_leaving(),
            _ => life.engine.settle_state(plan.establish_timeout.as_nanos() as u64),
        }
        life
    }

    fn ready(caller: C, link: &dyn Link, plan: &'a LifePlan<'a>, first_xid: u32) -> Self {
        let no_mix = PerOp::default();
        let (mix, grid) = plan.recording.unwrap_or((&no_mix, ONE_INTERVAL));
        let (recorder, queues) =
            Recorder::across(grid, mix, &plan.addresses.with_data_servers_of(link));
        let engine =
            Engine::new(&Settings { first_xid, ..plan.settings }, mix, caller, recorder, link);
        Life {
            queues: plan.recording.map(|_| queues),
            idle_recorder: plan.recording.map(|_| Recorder::idle(grid)),
            ..Life::at(Stage::Ready, engine.across(plan.addresses).with_data_servers_of(link), plan)
        }
    }

    fn at(stage: Stage, engine: Engine<C>, plan: &'a LifePlan<'a>) -> Self {
        Life {
            engine,
            plan,
            stage,
            stage_began_ns: 0,
            now_ns: 0,
            queues: None,
            idle_recorder: None,
            establish_calls: PerOp::default(),
            commit_ns: 0,
            farm: FarmRecord::default(),
            no_session: None,
        }
    }

    pub fn stage(&self) -> Stage {
        self.stage
    }

    /// The collector's end of a timed load's records, from [`Stage::Ready`] on.
    pub fn take_queues(&mut self) -> Option<BatchQueues> {
        self.queues.take()
    }

    pub fn engine(&mut self) -> &mut Engine<C> {
        &mut self.engine
    }

    /// When the last turn was.
    pub fn now_ns(&self) -> u64 {
        self.now_ns
    }

    /// How long after the last turn the next has work, if no reply comes.
    #[inline]
    pub fn idle_ns(&self) -> u64 {
        self.engine.next_work_ns(self.now_ns) - self.now_ns
    }

    /// Takes in the replies, waiting up to `wait` for the first, and sends what is due.
    pub fn turn(
        &mut self,
        link: &mut dyn Link,
        wait: Duration,
        clock_ns: &dyn Fn() -> u64,
    ) -> io::Result<()> {
        link.poll(wait)?;
        self.now_ns = clock_ns();
        self.heed_limits();
        if self.engine.receive(link, self.now_ns) {
            // The time that the replies took is lag for the calls that wait.
            self.now_ns = clock_ns();
        }
        self.engine.send(link, self.now_ns);
        link.flush()
    }

    #[inline]
    fn heed_limits(&mut self) {
        let LifePlan { control, interrupt, leave_timeout, .. } = self.plan;
        let limit_ns = match self.stage {
            Stage::Load => return self.engine.end_by(control.end_ns(), control.give_up_ns()),
            Stage::Ready | Stage::AwaitOthers | Stage::Commit | Stage::Over => {
                return self.engine.end_by(control.give_up_ns(), control.give_up_ns());
            }
            Stage::Establish if interrupt.is_raised() => SESSION_AFTER_INTERRUPT_NS,
            Stage::Establish => BUSY_PATIENCE.as_nanos() as u64,
            Stage::Leave if interrupt.is_raised() => DRAIN_NS,
            Stage::Leave => leave_timeout.as_nanos() as u64 * LEAVING_TIMEOUTS,
        };
        self.engine.end_by(0, self.stage_began_ns + limit_ns);
    }

    #[inline]
    pub fn is_stage_over(&self) -> bool {
        match self.stage {
            Stage::Load | Stage::Commit => self.engine.is_done(self.now_ns),
            Stage::Establish | Stage::Leave => self.engine.has_settled(self.now_ns),
            Stage::AwaitOthers => self.plan.control.may_commit(),
            Stage::Ready | Stage::Over => true,
        }
    }

    pub fn next_stage(mut self, link: &mut dyn Link) -> Self {
        match self.stage {
            Stage::Establish => return self.end_establishing(link),
            Stage::Ready => self.enter(Stage::Load),
            Stage::Load => {
                self.farm.clients = self.engine.take_client_records();
                self.engine.end_load(self.idle_recorder.take(), self.now_ns);
                match self.engine.caller_mut().begin_final_commit() {
                    true => self.enter(Stage::AwaitOthers),
                    false if self.plan.span == Span::WithoutLeaving => self.enter(Stage::Over),
                    false => self.begin_leaving(),
                }
            }
            Stage::AwaitOthers => {
                self.engine.wind_down();
                self.enter(Stage::Commit);
            }
            Stage::Commit => {
                self.commit_ns = self.now_ns - self.stage_began_ns;
                self.begin_leaving();
            }
            Stage::Leave | Stage::Over => self.enter(Stage::Over),
        }
        self
    }

    fn enter(&mut self, stage: Stage) {
        (self.stage, self.stage_began_ns) = (stage, self.now_ns);
    }

    fn end_establishing(mut self, link: &mut dyn Link) -> Self {
        let caller = self.engine.caller_mut();
        let is_settled = caller.is_settled();
        self.no_session = match caller.take_failure() {
            None if is_settled => None,
            _ if self.plan.interrupt.is_raised() => Some(NoSession::Interrupted),
            failure => Some(failure.map_or(NoSession::KeepsDropping, NoSession::Failed)),
        };
        if self.no_session.is_some() {
            self.begin_leaving();
            return self;
        }
        let client_records = self.engine.take_client_records();
        let mut ending = self.engine.finish(link, self.now_ns);
        ending.caller.restart_clock();
        let mut life = Life::ready(ending.caller, link, self.plan, ending.next_xid);
        life.engine.continue_client_records(client_records);
        life.farm.sessions_s = self.now_ns as f64 / 1e9;
        Life { establish_calls: ending.calls, ..life }
    }

    fn begin_leaving(&mut self) {
        self.engine.caller_mut().leave();
        self.engine.settle_state(self.plan.leave_timeout.as_nanos() as u64);
        self.enter(Stage::Leave);
    }

    pub fn end(self, link: &mut dyn Link) -> io::Result<LifeEnd<C>> {
        if self.plan.span != Span::WithoutLeaving {
            link.shut_down()?;
        }
        let Life { engine, now_ns, establish_calls, commit_ns, farm, no_session, .. } = self;
        let contact = engine.contact();
        let ending = engine.finish(link, now_ns);
        Ok(LifeEnd {
            caller: ending.caller,
            calls: ending.calls.map(|op, calls| calls + establish_calls[op]),
            stray_replies: ending.stray_replies,
            commit_ns,
            farm,
            no_session,
            contact,
        })
    }
}
