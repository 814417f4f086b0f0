//! What the callers of all protocol versions have in common.

use super::addresses::Addresses;
use super::caller::{Answered, Transfer};
use crate::data::{ReadData, Verification};
use crate::proto::rpc::{CallHeader, MachineNumber, Refusal};
use crate::proto::xdr::Put;
use crate::workload::Source;
use crate::workload::call::{
    CallError, CallResult, Decoded, Decoder, ErrorKind, Payload, Response, Stamp,
};

/// More than any call takes beside its data, with the longest credential and a record mark.
pub const CALL_OVERHEAD_BYTES: usize = 1024;
/// The error of a COMMIT whose verifier is not that of its WRITEs (RFC 1813, 3.3.21).
const WRITES_LOST: CallError = CallError { kind: ErrorKind::Other, name: "changed write verifier" };
const WRONG_DATA: CallError = CallError { kind: ErrorKind::WrongData, name: Verification::ERROR };

/// One worker's means to write calls and to conclude them.
#[derive(Clone)]
pub struct Codec {
    pub(super) header: CallHeader,
    payload: Payload,
    /// Makes this worker's written data differ from every other's.
    nonce_base: u64,
    /// By connection, since the nodes of one filer may each have their own.
    write_verifiers: Vec<Option<u64>>,
    /// By connection, in a farm.
    machines: Vec<MachineNumber>,
}

impl Codec {
    pub fn new(
        header: CallHeader,
        payload: Payload,
        nonce_base: u64,
        addresses: &Addresses,
    ) -> Codec {
        let machines = Vec::from_iter(addresses.farm_clients().map(MachineNumber::new));
        let header = if machines.is_empty() { header } else { header.numbered() };
        let write_verifiers = vec![None; addresses.connections()];
        Codec { header, payload, nonce_base, write_verifiers, machines }
    }

    #[inline(always)]
    pub(super) fn put_header(
        &self,
        out: &mut impl Put,
        xid: u32,
        procedure: u32,
        user: u32,
        connection: usize,
    ) {
        self.header.put_as(out, xid, procedure, user, self.machines.get(connection));
    }

    #[inline(always)]
    pub(super) fn fill(&self, data: &mut [u8], offset: u64, nonce: u32, stamp: Stamp) {
        let key = stamp.content_key.unwrap_or(self.nonce_base ^ u64::from(nonce));
        self.payload.fill(data, offset, key, stamp.version);
    }

    /// Concludes a READ whose data is to be checked. `data` is `None` if it was not all kept.
    pub(super) fn conclude_checked<S: Source>(
        source: &mut S,
        ticket: &S::Ticket,
        data: Option<ReadData<'_>>,
        connection: usize,
        now_ns: u64,
    ) -> Answered {
        let is_right = data.is_none_or(|data| source.is_data_right(ticket, data, connection));
        let data_bytes = data.map(|data| data.bytes.len() as u32);
        let outcome = data_bytes.map(|bytes| Response::Read { bytes }).ok_or(CallError::MALFORMED);
        match (source.complete::<Decoded>(ticket, outcome, now_ns), is_right, data_bytes) {
            (_, false, _) => Answered::Failed(WRONG_DATA),
            (true, _, Some(bytes)) => {
                let transfer = Transfer::new(bytes, false, source.expectation(ticket));
                Answered::Ok { transfer, new_verifier: None }
            }
            _ => Answered::Failed(CallError::MALFORMED),
        }
    }

    /// Gives the source the end of its call, and says what it counts as.
    #[inline(always)]
    pub(super) fn conclude<S: Source, D: Decoder>(
        &mut self,
        source: &mut S,
        ticket: &S::Ticket,
        outcome: CallResult<'_, D>,
        connection: usize,
        now_ns: u64,
    ) -> Answered {
        // Taken first, so that the outcome is handed on and not copied.
        let moved = |bytes, is_stable| Transfer::new(bytes, is_stable, source.expectation(ticket));
        let (transfer, verifier, error) = match outcome {
            Ok(Response::Read { bytes }) => (moved(bytes, false), None, &CallError::MALFORMED),
            Ok(Response::Write { bytes, stable, verifier }) => {
                (moved(bytes, stable), Some(verifier), &CallError::MALFORMED)
            }
            Ok(Response::Commit { verifier }) => (Transfer::NONE, Some(verifier), &WRITES_LOST),
            Ok(_) => (Transfer::NONE, None, &CallError::MALFORMED),
            Err(error) => return Codec::conclude_failed(source, ticket, error, now_ns),
        };
        if !source.complete(ticket, outcome, now_ns) {
            return Answered::Failed(*error);
        }
        let new_verifier = verifier.filter(|&it| self.verifier_changed(connection, it));
        Answered::Ok { transfer, new_verifier }
    }

    /// Some errors are what the source wanted, as with a LOOKUP of an absent name.
    #[inline(never)]
    fn conclude_failed<S: Source>(
        source: &mut S,
        ticket: &S::Ticket,
        error: CallError,
        now_ns: u64,
    ) -> Answered {
        match source.complete::<Decoded>(ticket, Err(error), now_ns) {
            true => Answered::DONE,
            false => Answered::Failed(error),
        }
    }

    #[inline]
    fn verifier_changed(&mut self, connection: usize, verifier: u64) -> bool {
        self.write_verifiers[connection].replace(verifier).is_some_and(|known| known != verifier)
    }
}

impl From<Refusal> for CallError {
    fn from(refusal: Refusal) -> CallError {
        let kind = match refusal {
            Refusal::Auth(_) => ErrorKind::BadCredentials,
            Refusal::ProcedureUnavailable => ErrorKind::UnknownOperation,
            Refusal::ProgramMismatch { .. } => ErrorKind::WrongVersion,
            Refusal::ProgramUnavailable => ErrorKind::WrongService,
            _ => ErrorKind::Other,
        };
        CallError { kind, name: refusal.name() }
    }
}
