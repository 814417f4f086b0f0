//! The schedule, the in-flight table and the recorder. Makes no system call.
//!
//! One turn of a worker is: poll the link, [`Engine::receive`], [`Engine::send`], flush the link.

mod adapter;
mod addresses;
mod back_channel;
mod backoff;
mod caller;
mod catch_up;
mod codec;
mod contact;
mod data_servers;
mod farm;
mod inflight;
mod multiplexer;
mod nfs3_adapter;
pub mod nfs4;
mod receive;
mod recording;
mod round_robin;
mod routes;
mod schedule;
mod send;
mod spread;
mod timeouts;
mod waiting;

pub use adapter::Adapter;
pub use addresses::Addresses;
#[cfg(feature = "internals")]
pub use backoff::pause_ns;
pub use caller::Caller;
#[cfg(feature = "internals")]
pub use caller::{Added, Admission, Answered, Loss, Way, Whole};
pub use codec::{CALL_OVERHEAD_BYTES, Codec};
pub use contact::{Contact, LinkFault};
pub use multiplexer::Multiplexer;
#[cfg(feature = "internals")]
pub use nfs3_adapter::Nfs3;
pub use nfs3_adapter::Nfs3Caller;
pub use recording::batch::EndedCalls;
#[cfg(feature = "internals")]
pub use recording::batch::WorkerStatus;
pub use recording::{BatchQueues, Collector, Recorder};
pub use schedule::Lane;

use self::addresses::Place;
use self::back_channel::CallbackReply;
use self::caller::Transfer;
use self::catch_up::CatchUp;
use self::data_servers::DataServers;
use self::farm::Farm;
use self::inflight::{Flight, InFlight};
use self::recording::batch::Fate;
use self::routes::Routes;
use self::schedule::Schedule;
use self::spread::Spread;
use self::waiting::Waiting;
use crate::data::{Op, Pace, PerOp, Setup, Transport};
use crate::net::{Link, MOST_OWN_INBOXES, Pool};
use crate::proto::record::RecordReader;
use crate::workload::call::{CallError, ErrorKind};
use crate::workload::traffic::Quotas;

/// An open loop has room for this many seconds of calls in flight. A server that holds more is
/// saturated by any measure, and later calls wait their turn.
const IN_FLIGHT_S: f64 = 4.0;
/// Calls in flight after the load: enough to hide the round trip, and few enough for UDP.
const WIND_DOWN_DEPTH: usize = 64;
/// About as many of the smallest calls as fill one send.
const MOST_CALLS_PER_TURN: usize = 512;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub pace: Pace,
    pub lane: Lane,
    pub end_ns: u64,
    /// How long a call waits for its reply in all, and how long it may wait to be sent.
    pub timeout_ns: u64,
    /// How long a call goes on while the server asks to try later, with a whole timeout for each
    /// attempt. `None`: all attempts share one timeout, as they do in a load.
    pub busy_patience_ns: Option<u64>,
    /// How often a datagram, or a call whose connection has closed, is sent again within that time.
    pub retries: u8,
    /// Others may remove the objects that the calls name. Such a call is counted apart.
    pub expects_removals: bool,
    /// Until the load ends no call is given up, and none waits for a call of another kind.
    pub is_hard_mount: bool,
    pub seed: u64,
    /// Must differ from run to run, or the server would answer from its cache of old replies.
    pub first_xid: u32,
    /// How much of a reply the caller reads.
    pub reply_head_bytes: usize,
}

/// What an engine leaves beside its records.
pub struct EngineEnd<C> {
    pub caller: C,
    /// Calls put on the wire, retransmissions included.
    pub calls: PerOp<u64>,
    pub stray_replies: u64,
    pub next_xid: u32,
}

#[derive(Clone, Copy, Debug, Default)]
struct Connection {
    /// How often it has closed.
    epoch: u16,
    /// The next one to the same address, in a circle.
    next: u16,
    last_heard_ns: u64,
    down_since_ns: Option<u64>,
}

