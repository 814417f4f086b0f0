//! Checks from outside the engine: that each reply meets its own call, and that the client's file
//! set is the server's.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::net::SocketAddr;

use rustc_hash::{FxBuildHasher, FxHashMap};

use crate::data::Op;
use crate::engine::nfs4::SessionFailure;
use crate::engine::{Added, Admission, Answered, Caller, Loss, Way, Whole};
use crate::proto::nfs4::Status;
use crate::proto::nfs4::callback::Callback;
use crate::proto::xdr::Reader;
use crate::server::{Core, Found};
use crate::workload::Next;
use crate::workload::call::CallError;
use crate::workload::fileset::{Catalogue, Kind, Name, SetRoot, SizeTrust, State};

/// An accepted reply goes on like this after its xid and type, if it has been stamped.
const STAMPED: [u8; 12] = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 8];

fn digest(call: &[u8]) -> [u8; 8] {
    FxBuildHasher.hash_one(call).to_be_bytes()
}

/// Puts a digest of the call into the reply's empty verifier, if the reply still has one.
pub fn stamp(mut reply: Vec<u8>, call: &[u8]) -> Vec<u8> {
    if reply.get(8..20) == Some(&[0; 12]) {
        reply.splice(8..20, STAMPED.into_iter().chain(digest(call)));
    }
    reply
}

/// Panics if a reply reaches another call than the one that it answers, if a call is written
/// again with other bytes, or if a ticket ends twice.
pub struct Audited<C> {
    caller: C,
    /// By ticket number; `None` until the call has been written.
    digests: FxHashMap<u64, Option<[u8; 8]>>,
    tickets: u64,
}

impl<C> Audited<C> {
    pub fn new(caller: C) -> Self {
        Audited { caller, digests: FxHashMap::default(), tickets: 0 }
    }

    pub fn into_inner(self) -> C {
        assert!(self.digests.is_empty(), "some calls never ended");
        self.caller
    }

    fn end(&mut self, number: u64) -> Option<[u8; 8]> {
        self.digests.remove(&number).expect("a call ended twice")
    }

    fn begin(&mut self) -> u64 {
        self.tickets += 1;
        self.digests.insert(self.tickets, None);
        self.tickets
    }

    fn begin_added<T>(&mut self, added: Added<T>) -> Added<(T, u64)> {
        let Added { ticket, op, place, connection, is_urgent } = added;
        Added { ticket: (ticket, self.begin()), op, place, connection, is_urgent }
    }

    fn go_on(&mut self, number: &mut u64, answered: Answered) -> Answered {
        if matches!(answered, Answered::Again | Answered::Later(_)) {
            *number = self.begin();
        }
        answered
    }
}

impl<C: Caller> Caller for Audited<C> {
    type Ticket = (C::Ticket, u64);
    const HAS_STATE: bool = C::HAS_STATE;

    fn next(&mut self, now_ns: u64) -> Next<Self::Ticket> {
        self.caller.next(now_ns).map(|ticket| (ticket, self.begin()))
    }

    fn last_stream(&self) -> u16 {
        self.caller.last_stream()
    }

    fn home(&self, (ticket, _): &Self::Ticket) -> Option<u16> {
        self.caller.home(ticket)
    }

