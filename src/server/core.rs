//! The server without its sockets: a call goes in, and its reply comes out.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard};

use super::fs::{FileSystem, NodeId, Time};
use super::procedures::{Answer, changes_something};
use super::replay::{Key, ReplayCache};
use super::side_programs;
use crate::data::{Op, PerOp, Transport};
use crate::proto::nfs3::{self, Call, put_failure};
use crate::proto::rpc::{self, Caller, Refusal, Request};
use crate::proto::xdr::{Put, Reader};
use crate::proto::{mount, portmap};

const MAX_TCP_TRANSFER_BYTES: u32 = 1 << 20;
const MAX_UDP_TRANSFER_BYTES: u32 = 32 << 10;
const POISONED: &str = "another thread of the server has panicked";

#[derive(Clone, Copy, Debug)]
pub struct CoreOptions {
    /// Files, directories and the like. One more gets NFS3ERR_NOSPC.
    pub max_objects: u64,
    /// Goes into every handle, and is the write verifier.
    pub instance: u64,
    /// What the portmapper tells clients.
    pub address: SocketAddr,
    /// The root's times, since the Unix epoch.
    pub born_ns: u64,
}

impl Default for CoreOptions {
    fn default() -> CoreOptions {
        let address = (Ipv4Addr::LOCALHOST, 2049).into();
        CoreOptions { max_objects: 1 << 24, instance: 1, address, born_ns: 0 }
    }
}

/// Where a call came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    pub address: SocketAddr,
    pub transport: Transport,
}

struct State {
    fs: FileSystem,
    replays: ReplayCache,
    write_verifier: u64,
}

#[cfg(feature = "internals")]
type Reporter = Box<dyn Fn(Peer, &Call<'_>) + Send + Sync>;

/// Threads share one. Those that only look at the file system run side by side.
pub struct Core {
    state: RwLock<State>,
    address: SocketAddr,
    calls: PerOp<AtomicU64>,
    #[cfg(feature = "internals")]
    reporter: std::sync::OnceLock<Reporter>,
}

fn wire_time(ns: u64) -> Time {
    ((ns / 1_000_000_000) << 32) | (ns % 1_000_000_000)
}

impl Core {
    pub fn new(options: CoreOptions) -> Core {
        let fs = FileSystem::new(options.max_objects, options.instance, wire_time(options.born_ns));
        let state = State { fs, replays: ReplayCache::new(), write_verifier: options.instance };
        Core {
            state: RwLock::new(state),
            address: options.address,
            calls: PerOp::default(),
            #[cfg(feature = "internals")]
            reporter: std::sync::OnceLock::new(),
        }
    }

    /// For calls that arrived together, at `now_ns` since the Unix epoch. A batch holds the lock
    /// on the file system from its first call on, so drop it before any system call.
    pub fn batch(&self, now_ns: u64) -> Batch<'_> {
        let (now, calls) = (wire_time(now_ns), PerOp::default());
        Batch { core: self, now, node: 0, shared: None, exclusive: None, calls }
    }

    /// The well-formed NFS calls of all finished batches, duplicates included.
    pub fn calls(&self) -> PerOp<u64> {
        PerOp::from_fn(|op| self.calls[op].load(Ordering::Relaxed))
    }
}

#[cfg(feature = "internals")]
impl Core {
    /// A batch of one call, which has no record mark.
    pub fn answer(&self, now_ns: u64, peer: Peer, call: &[u8], out: &mut Vec<u8>) -> bool {
        self.batch(now_ns).answer(peer, Reader::new(call), out)
    }

    /// Every name under the root, sorted by path.
    pub fn walk(&self) -> Vec<super::Found> {
        self.state.read().expect(POISONED).fs.walk()
    }

    pub fn root_handle(&self) -> Vec<u8> {
        self.state.read().expect(POISONED).fs.handle(NodeId::ROOT).to_vec()
    }

    /// Shows `reporter` each NFS call before it runs. It must not call into the core.
    pub fn watch(&self, reporter: impl Fn(Peer, &Call<'_>) + Send + Sync + 'static) {
        assert!(self.reporter.set(Box::new(reporter)).is_ok(), "a core takes one reporter");
    }

    /// As after a crash: the files stay, the duplicate request cache goes, the verifier changes.
    pub fn reboot(&self) {
        let mut state = self.state.write().expect(POISONED);
        state.replays = ReplayCache::new();
        state.write_verifier = state.write_verifier.wrapping_add(1);
    }
}

pub struct Batch<'a> {
    core: &'a Core,
    now: Time,
    node: u32,
    shared: Option<RwLockReadGuard<'a, State>>,
    exclusive: Option<RwLockWriteGuard<'a, State>>,
    calls: PerOp<u64>,
}