/// A call that has been chosen, but for which no connection had room.
#[derive(Clone, Copy, Debug)]
struct Held<T> {
    ticket: T,
    op: Op,
    place: Place,
    since_ns: u64,
}

/// A call on its way from the schedule to the link.
#[derive(Clone, Copy, Debug)]
struct Due<T> {
    ticket: T,
    op: Op,
    place: Place,
    due_ns: u64,
    lag_ns: u64,
}

impl<T> Due<T> {
    fn without_ticket(self) -> Due<()> {
        let Due { op, place, due_ns, lag_ns, .. } = self;
        Due { ticket: (), op, place, due_ns, lag_ns }
    }
}

/// How far the search for overdue calls has got.
#[derive(Clone, Copy, Debug, Default)]
struct TimeoutScan {
    /// `None` between rounds.
    cursor: Option<usize>,
    next_round_ns: u64,
    oldest_due_ns: u64,
    started_ns: u64,
}

impl TimeoutScan {
    fn next_work_ns(&self, now_ns: u64) -> u64 {
        if self.cursor.is_some() { now_ns } else { self.next_round_ns.max(now_ns) }
    }
}

pub struct Engine<C: Caller> {
    caller: C,
    recorder: Recorder,
    in_flight: InFlight<C::Ticket>,
    max_in_flight: usize,
    calls_per_turn: usize,
    /// `None` in a closed loop.
    schedule: Option<Schedule>,
    /// Shares out calls that are dropped from the schedule without ever being drawn.
    quotas: Quotas,
    held: Option<Held<C::Ticket>>,
    end_ns: u64,
    /// From this time on no reply is waited for.
    give_up_ns: u64,
    timeout_ns: u64,
    busy_patience_ns: Option<u64>,
    retries: u8,
    transport: Transport,
    connections: Vec<Connection>,
    readers: Vec<RecordReader>,
    reply_head_bytes: usize,
    /// For the readers that are in the middle of a reply.
    reply_heads: Pool,
    farm: Farm,
    data_servers: DataServers,
    callback_replies: Vec<CallbackReply>,
    next_connection: usize,
    spread: Spread,
    routes: Routes<C::Ticket>,
    waiting: Waiting,
    /// The last call that could not go was stopped by a limit of wbgen's own.
    is_at_own_limit: bool,
    expects_removals: bool,
    is_hard_mount: bool,
    contact: Contact,
    scan: TimeoutScan,
    /// Since when the server has been holding the next call back, if it is.
    blocked_since_ns: Option<u64>,
    /// How much of the next call's lateness is the server's doing.
    excused_ns: u64,
    turn_started_ns: u64,
    /// The length of the last turn, if the worker was absent in it, and otherwise 0.
    absence_ns: u64,
    turn_was_useful: bool,
    catch_up: CatchUp,
    last_send_error: i32,
    written_bytes: u64,
    calls: PerOp<u64>,
    stray_replies: u64,
}

