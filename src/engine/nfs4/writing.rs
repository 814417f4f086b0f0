//! Writing a call. The first time, it takes its slot and its place among the open files.

use super::client::{Client, SessionOp};
use super::open_files::{FileState, Purpose};
use super::translation::{Bindings, Nfs4};
use super::{Nfs4State, Role, Ticket, Work};
use crate::proto::nfs4::{self, Call, ClientId, Dialect, LoneCall, Opener, Stateid};
use crate::proto::xdr::Writer;
use crate::workload::Source;
use crate::workload::call::{Request, Stamp};

/// More than the arguments of any call take, without a WRITE's data and a name of the user's.
const MAX_ARGUMENT_BYTES: usize = 576;
/// Of an OPEN by name in an existing tree.
const MAX_NAME_BYTES: usize = 4096;

impl Nfs4State {
    #[inline(always)]
    pub(super) fn write<'r, S: Source>(
        &mut self,
        source: &S,
        ticket: &mut Ticket<S::Ticket>,
        xid: u32,
        connection: usize,
        reserve: impl FnOnce(usize) -> Option<&'r mut [u8]>,
    ) -> Option<usize> {
        let mut names = Default::default();
        let request = match &ticket.work {
            Work::Asked(asked) => source.request(asked, &mut names),
            Work::Open => Request::Open(&[]),
            Work::Close => Request::Close(&[]),
            Work::SessionOp(_) => Request::Null,
            Work::Errand | Work::ErrandOfVersion3 => {
                return self.write_errand(ticket, xid, connection, reserve);
            }
        };
        let to = (xid, connection);
        match request {
            Request::Getattr(object) => {
                self.write_request::<S, 1>(source, ticket, Request::Getattr(object), to, reserve)
            }
            Request::Read { file, offset, bytes } => {
                let request = Request::Read { file, offset, bytes };
                self.write_request::<S, 2>(source, ticket, request, to, reserve)
            }
            other => self.write_request::<S, 0>(source, ticket, other, to, reserve),
        }
    }

    /// The compiler leaves out of each `COPY` what its requests do not need.
    #[inline(always)]
    fn write_request<'r, S: Source, const COPY: u8>(
        &mut self,
        source: &S,
        ticket: &mut Ticket<S::Ticket>,
        request: Request<'_>,
        (xid, connection): (u32, usize),
        reserve: impl FnOnce(usize) -> Option<&'r mut [u8]>,
    ) -> Option<usize> {
        let stamp =
            if let Work::Asked(asked) = &ticket.work { source.stamp(asked) } else { Stamp::NONE };
        let (offset, data_bytes) = request.written_extent();
        let name_bytes =
            if let Request::Open(_) = request { MAX_NAME_BYTES } else { request.name_bytes() };
        let most_bytes = MAX_ARGUMENT_BYTES + name_bytes + data_bytes;
        let codec = &self.codec;
        let mut out = Writer::new(reserve(codec.header.bytes() + most_bytes)?);
        let client = &mut self.clients[usize::from(ticket.client)];
        match (ticket.work, request) {
            (Work::SessionOp(session_op), Request::Null)
                if let Some(call) = lone_call(client, session_op) =>
            {
                codec.put_header(&mut out, xid, nfs4::COMPOUND, 0, connection);
                return Some(write_lone(out, call, client.dialect(&self.terms.dialect)));
            }
            (Work::Asked(_), Request::Null) => {
                codec.put_header(&mut out, xid, 0, stamp.user, connection);
                return Some(out.written_bytes());
            }
            _ => {}
        }
        let slot = match ticket.slot {
            Some(slot) => slot,
            None => {
                let slot = client.slots.take(self.own_connections[connection].into(), xid)?;
                take_file(client, source, ticket, &request, stamp.user);
                ticket.opens_by_name = client.opens_by_name;
                client.note_in_use();
                (ticket.slot, ticket.has_begun, ticket.put_off_by) = (Some(slot), true, None);
                slot
            }
        };
        let (sequence, client_id, nonce) = client.slots.describe(slot);
        let file = ticket.file.map(|file| &client.files[file]);
        let user = file.map_or(stamp.user, |it| it.purpose.user);
        codec.put_header(&mut out, xid, nfs4::COMPOUND, user, connection);
        let mut name = Default::default();
        let (stateid, owner) = file.map_or((Stateid::ANONYMOUS, 0), |it| (it.stateid, it.owner));
        let opener = Opener { client_id, owner, writes: self.options.writes };
        let bindings =
            Bindings { stateid, opener, stamp, is_first_contact: !self.terms.are_known() };
        let call = match (ticket.work, request, file) {
            (Work::SessionOp(SessionOp::ReclaimComplete), Request::Null, _) => {
                Call::ReclaimComplete
            }
            (_, Request::Open(_), Some(file)) if file.is_reclaim => {
                Call::Reclaim { file: &file.handle, opener }
            }
            (_, Request::Open(_), Some(file))
                if ticket.opens_by_name
                    && let Some(entry) = source.entry_of(file.purpose.file_number, &mut name) =>
            {
                Call::OpenByName { entry: entry.into(), opener }
            }
            (_, Request::Open(_), Some(file)) => Call::Open { file: &file.handle, opener },
            (_, Request::Close(_), Some(file)) => Call::Close { file: &file.handle, stateid },
            _ => Nfs4::call(request, bindings),
        };
        let fill = move |data: &mut [u8]| codec.fill(data, offset, nonce, stamp);
        call.put(&mut out, client.dialect(&self.terms.dialect), sequence, fill);
        Some(out.written_bytes())
    }
}

