//! What the metronome needs to know of a protocol, and NFSv3's answer to it.

use crate::data::Op;
use crate::proto::nfs3::{Call, Reply, ReplyError, Status};
use crate::proto::rpc::CallHeader;
use crate::proto::xdr::{Reader, Writer};
use crate::workload::{Next, Payload, Setback, Source};

/// Chooses calls, writes them as RPC messages, and reads the replies.
pub trait Caller {
    type Ticket: Copy;

    fn next(&mut self, now_ns: u64) -> Next<Self::Ticket>;

    /// Writes a call into the room that `reserve` finds for it, and returns its length.
    /// The same ticket and xid give the same bytes.
    fn write<'r>(
        &self,
        ticket: &Self::Ticket,
        xid: u32,
        reserve: impl FnOnce(usize) -> Option<&'r mut [u8]>,
    ) -> Option<usize>;

    /// The operation of a call that was written with this RPC procedure number.
    fn op_of(procedure: u32) -> Option<Op>;

    /// Takes a reply, from after its xid and message type.
    fn answered(
        &mut self,
        ticket: &Self::Ticket,
        op: Op,
        connection: usize,
        reply: Reader<'_>,
        now_ns: u64,
    ) -> Answered;

    /// No reply will be taken for this ticket.
    fn abandon(&mut self, ticket: &Self::Ticket, now_ns: u64);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answered {
    Ok { data_bytes: u32, server_restarted: bool },
    Failed { error: &'static str, try_later: bool },
}

/// More than the arguments of any call take, without a WRITE's data.
const MAX_ARGUMENT_BYTES: usize = 256;
/// More than any call takes beside its data, with the longest credential and a record mark.
pub const CALL_OVERHEAD_BYTES: usize = 1024;

pub struct Nfs3Caller<S> {
    pub source: S,
    header: CallHeader,
    payload: Payload,
    /// Makes this worker's written data differ from every other's.
    nonce_base: u64,
    /// By connection, since the nodes of one filer may each have their own.
    write_verifiers: Vec<Option<u64>>,
}

impl<S> Nfs3Caller<S> {
    pub fn new(
        source: S,
        header: CallHeader,
        payload: Payload,
        nonce_base: u64,
        connections: usize,
    ) -> Self {
        Nfs3Caller { source, header, payload, nonce_base, write_verifiers: vec![None; connections] }
    }

    fn verifier_changed(&mut self, connection: usize, verifier: u64) -> bool {
        self.write_verifiers[connection].replace(verifier).is_some_and(|known| known != verifier)
    }
}

impl<S: Source> Caller for Nfs3Caller<S> {
    type Ticket = S::Ticket;

    #[inline]
    fn next(&mut self, now_ns: u64) -> Next<S::Ticket> {
        self.source.next(now_ns)
    }

    #[inline]
    fn write<'r>(
        &self,
        ticket: &S::Ticket,
        xid: u32,
        reserve: impl FnOnce(usize) -> Option<&'r mut [u8]>,
    ) -> Option<usize> {
        let mut names = Default::default();
        let call = self.source.call(ticket, &mut names);
        let (offset, data_bytes) = match call {
            Call::Write { offset, bytes, .. } => (offset, bytes as usize),
            _ => (0, 0),
        };
        let mut out = Writer::new(reserve(self.header.bytes() + MAX_ARGUMENT_BYTES + data_bytes)?);
        self.header.put(&mut out, xid, call.op() as u32);
        call.put(&mut out, |data| {
            self.payload.fill(data, offset, self.nonce_base ^ u64::from(xid))
        });
        Some(out.written_bytes())
    }

    fn op_of(procedure: u32) -> Option<Op> {
        Op::from_procedure(procedure)
    }

    #[inline]
    fn answered(
        &mut self,
        ticket: &S::Ticket,
        op: Op,
        connection: usize,
        reply: Reader<'_>,
        now_ns: u64,
    ) -> Answered {
        let reply = Reply::read(op, reply);
        if !self.source.settle(ticket, reply.map_err(Setback::Error), now_ns) {
            let error = reply.err().unwrap_or(ReplyError::Malformed);
            let try_later = error == ReplyError::Nfs(Status::JUKEBOX);
            return Answered::Failed { error: error.name(), try_later };
        }
        let (data_bytes, server_restarted) = match reply {
            Ok(Reply::Read { bytes }) => (bytes, false),
            Ok(Reply::Write { bytes, verifier, .. }) => {
                (bytes, self.verifier_changed(connection, verifier))
            }
            Ok(Reply::Commit { verifier }) => (0, self.verifier_changed(connection, verifier)),
            _ => (0, false),
        };
        Answered::Ok { data_bytes, server_restarted }
    }

    fn abandon(&mut self, ticket: &S::Ticket, now_ns: u64) {
        self.source.settle(ticket, Err(Setback::Silence), now_ns);
    }
}
