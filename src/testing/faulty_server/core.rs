//! The misbehaving server without its sockets.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::compounds::Compounds;
use super::outline::{Outline, first_outcome};
use super::reshape::Reshaper;
use super::{Chance, ClientFaults, Faults};
use crate::data::{Op, PerOp};
use crate::proto::nfs3::{self, Call, Reply, Status, put_failure};
use crate::proto::nfs4;
use crate::proto::rpc::{self, CallHeader, Caller, Credential, Program, Refusal, Request};
use crate::proto::xdr::{Reader, padded};
use crate::server::{Core, CoreOptions, Peer, QuotaUse, Terms};

const CALLBACKS: Program = Program { number: 0x4000_0000, version: 1 };

/// One message for the client.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Delivery {
    pub message: Vec<u8>,
    pub delay: Duration,
    /// On TCP, the connection closes half-way through it.
    pub cut: bool,
}

pub struct FaultyCore {
    pub faults: Faults,
    pub last_call_ns: u64,
    /// The one that the calls come to.
    pub node: u32,
    /// Since a test last took it.
    pub recalls: u64,
    pub(super) core: Arc<Core>,
    pub(super) root: Vec<u8>,
    pub(super) fileids_elsewhere: HashSet<u64>,
    calls: PerOp<u64>,
    /// By uid, or all under `None`.
    quota_use: HashMap<Option<u32>, QuotaUse>,
    /// Of the call at hand.
    is_beyond_quota: bool,
    compounds: Compounds,
    replies_by_xid: HashMap<(IpAddr, u32), Vec<u8>>,
    running_until_ns: HashMap<(SocketAddr, u32), u64>,
    random: Xoshiro256PlusPlus,
}

fn success(xid: u32, results: &[u8]) -> Vec<u8> {
    let mut reply = Vec::new();
    rpc::put_success(&mut reply, xid);
    reply.extend_from_slice(results);
    reply
}

impl FaultyCore {
    pub fn new(options: CoreOptions, faults: Faults, seed: u64) -> FaultyCore {
        FaultyCore::around(Arc::new(Core::new(options)), faults, seed)
    }

