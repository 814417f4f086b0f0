//! The server without its sockets: a call goes in, and its reply comes out.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{RwLock, RwLockReadGuard, RwLockWriteGuard};

use super::fs::{FileSystem, NodeId, Time, wire_time};
use super::nfs4::{Access, Args, Circumstances, Clients, DataServers, Store, Terms, answer};
use super::procedures::{Answer, changes_something};
use super::replay::{Key, ReplayCache};
use super::side_programs;
use super::striping::Striping;
use crate::data::{Op, Opcode, PerOp, Transport};
use crate::proto::nfs3::{self, Call, put_failure};
use crate::proto::rpc::{self, Caller, Refusal, Request};
use crate::proto::xdr::{Put, Reader};
use crate::proto::{mount, nfs4, portmap};

const POISONED: &str = "another thread of the server has panicked";

#[derive(Clone, Copy, Debug)]
pub struct CoreOptions {
    /// Files, directories and the like. One more gets NFS3ERR_NOSPC.
    pub max_objects: u64,
    /// `None`: it keeps no data.
    pub max_data_bytes: Option<u64>,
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
        CoreOptions { max_objects: 1 << 24, max_data_bytes: None, instance: 1, address, born_ns: 0 }
    }
}

/// Where a call came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    pub address: SocketAddr,
    pub transport: Transport,
}

struct State {
    store: Store,
    replays: ReplayCache,
    write_verifier: u64,
}