impl<C: Caller> Engine<C> {
    /// Takes all the memory that the engine will need.
    pub fn new(
        settings: &Settings,
        mix: &PerOp<f64>,
        caller: C,
        recorder: Recorder,
        link: &dyn Link,
    ) -> Self {
        let Settings { lane, timeout_ns, .. } = *settings;
        let (schedule, max_in_flight, calls_per_turn) = match settings.pace {
            Pace::Open { rate, arrival } => {
                let held_s = IN_FLIGHT_S.min(timeout_ns as f64 / 1e9 * 2.0);
                let calls = (rate.per_s() * arrival.peak_factor() / f64::from(lane.count) * held_s)
                    as usize;
                let calls = calls.clamp(1024, Setup::MAX_IN_FLIGHT as usize * 7 / 8);
                (
                    Some(Schedule::new(rate, arrival, lane, settings.seed)),
                    calls,
                    MOST_CALLS_PER_TURN,
                )
            }
            Pace::Closed { depth } => {
                // Two batches on their way at once keep both sides working.
                let depth = lane.share_of(depth) as usize;
                (None, depth, (depth / 2).clamp(8, MOST_CALLS_PER_TURN))
            }
        };
        let (transport, connections) = (link.transport(), link.connections());
        let streams = if transport.is_stream() { connections } else { 0 };
        let depth = schedule.is_none().then_some(max_in_flight);
        let most_calls = max_in_flight.max(WIND_DOWN_DEPTH) + caller.most_added_calls();
        let mut reply_heads = Pool::new(settings.reply_head_bytes);
        reply_heads.stock(streams.min(MOST_OWN_INBOXES));
        let reads_some_per_turn = !transport.is_reliable() || streams > MOST_OWN_INBOXES;
        Engine {
            caller,
            recorder,
            in_flight: InFlight::new(most_calls, settings.first_xid),
            max_in_flight,
            calls_per_turn,
            schedule,
            quotas: Quotas::new(mix),
            held: None,
            end_ns: settings.end_ns,
            give_up_ns: u64::MAX,
            timeout_ns,
            busy_patience_ns: settings.busy_patience_ns,
            retries: settings.retries,
            transport,
            connections: (1..=connections)
                .map(|next| Connection {
                    next: (next % connections) as u16,
                    ..Connection::default()
                })
                .collect(),
            readers: (0..streams).map(|_| RecordReader::new(settings.reply_head_bytes)).collect(),
            reply_head_bytes: settings.reply_head_bytes,
            reply_heads,
            farm: Farm::default(),
            data_servers: DataServers::none(connections),
            callback_replies: Vec::with_capacity(back_channel::MOST_REPLIES),
            next_connection: 0,
            spread: Spread::none(),
            routes: Routes::none(),
            waiting: Waiting::new(most_calls),
            is_at_own_limit: false,
            expects_removals: settings.expects_removals,
            is_hard_mount: settings.is_hard_mount && !matches!(settings.pace, Pace::Closed { .. }),
            contact: Contact::default(),
            scan: TimeoutScan::default(),
            blocked_since_ns: None,
            excused_ns: 0,
            turn_started_ns: 0,
            absence_ns: 0,
            turn_was_useful: false,
            catch_up: CatchUp::new(depth, reads_some_per_turn),
            last_send_error: 0,
            written_bytes: 0,
            calls: PerOp::default(),
            stray_replies: 0,
        }
    }

    pub fn contact(&self) -> Contact {
        self.contact
    }

    pub fn caller_mut(&mut self) -> &mut C {
        &mut self.caller
    }

    /// No call is due from `end_ns` on, and none is waited for beyond `give_up_ns`.
    #[inline]
    pub fn end_by(&mut self, end_ns: u64, give_up_ns: u64) {
        self.end_ns = self.end_ns.min(end_ns);
        self.give_up_ns = self.give_up_ns.min(give_up_ns);
    }

    /// When the next call of the schedule is due, unless the load has ended by then.
    #[inline]
    fn next_due_ns(&self) -> Option<u64> {
        self.schedule.as_ref().map(Schedule::due_ns).filter(|&due_ns| due_ns < self.end_ns)
    }

    #[inline]
    fn waits_for_ever(&self, now_ns: u64) -> bool {
        self.is_hard_mount && now_ns < self.end_ns
    }

    /// Without the added ones.
    #[inline]
    fn calls_in_flight(&self) -> usize {
        self.in_flight.count() - if C::HAS_STATE { self.waiting.added_calls } else { 0 }
    }

    /// Those that have come off the schedule.
    #[inline]
    fn unended_calls(&self) -> usize {
        self.calls_in_flight() + self.routes.queued_calls
    }

    /// Whether the load is over and every call has ended.
    #[inline]
    pub fn is_done(&self, now_ns: u64) -> bool {
        now_ns >= self.end_ns
            && self.in_flight.count() + self.routes.queued_calls == 0
            && self.next_due_ns().is_none()
    }

    /// When the engine next has work if no reply comes. For callers that do not spin.
    pub fn next_work_ns(&self, now_ns: u64) -> u64 {
        if self.turn_was_useful {
            return now_ns;
        }
        let call_ns = self.next_due_ns().filter(|&due_ns| due_ns > now_ns);
        let end_ns = Some(self.end_ns).filter(|&end_ns| end_ns > now_ns);
        [call_ns, end_ns].into_iter().flatten().fold(self.scan.next_work_ns(now_ns), u64::min)
    }