    pub(super) fn around(core: Arc<Core>, faults: Faults, seed: u64) -> FaultyCore {
        FaultyCore {
            faults,
            last_call_ns: 0,
            node: 0,
            recalls: 0,
            root: core.root_handle(),
            core,
            fileids_elsewhere: HashSet::new(),
            calls: PerOp::default(),
            quota_use: HashMap::new(),
            is_beyond_quota: false,
            compounds: Compounds::default(),
            replies_by_xid: HashMap::new(),
            running_until_ns: HashMap::new(),
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    /// The server within, which sees only the calls that are run.
    pub fn core(&self) -> &Arc<Core> {
        &self.core
    }

    /// Every NFS call that came, be it run, refused or lost. A COMPOUND counts under its purpose.
    pub fn calls(&self) -> PerOp<u64> {
        self.calls
    }

    /// What clients of version 4 have done against the protocol. See also [`Core::census`].
    pub fn client_faults(&self) -> ClientFaults {
        self.compounds.client_faults(&self.core)
    }

    /// What the client gets for one whole RPC message.
    pub fn answer(&mut self, now_ns: u64, peer: Peer, call: &[u8]) -> Vec<Delivery> {
        let mut args = Reader::new(call);
        let Ok(request) = Request::read(&mut args) else { return Vec::new() };
        let outline = Outline::of(&request, args);
        let op = match request.program {
            nfs3::PROGRAM => Op::from_procedure(request.procedure),
            nfs4::PROGRAM if request.procedure == Op::Null as u32 => Some(Op::Null),
            _ => outline.map(|outline| outline.purpose),
        };
        let Some(op) = op else {
            let message = self.reply(now_ns, peer, &request, args, call);
            return vec![Delivery { message, delay: Duration::ZERO, cut: false }];
        };
        self.calls[op] += 1;
        self.last_call_ns = now_ns;
        let turn = outline.and_then(|outline| outline.turn);
        if let Some(turn) = turn {
            self.compounds.referee.see_call(turn, now_ns);
        }
        let sender = (peer.address, request.xid);
        let is_running = self.running_until_ns.get(&sender).is_some_and(|&end_ns| now_ns < end_ns);
        if is_running || self.strikes(self.faults.lose_call) {
            return Vec::new();
        }
        let quota = self.faults.quota.filter(|_| !matches!(op, Op::Null | Op::Session));
        let user = request.caller().ok().filter(|_| self.faults.is_quota_per_user).map(|it| it.uid);
        let admit = |quota| self.quota_use.entry(user).or_default().admit(&quota, now_ns);
        let start_ns = quota.map_or(Some(now_ns), admit);
        self.is_beyond_quota = start_ns.is_none();
        let key = (self.faults.replay_by_xid && outline.is_none())
            .then_some((peer.address.ip(), request.xid));
        let old = key.and_then(|key| self.replies_by_xid.get(&key)).cloned();
        let reply = old.unwrap_or_else(|| self.reply(now_ns, peer, &request, args, call));
        self.replies_by_xid.extend(key.map(|key| (key, reply.clone())));
        let (outcome, mut deliveries) =
            (turn.and_then(|_| first_outcome(&reply)), self.deliver(reply));
        for delivery in &mut deliveries {
            delivery.delay += Duration::from_nanos(start_ns.map_or(0, |it| it - now_ns));
        }
        if let Some(turn) = turn {
            // A copy under another xid names the slot too, and so frees one that was given up.
            let delay = deliveries.iter().filter(|it| !it.cut).map(|it| it.delay).min();
            let leaves_at_ns = delay.map(|delay| now_ns + delay.as_nanos() as u64);
            self.compounds.referee.see_reply(turn, outcome, leaves_at_ns);
        }
        if self.faults.drop_copies_of_running_calls
            && let Some(Delivery { delay, .. }) = deliveries.last()
        {
            self.running_until_ns.entry(sender).or_insert(now_ns + delay.as_nanos() as u64);
        }
        if let Some(turn) = turn.filter(|_| self.strikes(self.faults.recall_layout))
            && let Some(args) = self.core.recall_layout(turn.session)
        {
            self.recalls += 1;
            let header = header_of(CALLBACKS, 1, self.recalls as u32, Caller { uid: 0, gid: 0 });
            let message = [header, args].concat();
            deliveries.push(Delivery { message, delay: Duration::ZERO, cut: false });
        }
        deliveries
    }

    fn strikes(&mut self, chance: Chance) -> bool {
        chance > 0.0 && self.random.random_bool(chance)
    }

    fn reply(
        &mut self,
        now_ns: u64,
        peer: Peer,
        request: &Request<'_>,
        mut args: Reader<'_>,
        whole_call: &[u8],
    ) -> Vec<u8> {
        let mut reply = Vec::new();
        let is_cut = !peer.transport.is_reliable()
            && self.faults.max_datagram_bytes.is_some_and(|most| whole_call.len() > most);
        let refusal = self.faults.refusal(peer, request);
        if let Some(refusal) = refusal.or(is_cut.then_some(Refusal::GarbageArguments)) {
            refusal.put(&mut reply, request.xid);
            return reply;
        }
        let root = self.reshaper().outer(&self.root);
        if let Some(results) = self.faults.side_results(peer, request, args, &root) {
            return success(request.xid, &results);
        }
        if let (Some(outline), Ok(caller)) = (Outline::of(request, args), request.caller()) {
            let caller = self.faults.squashed(caller);
            let header = header_of(nfs4::PROGRAM, nfs4::COMPOUND, request.xid, caller);
            let inner = (request.caller() != Ok(caller)).then(|| [&header, args.rest()].concat());
            return self.run_compound(
                now_ns,
                peer,
                caller,
                &outline,
                inner.as_deref().unwrap_or(whole_call),
            );
        }
        if request.program == nfs3::PROGRAM
            && let Some(op) = Op::from_procedure(request.procedure).filter(|&op| op != Op::Null)
            && let (Ok(caller), Ok(call)) = (request.caller(), Call::read(op, &mut args))
        {
            let caller = self.faults.squashed(caller);
            return self.run(now_ns, peer, request.xid, caller, call, args.rest()).unwrap_or_else(
                |status| {
                    put_failure(&mut reply, op, status);
                    success(request.xid, &reply)
                },
            );
        }
        self.core.answer(now_ns, peer, whole_call, &mut reply);
        reply
    }

    fn reshaper(&self) -> Reshaper<'_> {
        let FaultyCore { faults, root, fileids_elsewhere, calls, .. } = self;
        let changes = calls.iter().filter(|(op, _)| op.changes_names());
        let changes = faults.stale_listing.map(|_| changes.map(|(_, count)| count).sum());
        Reshaper { faults, root, fileids_elsewhere, verifier: changes.or(faults.cookie_verifier) }
    }

    fn run(
        &mut self,
        now_ns: u64,
        peer: Peer,
        xid: u32,
        caller: Caller,
        call: Call<'_>,
        data: &[u8],
    ) -> Result<Vec<u8>, Status> {
        let op = call.op();
        self.faults.permission(peer, caller, op)?;
        self.draw_error(op)?;
        let mut inner = [header(xid, caller, op), self.reshaper().args(call)?].concat();
        if op == Op::Write {
            put_data(&mut inner, data);
        }
        let mut reply = Vec::new();
        self.core.batch(now_ns).on_node(self.node).answer(peer, Reader::new(&inner), &mut reply);
        let reshaped = decode(op, &reply).and_then(|reply| self.reshaper().results(call, reply));
        let Some(mut results) = reshaped else { return Ok(reply) };
        if let Some(Reply::Read { bytes, .. }) = decode(op, &reply) {
            let data_bytes = padded(bytes as usize);
            let start = results.len() - data_bytes;
            results[start..].copy_from_slice(&reply[reply.len() - data_bytes..]);
        }
        Ok(success(xid, &results))
    }

    fn draw_error(&mut self, op: Op) -> Result<(), Status> {
        if self.is_beyond_quota {
            return Err(Status::JUKEBOX);
        }
        let mut rules = self.faults.errors.iter().filter(|rule| rule.ops.contains(&op));
        rules.find(|rule| self.random.random_bool(rule.chance)).map_or(Ok(()), |it| Err(it.status))
    }

    fn run_compound(
        &mut self,
        now_ns: u64,
        peer: Peer,
        caller: Caller,
        outline: &Outline,
        call: &[u8],
    ) -> Vec<u8> {
        let error = match outline.purpose {
            op if self.faults.unavailable.contains(&op) => Err(Status::NOTSUPP),
            // Linux gives anyone a session, and asks who it is only at an export.
            Op::Session => self.draw_error(Op::Session),
            op => self.faults.permission(peer, caller, op).and_then(|()| self.draw_error(op)),
        };
        let error = error.err().map(|status| nfs4::Status(status.0));
        let FaultyCore { core, faults, compounds, random, .. } = self;
        compounds.catch_up(core, faults, now_ns);
        let failure = compounds.strike(core, faults, (peer.address, outline), now_ns, random);
        let failure =
            failure.or(faults.failing_operation.filter(|_| now_ns >= faults.failing_from_ns));
        let failure = failure.or(error.and_then(|status| Some((outline.culprit(status)?, status))));
        let (terms, mut reply) = (Terms { failure, ..compounds.terms(faults, now_ns) }, Vec::new());
        core.batch(now_ns).on_node(self.node).on_terms(&terms).answer(
            peer,
            Reader::new(call),
            &mut reply,
        );
        reply
    }

    fn deliver(&mut self, mut reply: Vec<u8>) -> Vec<Delivery> {
        /// The xid, and the word that says that this is a reply.
        const KEPT_BYTES: usize = 8;
        let mut messages = Vec::new();
        if self.strikes(self.faults.unknown_reply) {
            let mut stray = reply.clone();
            stray[0] ^= 0x80;
            messages.push(stray);
        }
        if self.strikes(self.faults.truncate_reply) {
            reply.truncate(self.random.random_range(KEPT_BYTES..reply.len() / 2));
        }
        if self.strikes(self.faults.garbage_reply) {
            self.random.fill(&mut reply[KEPT_BYTES..]);
        }
        if self.strikes(self.faults.duplicate_reply) {
            messages.push(reply.clone());
        }
        if !self.strikes(self.faults.lose_reply) {
            messages.push(reply);
        }
        let mut deliver = |message| Delivery {
            message,
            delay: self.faults.delay * u32::from(self.strikes(self.faults.delay_reply)),
            cut: self.strikes(self.faults.cut_connection),
        };
        messages.into_iter().map(&mut deliver).collect()
    }
}

/// Fills the room that a WRITE has for its data, which may have been cut short.
fn put_data(call: &mut [u8], data: &[u8]) {
    let mut args = Reader::new(call);
    if Request::read(&mut args).is_ok()
        && let Ok(Call::Write { bytes, .. }) = Call::read(Op::Write, &mut args)
        && let Some(data) = data.get(..bytes as usize)
    {
        let start = call.len() - args.rest().len();
        call[start..][..data.len()].copy_from_slice(data);
    }
}

pub(super) fn header(xid: u32, caller: Caller, op: Op) -> Vec<u8> {
    header_of(nfs3::PROGRAM, op as u32, xid, caller)
}

fn header_of(program: Program, procedure: u32, xid: u32, Caller { uid, gid }: Caller) -> Vec<u8> {
    let credential = Credential::Sys { machine_name: Vec::new(), uid, gid, groups: Vec::new() };
    let mut header = Vec::new();
    CallHeader::new(program, &credential).put(&mut header, xid, procedure);
    header
}

/// `None` unless the call succeeded.
pub(super) fn decode(op: Op, reply: &[u8]) -> Option<Reply<'_>> {
    let mut reader = Reader::new(reply);
    rpc::reply_xid(&mut reader).ok()?;
    Reply::read(op, reader).ok()
}
