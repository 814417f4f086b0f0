//! The misbehaving server without its sockets.

use std::collections::{HashMap, HashSet};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::reshape::Reshaper;
use super::{Chance, Faults};
use crate::data::{Op, PerOp, Transport};
use crate::proto::nfs3::{self, Call, Reply, Status, put_failure};
use crate::proto::rpc::{self, CallHeader, Caller, Credential, Refusal, Request};
use crate::proto::xdr::Reader;
use crate::server::{Core, CoreOptions, Peer};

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
    pub(super) core: Arc<Core>,
    pub(super) root: Vec<u8>,
    pub(super) fileids_elsewhere: HashSet<u64>,
    calls: PerOp<u64>,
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
            root: core.root_handle(),
            core,
            fileids_elsewhere: HashSet::new(),
            calls: PerOp::default(),
            replies_by_xid: HashMap::new(),
            running_until_ns: HashMap::new(),
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    /// The server within, which sees only the calls that are run.
    pub fn core(&self) -> &Arc<Core> {
        &self.core
    }

    /// Every NFS call that came, be it run, refused or lost.
    pub fn calls(&self) -> PerOp<u64> {
        self.calls
    }

    /// What the client gets for one whole RPC message.
    pub fn answer(&mut self, now_ns: u64, peer: Peer, call: &[u8]) -> Vec<Delivery> {
        let mut args = Reader::new(call);
        let Ok(request) = Request::read(&mut args) else { return Vec::new() };
        let op = Op::from_procedure(request.procedure).filter(|_| request.program == nfs3::PROGRAM);
        let Some(op) = op else {
            let message = self.reply(now_ns, peer, &request, args, call);
            return vec![Delivery { message, delay: Duration::ZERO, cut: false }];
        };
        self.calls[op] += 1;
        self.last_call_ns = now_ns;
        let sender = (peer.address, request.xid);
        let is_running = self.running_until_ns.get(&sender).is_some_and(|&end_ns| now_ns < end_ns);
        if is_running || self.strikes(self.faults.lose_call) {
            return Vec::new();
        }
        let key = self.faults.replay_by_xid.then_some((peer.address.ip(), request.xid));
        let old = key.and_then(|key| self.replies_by_xid.get(&key)).cloned();
        let reply = old.unwrap_or_else(|| self.reply(now_ns, peer, &request, args, call));
        self.replies_by_xid.extend(key.map(|key| (key, reply.clone())));
        let deliveries = self.deliver(reply);
        if self.faults.drop_copies_of_running_calls
            && let Some(Delivery { delay, .. }) = deliveries.last()
        {
            self.running_until_ns.entry(sender).or_insert(now_ns + delay.as_nanos() as u64);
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
        let is_cut = peer.transport == Transport::Udp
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
        if request.program == nfs3::PROGRAM
            && let Some(op) = Op::from_procedure(request.procedure).filter(|&op| op != Op::Null)
            && let (Ok(caller), Ok(call)) = (request.caller(), Call::read(op, &mut args))
        {
            let caller = self.faults.squashed(caller);
            return self.run(now_ns, peer, request.xid, caller, call).unwrap_or_else(|status| {
                put_failure(&mut reply, op, status);
                success(request.xid, &reply)
            });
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
    ) -> Result<Vec<u8>, Status> {
        let op = call.op();
        self.faults.permission(peer, caller, op)?;
        let mut rules = self.faults.errors.iter().filter(|rule| rule.ops.contains(&op));
        if let Some(rule) = rules.find(|rule| self.random.random_bool(rule.chance)) {
            return Err(rule.status);
        }
        let inner = [header(xid, caller, op), self.reshaper().args(call)?].concat();
        let mut reply = Vec::new();
        self.core.answer(now_ns, peer, &inner, &mut reply);
        let reshaped = decode(op, &reply).and_then(|reply| self.reshaper().results(call, reply));
        Ok(reshaped.map_or(reply, |results| success(xid, &results)))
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

pub(super) fn header(xid: u32, Caller { uid, gid }: Caller, op: Op) -> Vec<u8> {
    let credential = Credential::Sys { machine_name: Vec::new(), uid, gid, groups: Vec::new() };
    let mut header = Vec::new();
    CallHeader::new(nfs3::PROGRAM, &credential).put(&mut header, xid, op as u32);
    header
}

/// `None` unless the call succeeded.
pub(super) fn decode(op: Op, reply: &[u8]) -> Option<Reply<'_>> {
    let mut reader = Reader::new(reply);
    rpc::reply_xid(&mut reader).ok()?;
    Reply::read(op, reader).ok()
}