    /// For callers that do not spin: this much of the time since the last turn was spent idle.
    #[cfg(feature = "internals")]
    pub fn slept(&mut self, for_ns: u64) {
        self.turn_started_ns += for_ns;
    }

    fn abandon_held(&mut self, now_ns: u64) {
        if let Some(held) = self.held.take() {
            self.caller.abandon(&held.ticket, CallError::NO_REPLY, now_ns);
        }
    }

    /// Call it once the load is done. With an `idle` recorder for what follows, it hands in the
    /// load's last records.
    pub fn end_load(&mut self, idle: Option<Recorder>, now_ns: u64) {
        self.abandon_held(now_ns);
        if let Some(idle) = idle {
            std::mem::replace(&mut self.recorder, idle).finish(now_ns);
        }
    }

    /// Goes on as a closed loop until the caller is done, for the calls that must follow a load.
    pub fn wind_down(&mut self) {
        (self.schedule, self.max_in_flight, self.end_ns) = (None, WIND_DOWN_DEPTH, u64::MAX);
        self.is_hard_mount = false;
        // The next turn has work.
        self.turn_was_useful = true;
    }

    /// Call it once the link has shut down, so that calls which never left are not counted.
    pub fn finish(mut self, link: &mut dyn Link, now_ns: u64) -> EngineEnd<C> {
        self.take_back_unsent(link, now_ns);
        self.abandon_held(now_ns);
        assert_eq!(self.in_flight.count() + self.routes.queued_calls, 0, "a call has not ended");
        assert_eq!(self.waiting.added_calls, 0, "an added call has not ended");
        self.recorder.finish(now_ns);
        let Engine { caller, calls, stray_replies, in_flight, .. } = self;
        EngineEnd { caller, calls, stray_replies, next_xid: in_flight.next_xid() }
    }

    #[inline(always)]
    fn record_end(
        &mut self,
        flight: &Flight<C::Ticket>,
        fate: Fate,
        transfer: Transfer,
        now_ns: u64,
    ) {
        let ended = EndedCalls {
            op: flight.op,
            place: flight.place,
            fate,
            calls: 1,
            latency_ns: now_ns - flight.due_ns,
            service_ns: now_ns - flight.sent_ns,
            lag_ns: flight.lag_ns,
            transfer,
            was_put_off: flight.standing.was_put_off(),
            retransmissions: flight.transmissions.saturating_sub(1),
        };
        if C::HAS_STATE && flight.standing.is_added() {
            self.added_ended(&{ *flight }, &{ ended }, now_ns);
        } else {
            self.routes.call_ended(flight.place, flight.op);
            self.farm.call_ended(flight.connection, &ended);
            self.recorder.ended(flight.due_ns, &ended);
        }
    }

    fn record_failure(&mut self, flight: &Flight<C::Ticket>, error: CallError, now_ns: u64) {
        if !flight.standing.is_added() {
            self.recorder.error(flight.due_ns, now_ns, flight.op, error.name);
        }
        let fate = match error.kind {
            ErrorKind::WrongData => Fate::Corrupt,
            _ if self.expects_removals && error.says_object_is_gone() => Fate::Vanished,
            kind => Fate::Failed { try_later: kind == ErrorKind::TryLater },
        };
        self.record_end(flight, fate, Transfer::NONE, now_ns);
    }

    /// `cause` is [`CallError::NO_REPLY`], or the error with which the server put the call off.
    fn give_up(&mut self, xid: u32, fate: Fate, cause: CallError, now_ns: u64) {
        if let Some(&flight) = self.in_flight.remove(xid) {
            match self.caller.abandon(&flight.ticket, cause, now_ns) {
                CallError::NO_REPLY => self.record_end(&flight, fate, Transfer::NONE, now_ns),
                error => self.record_failure(&flight, error, now_ns),
            }
        }
    }
}
