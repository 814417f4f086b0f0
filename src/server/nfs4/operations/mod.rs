//! Runs a COMPOUND: its operations in order, until one fails. The children say what each does.

mod changes;
mod handles;
mod layouts;
mod looks;
mod opens;
mod sessions;

use std::sync::MutexGuard;

use super::args::{Args, Operation, Sequence, Stateid};
use super::data_servers::DataServers;
use super::state::{Client, Clients};
use super::terms::Terms;
use crate::data::Opcode;
use crate::proto::nfs4::Status;
use crate::proto::rpc::{self, Caller};
use crate::proto::xdr::Put;
use crate::server::fs::{FileSystem, NodeId, NodeRef, Time, wire_time};
use crate::server::striping::DataFile;

const OP_ILLEGAL: u32 = 10_044;
/// The bits of `share_access`.
const READING: u32 = 1;
const WRITING: u32 = 2;

/// All that a COMPOUND can reach.
pub struct Store {
    pub fs: FileSystem,
    pub clients: Clients,
    pub last_change_ns: u64,
    pub pnfs: Option<DataServers>,
}

pub enum Access<'a> {
    /// Enough unless [`Args::changes_something`].
    Shared(&'a Store),
    Exclusive(&'a mut Store),
}

impl Access<'_> {
    #[inline]
    fn get(&self) -> &Store {
        match self {
            Access::Shared(store) => store,
            Access::Exclusive(store) => store,
        }
    }

    #[inline]
    fn get_mut(&mut self) -> Result<&mut Store, Status> {
        match self {
            Access::Shared(_) => Err(Status::SERVERFAULT),
            Access::Exclusive(store) => Ok(store),
        }
    }

    /// The client of a call's session.
    #[inline]
    fn client(&self, call: Option<Sequence>) -> Result<MutexGuard<'_, Client>, Status> {
        call.and_then(|call| self.get().clients.lock(call.session.client)).ok_or(Status::BADSESSION)
    }
}

pub struct Circumstances<'a> {
    pub now_ns: u64,
    pub caller: Caller,
    pub write_verifier: u64,
    pub node: u32,
    /// With the RPC header.
    pub call_bytes: usize,
    pub terms: &'a Terms<'a>,
}

/// The current or the saved file handle, and the stateid that goes with it.
#[derive(Clone, Copy, Default)]
struct Focus {
    object: Option<NodeRef>,
    stateid: Option<Stateid>,
    data_file: Option<DataFile>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Retry {
    No,
    /// The reply is whole.
    Cached,
    Uncached,
}

struct Compound<'a> {
    store: Access<'a>,
    at: Circumstances<'a>,
    out: &'a mut Vec<u8>,
    /// Where the results begin in `out`.
    start: usize,
    operations: u32,
    sequence: Option<Sequence>,
    retry: Retry,
    /// The most bytes that the reply may have, and the error for more.
    reply_limit: (usize, Status),
    current: Focus,
    saved: Focus,
    /// While only LOOKUPs have followed PUTROOTFH: their names, if not any path mounts.
    mount_path: Option<Vec<&'a [u8]>>,
}

/// Appends the results.
#[inline]
pub fn answer<'a>(store: Access<'a>, at: Circumstances<'a>, args: Args<'a>, out: &'a mut Vec<u8>) {
    let mut compound = Compound {
        store,
        at,
        start: out.len(),
        out,
        operations: args.operations,
        sequence: None,
        retry: Retry::No,
        reply_limit: (usize::MAX, Status::REP_TOO_BIG),
        current: Focus::default(),
        saved: Focus::default(),
        mount_path: None,
    };
    compound.run(args);
}

fn overwrite(out: &mut [u8], at: usize, word: u32) {
    out[at..at + 4].copy_from_slice(&word.to_be_bytes());
}

impl<'a> Compound<'a> {
    #[inline]
    fn run(&mut self, mut args: Args<'a>) {
        self.out.u32(0);
        self.out.opaque(args.tag);
        let (count_at, mut answered, mut outcome) = (self.out.len(), 0, Ok(()));
        self.out.u32(0);
        if !(1..=self.at.terms.newest_minor_version).contains(&args.minor_version) {
            outcome = Err(Status::MINOR_VERS_MISMATCH);
        }
        while outcome.is_ok() && answered < self.operations {
            outcome = self.step(&mut args, answered == 0);
            if self.retry == Retry::Cached {
                return;
            }
            answered += 1;
        }
        overwrite(self.out, self.start, outcome.err().map_or(0, |status| status.0));
        overwrite(self.out, count_at, answered);
        self.cache_the_reply();
    }

    /// Reads one operation, and writes its result.
    #[inline]
    fn step(&mut self, args: &mut Args<'a>, is_first: bool) -> Result<(), Status> {
        // Those from 72 up are for extended attributes (RFC 8276).
        let last_opcode = if args.minor_version == 1 { 58 } else { 75 };
        let (opcode, operation) = match args.opcode() {
            Ok(opcode) if (3..=last_opcode).contains(&opcode) => {
                (opcode, args.operation(opcode).map_err(|_| args.fault()))
            }
            Ok(_) => (OP_ILLEGAL, Err(Status::OP_ILLEGAL)),
            Err(_) => (OP_ILLEGAL, Err(args.fault())),
        };
        #[cfg(feature = "internals")]
        if self.retry == Retry::No {
            self.store.get().clients.count_operation(opcode);
        }
        self.out.u64(u64::from(opcode) << 32);
        let body_at = self.out.len();
        let outcome = operation.and_then(|operation| {
            self.admit(opcode, &operation, is_first)?;
            self.perform(operation)?;
            let (max_bytes, too_big) = self.reply_limit;
            if self.reply_bytes() > max_bytes { Err(too_big) } else { Ok(()) }
        });
        if let Err(status) = outcome {
            self.out.truncate(body_at);
            overwrite(self.out, body_at - 4, status.0);
            // SETATTR says more when it fails: which attributes it has set.
            // So does LAYOUTTRYLATER: whether the server will tell when it has a layout.
            if opcode == Opcode::Setattr as u32 || status == Status::LAYOUTTRYLATER {
                self.out.u32(0);
            }
        }
        outcome
    }