#[inline(always)]
fn take_file<S: Source>(
    client: &mut Client,
    source: &S,
    ticket: &mut Ticket<S::Ticket>,
    request: &Request<'_>,
    user: u32,
) {
    let files = &mut client.files;
    let purpose = |work: &Work<S::Ticket>| Purpose {
        user,
        file_number: if let Work::Asked(asked) = work { source.file_number(asked) } else { 0 },
    };
    match (*request, ticket.file) {
        (Request::Close(_), Some(file)) if files[file].state == FileState::Open => {
            files.begin_close(file);
            if ticket.holds_file {
                files.unpin(file);
            }
            ticket.role = Role::Closes;
        }
        _ if ticket.holds_file => {}
        (Request::Open(handle), _) => {
            let file = files.begin_open(Some(handle), purpose(&ticket.work));
            (ticket.file, ticket.role) = (Some(file), Role::Opens);
        }
        (Request::Create { .. }, _) => {
            let file = files.begin_open(None, purpose(&ticket.work));
            (ticket.file, ticket.role) = (Some(file), Role::Opens);
        }
        (_, Some(file)) => files.pin(file),
        (_, None) => return,
    }
    ticket.holds_file = true;
}

/// It takes the writer whole, so that the other calls can keep theirs in registers.
#[cold]
fn write_lone(mut out: Writer<'_>, call: LoneCall<'_>, dialect: Dialect) -> usize {
    call.put(&mut out, dialect);
    out.written_bytes()
}

fn lone_call(client: &Client, session_op: SessionOp) -> Option<LoneCall<'_>> {
    Some(match session_op {
        SessionOp::ExchangeId => LoneCall::ExchangeId {
            owner: &client.owner,
            verifier: client.verifier,
            role: client.role,
        },
        SessionOp::CreateSession { client_id, sequence, .. } => LoneCall::CreateSession {
            client: ClientId { id: client_id, sequence },
            limits: client.asked_limits(),
            role: client.role,
        },
        SessionOp::BindConnection(id) => LoneCall::BindConnection(id),
        SessionOp::DestroySession(id) => LoneCall::DestroySession(id),
        SessionOp::DestroyClientid(id) => LoneCall::DestroyClientid(id),
        SessionOp::ReclaimComplete | SessionOp::Renew => return None,
    })
}