impl Batch<'_> {
    /// Each node of a cluster has a write verifier of its own.
    pub fn on_node(mut self, node: u32) -> Self {
        self.node = node;
        self
    }

    /// Appends the reply to one RPC message, or returns false if the message is no call.
    #[inline]
    pub fn answer(&mut self, peer: Peer, mut message: Reader<'_>, out: &mut Vec<u8>) -> bool {
        let Ok(request) = Request::read(&mut message) else { return false };
        let start = out.len();
        rpc::put_success(out, request.xid);
        if let Err(refusal) = self.dispatch(peer, &request, message, out) {
            out.truncate(start);
            refusal.put(out, request.xid);
        }
        true
    }

    #[inline]
    fn dispatch(
        &mut self,
        peer: Peer,
        request: &Request<'_>,
        args: Reader<'_>,
        out: &mut Vec<u8>,
    ) -> Result<(), Refusal> {
        let (caller, program) = (request.caller()?, request.program.number);
        if program == nfs3::PROGRAM.number {
            self.nfs(peer, request, caller, args, out)
        } else if program == mount::PROGRAM.number {
            side_programs::mount(request, args, &self.state().fs.handle(NodeId::ROOT), out)
        } else if program == portmap::PORTMAP.number {
            side_programs::portmap(request, args, self.core.address, out)
        } else {
            Err(Refusal::ProgramUnavailable)
        }
    }

    #[inline]
    fn nfs(
        &mut self,
        peer: Peer,
        request: &Request<'_>,
        caller: Caller,
        args: Reader<'_>,
        out: &mut Vec<u8>,
    ) -> Result<(), Refusal> {
        side_programs::require_version(request, nfs3::PROGRAM.version, nfs3::PROGRAM.version)?;
        let op = Op::from_procedure(request.procedure).ok_or(Refusal::ProcedureUnavailable)?;
        let call = Call::read(op, &mut { args })?;
        self.calls[op] += 1;
        #[cfg(feature = "internals")]
        if let Some(reporter) = self.core.reporter.get() {
            reporter(peer, &call);
        }
        let changes = changes_something(op);
        // A WRITE that runs twice does no harm.
        let key = (changes && op != Op::Write)
            .then(|| Key::new(peer.address, request.xid, request.procedure, args.rest()));
        if let Some(results) = key.and_then(|key| self.state_mut().replays.get(key)) {
            out.raw(results);
            return Ok(());
        }
        let start = out.len();
        let max_transfer_bytes = match peer.transport {
            Transport::Tcp => MAX_TCP_TRANSFER_BYTES,
            Transport::Udp => MAX_UDP_TRANSFER_BYTES,
        };
        let (now, write_verifier) =
            (self.now, self.state().write_verifier ^ (u64::from(self.node) << 32));
        let answer = Answer { out, now, caller, max_transfer_bytes, write_verifier };
        let outcome = match changes {
            true => answer.change(&mut self.state_mut().fs, &call),
            false => answer.look(&self.state().fs, &call),
        };
        if let Err(status) = outcome {
            out.truncate(start);
            put_failure(out, op, status);
        }
        if let Some(key) = key {
            self.state_mut().replays.insert(key, &out[start..]);
        }
        Ok(())
    }

    #[inline]
    fn state(&mut self) -> &State {
        match &self.exclusive {
            Some(state) => state,
            None => self.shared.get_or_insert_with(|| self.core.state.read().expect(POISONED)),
        }
    }

    #[inline]
    fn state_mut(&mut self) -> &mut State {
        self.shared = None;
        self.exclusive.get_or_insert_with(|| self.core.state.write().expect(POISONED))
    }
}

impl Drop for Batch<'_> {
    fn drop(&mut self) {
        for (op, &calls) in self.calls.iter().filter(|(_, calls)| **calls > 0) {
            self.core.calls[op].fetch_add(calls, Ordering::Relaxed);
        }
    }
}