    #[inline]
    fn admit(&self, opcode: u32, operation: &Operation<'_>, is_first: bool) -> Result<(), Status> {
        use Operation::*;
        match operation {
            _ if self.retry == Retry::Uncached => return Err(Status::RETRY_UNCACHED_REP),
            Sequence(_) if is_first => {}
            Sequence(_) => return Err(Status::SEQUENCE_POS),
            BindConnToSession { .. } if !is_first => return Err(Status::NOT_ONLY_OP),
            _ if !is_first => {}
            ExchangeId { .. }
            | CreateSession { .. }
            | BindConnToSession { .. }
            | DestroySession(_)
            | DestroyClientid(_) => {
                if self.operations > 1 {
                    return Err(Status::NOT_ONLY_OP);
                }
            }
            _ => return Err(Status::OP_NOT_IN_SESSION),
        }
        match self.at.terms.failure {
            Some((failing, status)) if failing as u32 == opcode => Err(status),
            _ => Ok(()),
        }
    }

    #[inline]
    fn perform(&mut self, operation: Operation<'a>) -> Result<(), Status> {
        use Operation::*;
        if !matches!(operation, Lookup(_)) {
            self.mount_path = None;
        }
        match operation {
            Access { rights } => self.access(rights),
            BindConnToSession { session, direction } => self.bind_connection(session, direction),
            Close(stateid) => self.close(stateid),
            Commit => self.commit(),
            Create(create) => self.create(create),
            CreateSession { client, sequence, flags, fore, back } => {
                self.create_session(client, (sequence, flags), fore, back)
            }
            DestroyClientid(client) => {
                let Store { fs, clients, .. } = self.store.get_mut()?;
                clients.destroy(client, fs, self.at.now_ns)
            }
            DestroySession(id) => self.store.get_mut()?.clients.destroy_session(id, self.at.now_ns),
            ExchangeId { protects_state: true, .. } => Err(Status::INVAL),
            ExchangeId { verifier, owner, flags, .. } => self.exchange_id(owner, verifier, flags),
            FreeStateid(stateid) => self.free_stateid(stateid),
            Getattr(wanted) => self.getattr(wanted),
            Getdeviceinfo { device, layout_type } => self.getdeviceinfo(device, layout_type),
            Getfh => self.getfh(),
            Layoutcommit { stateid, last_offset } => self.layoutcommit(stateid, last_offset),
            Layoutget(asked) => self.layoutget(asked),
            Layoutreturn { iomode, stateid } => self.layoutreturn(iomode, stateid),
            Link(name) => self.link(name),
            Lookup(name) => self.lookup(name),
            Lookupp => self.parent().map(|parent| self.focus_on(parent)),
            Open(open) => self.open(open),
            OpenDowngrade { stateid, access, deny } => self.downgrade(stateid, access, deny),
            Putfh(handle) => self.putfh(handle),
            Putrootfh => {
                self.focus_on(NodeId::ROOT);
                self.mount_path = Some(Vec::new());
                Ok(())
            }
            Read { stateid, offset, bytes } => self.read(stateid, offset, bytes),
            Readdir { cookie, max_bytes, wanted } => self.list(cookie, max_bytes, wanted),
            Readlink => self.readlink(),
            ReclaimComplete { one_fs } => self.reclaim_complete(one_fs),
            Remove(name) => self.remove(name),
            Rename { from, to } => self.rename(from, to),
            Restorefh => self.object_of(self.saved).map(|_| self.current = self.saved),
            Savefh => self.object().map(|_| self.saved = self.current),
            Secinfo(name) => self.occupant(name).map(|_| self.secinfo()),
            SecinfoNoName { of_parent: true } => self.parent().map(|_| self.secinfo()),
            SecinfoNoName { of_parent: false } => self.object().map(|_| self.secinfo()),
            Sequence(call) => self.sequence(call),
            Setattr { stateid, attrs } => self.setattr(stateid, attrs),
            TestStateid { count, stateids } => self.test_stateids(count, stateids),
            Write { stateid, offset, stability, bytes, data } => {
                self.write(stateid, offset, stability, bytes, data)
            }
            Unsupported => Err(Status::NOTSUPP),
        }
    }

    /// So far, with the RPC header.
    #[inline]
    fn reply_bytes(&self) -> usize {
        rpc::SUCCESS_BYTES + self.out.len() - self.start
    }

    #[inline]
    fn fs(&self) -> &FileSystem {
        &self.store.get().fs
    }

    /// For one change, and its time. No two get the same, since that is the `change` attribute.
    #[inline]
    fn fs_to_change(&mut self) -> Result<(&mut FileSystem, Time), Status> {
        let store = self.store.get_mut()?;
        store.last_change_ns = self.at.now_ns.max(store.last_change_ns.saturating_add(1));
        Ok((&mut store.fs, wire_time(store.last_change_ns)))
    }

    /// A `change_info4`.
    fn put_change(&mut self, dir: NodeId, before: Time) {
        let (is_atomic, after) = (true, self.fs()[dir].ctime);
        self.out.bool(is_atomic);
        self.out.u64(before);
        self.out.u64(after);
    }
}