    fn write<'r>(
        &mut self,
        (ticket, number): &mut Self::Ticket,
        xid: u32,
        connection: usize,
        reserve: impl FnOnce(usize) -> Option<&'r mut [u8]>,
    ) -> Option<usize> {
        let mut room: &mut [u8] = &mut [];
        let lent = &mut room;
        let bytes = self.caller.write(ticket, xid, connection, move |max_bytes| {
            *lent = reserve(max_bytes)?;
            Some(&mut **lent)
        })?;
        let written = Some(digest(&room[..bytes]));
        let before = self.digests.insert(*number, written).expect("written after its end");
        assert!(before.is_none() || before == written, "a retransmission has other bytes");
        Some(bytes)
    }

    fn op_of(call: &[u8]) -> Option<Op> {
        C::op_of(call)
    }

    fn answered(
        &mut self,
        (ticket, number): &mut Self::Ticket,
        op: Op,
        connection: usize,
        reply: Reader<'_>,
        now_ns: u64,
    ) -> Answered {
        let (written, mut header) = (self.end(*number), reply);
        if header.array() == Ok(&STAMPED) {
            assert_eq!(header.array().ok().copied(), written, "a reply met the wrong {op}");
        }
        let answered = self.caller.answered(ticket, op, connection, reply, now_ns);
        self.go_on(number, answered)
    }

    fn may_have_lost_writes(&mut self) {
        self.caller.may_have_lost_writes();
    }

    fn repeated(&mut self, (ticket, _): &Self::Ticket) {
        self.caller.repeated(ticket);
    }

    fn abandon(
        &mut self,
        (ticket, number): &Self::Ticket,
        cause: CallError,
        now_ns: u64,
    ) -> CallError {
        self.end(*number);
        self.caller.abandon(ticket, cause, now_ns)
    }

    fn begin_final_commit(&mut self) -> bool {
        self.caller.begin_final_commit()
    }

    fn admit(
        &mut self,
        (ticket, number): &mut Self::Ticket,
        op: Op,
        connection: usize,
        xid: u32,
        now_ns: u64,
    ) -> Admission {
        let admission = self.caller.admit(ticket, op, connection, xid, now_ns);
        if let Admission::Failed(_) = admission {
            self.end(*number);
        }
        admission
    }

    fn lets_wait(&mut self, (ticket, _): &mut Self::Ticket) -> bool {
        self.caller.lets_wait(ticket)
    }

    fn resumed(&mut self) -> Option<u32> {
        self.caller.resumed()
    }

    fn added(&mut self, now_ns: u64) -> Option<Added<Self::Ticket>> {
        self.caller.added(now_ns).map(|added| self.begin_added(added))
    }

    fn next_piece(&mut self, (whole, _): &Self::Ticket) -> Option<Added<Self::Ticket>> {
        self.caller.next_piece(whole).map(|piece| self.begin_added(piece))
    }

    fn whole_of(&mut self, (piece, _): &Self::Ticket) -> Option<Whole> {
        self.caller.whole_of(piece)
    }

    fn join(&mut self, (whole, number): &mut Self::Ticket, now_ns: u64) -> Answered {
        self.end(*number);
        let answered = self.caller.join(whole, now_ns);
        self.go_on(number, answered)
    }

    fn reach_data_servers(&mut self, reach: &mut dyn FnMut(SocketAddr) -> Way) {
        self.caller.reach_data_servers(reach);
    }

    fn called_back(&mut self, callback: &Callback<'_>) -> Option<Result<(), Status>> {
        self.caller.called_back(callback)
    }

    fn answered_late(&mut self, connection: usize, reply: Reader<'_>) -> bool {
        self.caller.answered_late(connection, reply)
    }

    fn take_loss(&mut self) -> Option<Loss> {
        self.caller.take_loss()
    }

    fn most_added_calls(&self) -> usize {
        self.caller.most_added_calls()
    }

    fn leave(&mut self) {
        self.caller.leave();
    }

    fn take_failure(&mut self) -> Option<SessionFailure> {
        self.caller.take_failure()
    }

    fn restart_clock(&mut self) {
        self.caller.restart_clock();
    }

    fn is_settled(&self) -> bool {
        self.caller.is_settled()
    }
}

/// How the client's picture differs from what the server holds.
#[derive(Debug, Default)]
pub struct Differences {
    /// Objects that the client would name in calls, and that are not there under that handle.
    pub missing: Vec<String>,
    pub wrong_size: Vec<String>,
    pub unknown_to_client: Vec<String>,
}

impl Differences {
    pub fn is_empty(&self) -> bool {
        self.missing.is_empty() && self.wrong_size.is_empty() && self.unknown_to_client.is_empty()
    }

    pub fn between(catalogue: &Catalogue, root: &SetRoot, server: &Core) -> Differences {
        let mut there: BTreeMap<String, Found> =
            server.walk().into_iter().map(|found| (found.path.clone(), found)).collect();
        let mut differences = Differences::default();
        let mut expect =
            |path: String, handle: &[u8], size_bytes: Option<u64>| match there.remove(&path) {
                Some(found) if handle.is_empty() || handle == found.handle => {
                    if size_bytes.is_some_and(|bytes| bytes != found.size_bytes) {
                        differences
                            .wrong_size
                            .push(format!("{path}: {size_bytes:?}, not {}", found.size_bytes));
                    }
                }
                _ => differences.missing.push(path),
            };
        let path = |dir, name: Name| format!("{}/{name}", catalogue.dir_path(root, dir));
        for (dir, at) in catalogue.dirs.iter().zip(0..).filter(|(dir, _)| !dir.handle.is_empty()) {
            expect(catalogue.dir_path(root, at), &dir.handle, None);
        }
        for kind in [Kind::File, Kind::Symlink] {
            let objects = catalogue.objects(kind);
            for (object, slot) in
                objects.records.iter().zip(0..).filter(|(object, _)| object.state != State::Absent)
            {
                assert!(
                    object.users == 0 && object.state != State::Changing,
                    "{object:?} is still in use"
                );
                let name =
                    catalogue.dirs[object.dir as usize].name_of(kind, slot, object.generation);
                let is_sure = kind == Kind::File && object.size_trust == SizeTrust::Sure;
                expect(
                    path(object.dir, name),
                    objects.handle(slot),
                    is_sure.then_some(object.size_bytes),
                );
            }
        }
        for spare in &catalogue.spares.files {
            expect(path(spare.dir, Name::Spare(spare.serial)), &[], None);
        }
        for spare in &catalogue.spares.dirs {
            expect(path(spare.dir, Name::SpareDir(spare.serial)), &[], None);
        }
        for &(dir, name) in &catalogue.orphans {
            there.remove(&path(dir, name));
        }
        differences.unknown_to_client = there.into_keys().collect();
        differences
    }
}