#[cfg(feature = "internals")]
type Reporter = Box<dyn Fn(Peer, &Call<'_>) + Send + Sync>;

/// The files at one moment.
pub struct Snapshot(FileSystem);

/// Threads share one. Those that only look at the file system run side by side.
pub struct Core {
    state: RwLock<State>,
    address: SocketAddr,
    calls: PerOp<AtomicU64>,
    #[cfg(feature = "internals")]
    reporter: std::sync::OnceLock<Reporter>,
}

impl Core {
    pub fn new(options: CoreOptions) -> Core {
        let fs = FileSystem::new(
            options.max_objects,
            options.max_data_bytes,
            options.instance,
            wire_time(options.born_ns),
        );
        let store =
            Store { fs, clients: Clients::new(options.instance), last_change_ns: 0, pnfs: None };
        let state = State { store, replays: ReplayCache::new(), write_verifier: options.instance };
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
        Batch {
            core: self,
            now_ns,
            now,
            node: 0,
            terms: &Terms::USUAL,
            gate: None,
            shared: None,
            exclusive: None,
            calls,
        }
    }

    /// The well-formed NFS calls of all finished batches, duplicates included. A COMPOUND counts
    /// under its purpose.
    pub fn calls(&self) -> PerOp<u64> {
        PerOp::from_fn(|op| self.calls[op].load(Ordering::Relaxed))
    }

    /// From now on it offers layouts of this kind, or none.
    pub fn hand_out(&self, striping: Option<Striping>) {
        let store = &mut self.state.write().expect(POISONED).store;
        store.fs.mirrors = striping.as_ref().map_or(1, |it| it.mirrors);
        store.pnfs = striping.map(DataServers::new);
    }

    pub fn snapshot(&self) -> Snapshot {
        Snapshot(self.state.read().expect(POISONED).store.fs.snapshot())
    }

    /// As after a crash: the files stay, the unstable writes, the clients and the duplicate request
    /// cache go, and the verifier changes. With a snapshot it also loses all that came after that.
    pub fn restart(&self, snapshot: Option<Snapshot>) {
        let mut state = self.state.write().expect(POISONED);
        state.store.clients.retain(|_| false);
        snapshot.into_iter().for_each(|Snapshot(fs)| state.store.fs.go_back_to(fs));
        state.store.fs.lose_unstable_writes();
        state.replays = ReplayCache::new();
        state.write_verifier = state.write_verifier.wrapping_add(1);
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
        self.state.read().expect(POISONED).store.fs.walk()
    }

    pub fn size_of(&self, handle: &[u8]) -> Option<u64> {
        let fs = &self.state.read().expect(POISONED).store.fs;
        fs.resolve(handle).ok().map(|id| fs[id].size_bytes())
    }

    pub fn root_handle(&self) -> Vec<u8> {
        self.state.read().expect(POISONED).store.fs.handle(NodeId::ROOT).to_vec()
    }

    /// Shows `reporter` each NFSv3 call before it runs. It must not call into the core.
    pub fn watch(&self, reporter: impl Fn(Peer, &Call<'_>) + Send + Sync + 'static) {
        assert!(self.reporter.set(Box::new(reporter)).is_ok(), "a core takes one reporter");
    }

    /// What the clients of version 4 hold and have done.
    pub fn census(&self) -> super::Census {
        let store = &self.state.read().expect(POISONED).store;
        store.clients.census(&store.fs)
    }

    /// Recalls a layout of the session's client, and returns the CB_COMPOUND's arguments.
    pub fn recall_layout(&self, session: [u8; 16]) -> Option<Vec<u8>> {
        self.state.read().expect(POISONED).store.recall_layout(session)
    }

    /// Takes all layouts away without a word, and fences their holders off.
    pub fn revoke_layouts(&self) {
        self.state.write().expect(POISONED).store.revoke_layouts();
    }

    /// The bytes that each node has read and written as a data server, mirrors included.
    pub fn data_server_bytes(&self) -> Vec<u64> {
        let store = &self.state.read().expect(POISONED).store;
        store
            .pnfs
            .iter()
            .flat_map(|it| &it.asked_bytes)
            .map(|it| it.load(Ordering::Relaxed))
            .collect()
    }

    /// Ends every session. The clients and their open files stay.
    pub fn kill_sessions(&self) {
        self.state.write().expect(POISONED).store.clients.kill_sessions(|_| true);
    }

    pub fn kill_session(&self, id: [u8; 16]) {
        let serial = u128::from_be_bytes(id) as u64;
        self.state.write().expect(POISONED).store.clients.kill_sessions(|other| other == serial);
    }

    /// Ends every client, as if its lease had run out.
    pub fn expire_leases(&self) {
        self.state.write().expect(POISONED).store.clients.retain(|_| false);
    }

    /// As a server with persistent sessions restarts.
    pub fn restart_keeping_sessions(&self) {
        let mut state = self.state.write().expect(POISONED);
        state.store.clients.retain(|client| {
            client.opens.forget_all();
            (client.has_reclaimed, client.has_lost_opens) = (false, true);
            true
        });
        state.write_verifier = state.write_verifier.wrapping_add(1);
    }

    pub fn reboots(&self) -> u64 {
        let state = self.state.read().expect(POISONED);
        state.write_verifier.wrapping_sub(state.store.clients.instance)
    }
}

pub struct Batch<'a> {
    core: &'a Core,
    now_ns: u64,
    now: Time,
    node: u32,
    terms: &'a Terms<'a>,
    gate: Option<&'a dyn Fn() -> bool>,
    shared: Option<RwLockReadGuard<'a, State>>,
    exclusive: Option<RwLockWriteGuard<'a, State>>,
    calls: PerOp<u64>,
}

impl<'a> Batch<'a> {
    pub fn on_terms(mut self, terms: &'a Terms<'a>) -> Self {
        self.terms = terms;
        self
    }

    /// A call for which `lets_in` says no is told to try later. NULL and the upkeep of sessions are
    /// always let in.
    pub fn gated_by(mut self, lets_in: Option<&'a dyn Fn() -> bool>) -> Self {
        self.gate = lets_in;
        self
    }

    #[inline]
    fn puts_off(&self, op: Op) -> bool {
        self.gate.is_some_and(|lets_in| !matches!(op, Op::Null | Op::Session) && !lets_in())
    }

    /// Each node of a cluster has a write verifier of its own.
    pub fn on_node(mut self, node: u32) -> Self {
        self.node = node;
        self
    }

    /// Appends the reply to one RPC message, or returns false if the message is no call.
    #[inline]
    pub fn answer(&mut self, peer: Peer, message: Reader<'_>, out: &mut Vec<u8>) -> bool {
        self.answer_ends(peer, message, &[], out)
    }

    /// The same for a message of which only the head and these last bytes may have been kept.
    #[inline]
    pub fn answer_ends(
        &mut self,
        peer: Peer,
        mut message: Reader<'_>,
        tail: &[u8],
        out: &mut Vec<u8>,
    ) -> bool {
        let call_bytes = message.remaining_bytes();
        let Ok(request) = Request::read(&mut message) else { return false };
        let start = out.len();
        rpc::put_success(out, request.xid);
        let outcome = match request.program == nfs4::PROGRAM && peer.transport.carries_version_4() {
            true => self.nfs4(&request, call_bytes, message, tail, out),
            false => self.dispatch(peer, &request, message, out),
        };
        if let Err(refusal) = outcome {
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
            self.nfs3(peer, request, caller, args, out)
        } else if program == mount::PROGRAM.number {
            side_programs::mount(request, args, &self.state().store.fs.handle(NodeId::ROOT), out)
        } else if program == portmap::PORTMAP.number {
            side_programs::portmap(request, args, self.core.address, out)
        } else {
            Err(Refusal::ProgramUnavailable)
        }
    }

    #[inline]
    fn nfs3(
        &mut self,
        peer: Peer,
        request: &Request<'_>,
        caller: Caller,
        args: Reader<'_>,
        out: &mut Vec<u8>,
    ) -> Result<(), Refusal> {
        let newest = if peer.transport.carries_version_4() { nfs4::PROGRAM } else { nfs3::PROGRAM };
        side_programs::require_version(request, nfs3::PROGRAM.version, newest.version)?;
        let op = Op::from_procedure(request.procedure).ok_or(Refusal::ProcedureUnavailable)?;
        let mut data = args;
        let mut call = Call::read(op, &mut data)?;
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
        if self.puts_off(op) {
            put_failure(out, op, nfs3::Status::JUKEBOX);
            return Ok(());
        }
        let node = self.node;
        let mirror = match self.state().store.redirect(&mut call, node, caller) {
            Ok(mirror) => mirror,
            Err(status) => {
                put_failure(out, op, status);
                return Ok(());
            }
        };
        let start = out.len();
        let max_transfer_bytes = peer.transport.max_transfer_bytes();
        let (now, write_verifier) = (self.now, self.write_verifier());
        let answer = Answer {
            out,
            now,
            caller,
            max_transfer_bytes,
            write_verifier,
            data: data.rest(),
            mirror,
        };
        let outcome = match changes {
            true => answer.change(&mut self.state_mut().store.fs, &call),
            false => answer.look(&self.state().store.fs, &call),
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

    /// Apart, so that it takes no room in the loop that answers version 3.
    #[inline(never)]
    fn nfs4(
        &mut self,
        request: &Request<'_>,
        call_bytes: usize,
        args: Reader<'_>,
        tail: &[u8],
        out: &mut Vec<u8>,
    ) -> Result<(), Refusal> {
        let (caller, now_ns, mut terms) = (request.caller()?, self.now_ns, self.terms);
        let delaying;
        match request.procedure {
            0 => self.calls[Op::Null] += 1,
            nfs4::COMPOUND => {
                let compound = Args::read(args, tail)?;
                if let Ok(purpose) = nfs4::purpose_of(args) {
                    self.calls[purpose] += 1;
                    if self.puts_off(purpose) {
                        delaying =
                            Terms { failure: Some((Opcode::Putfh, nfs4::Status::DELAY)), ..*terms };
                        terms = &delaying;
                    }
                }
                let is_exclusive = self.exclusive.is_some() || compound.changes_something();
                if is_exclusive {
                    self.state_mut();
                }
                if self.state().store.clients.is_due_for_a_sweep(now_ns) {
                    let Store { fs, clients, .. } = &mut self.state_mut().store;
                    clients.sweep(fs, now_ns);
                }
                let (write_verifier, node) = (self.write_verifier(), self.node);
                let store = match is_exclusive {
                    true => Access::Exclusive(&mut self.state_mut().store),
                    false => Access::Shared(&self.state().store),
                };
                let at = Circumstances { now_ns, caller, write_verifier, call_bytes, terms, node };
                answer(store, at, compound, out);
            }
            _ => return Err(Refusal::ProcedureUnavailable),
        }
        Ok(())
    }

    #[inline]
    fn write_verifier(&mut self) -> u64 {
        let (node, state) = (self.node, self.state());
        let is_common =
            state.store.pnfs.as_ref().is_some_and(|it| it.striping.commits_through_mds());
        state.write_verifier ^ if is_common { 0 } else { u64::from(node) << 32 }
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
