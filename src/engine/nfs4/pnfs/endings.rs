//! What the end of an errand does to its job, and what the end of a job does to its call.

use super::jobs::{Errand, Job, Kind, Piece};
use super::layouts::{MDS, Phase};
use super::returns::Surroundings;
use super::state::Pnfs;
use crate::data::{LayoutType, Op, Opcode, ReadData};
use crate::engine::caller::{Answered, Whole};
use crate::engine::codec::Codec;
use crate::engine::nfs3_adapter::Nfs3;
use crate::engine::nfs4::translation::Nfs4;
use crate::engine::nfs4::{Nfs4State, Ticket, Work};
use crate::proto::nfs3;
use crate::proto::nfs4::{DeviceFault, Done, Reply, ReplyError, Status};
use crate::proto::xdr::Reader;
use crate::workload::Source;
use crate::workload::call::{CallError, Decoded, Decoder, ErrorKind, Response};

/// With their pauses, about a third of a second. Then the transfers go through the metadata server.
const LAYOUTGET_ATTEMPTS: u8 = 5;
/// A call fails with the error that data servers have given so often.
const MOST_DETOURS: u8 = 4;
/// An address that has not answered is passed over for so long.
const REST_NS: u64 = 2_000_000_000;

/// What an errand's reply brings.
#[derive(Clone, Copy)]
enum Brought<'a> {
    Nothing,
    Description(&'a [u8]),
    Read { bytes: u32, data: Option<ReadData<'a>>, connection: usize },
    Write { bytes: u32, stable: bool, verifier: u64 },
    Commit { verifier: u64 },
}

impl<'a> Brought<'a> {
    #[inline(always)]
    fn of<D: Decoder>(
        response: Response<'a, D>,
        connection: usize,
        data: impl FnOnce() -> Option<ReadData<'a>>,
    ) -> Brought<'a> {
        match response {
            Response::Read { bytes } => Brought::Read { bytes, data: data(), connection },
            Response::Write { bytes, stable, verifier } => {
                Brought::Write { bytes, stable, verifier }
            }
            Response::Commit { verifier } => Brought::Commit { verifier },
            _ => Brought::Nothing,
        }
    }
}

impl Nfs4State {
    fn keeps_data_of(&self, errand: u32) -> bool {
        self.pnfs.as_ref().is_some_and(|it| matches!(it.errands[errand], Errand::Piece(piece) if it.jobs[piece.job].0.keeps_data))
    }

    #[inline(never)]
    pub(in super::super) fn errand_of_version_3_answered(
        &mut self,
        errand: u32,
        op: Op,
        connection: usize,
        message: Reader<'_>,
        now_ns: u64,
    ) -> Answered {
        let data = || self.keeps_data_of(errand).then(|| nfs3::Reply::read_data(message)).flatten();
        match Nfs3::outcome(nfs3::Reply::read(op, message))
            .map(|it| Brought::of(it, connection, data))
        {
            Err(error @ CallError { kind: ErrorKind::TryLater, .. }) => Answered::Later(error),
            brought => self.end_errand(errand, brought, now_ns),
        }
    }

    /// Its SEQUENCE has been seen to. `message` is the whole of `reply`.
    #[inline(never)]
    pub(in super::super) fn errand_answered<T>(
        &mut self,
        ticket: &mut Ticket<T>,
        op: Op,
        connection: usize,
        (reply, message): (&Reply<'_>, Reader<'_>),
        now_ns: u64,
    ) -> Answered {
        let data = || self.keeps_data_of(ticket.task).then(|| Reply::read_data(message)).flatten();
        let brought = match reply.result {
            Some(Done::Description(result)) => Some(Brought::Description(result)),
            Some(Done::Plain(Opcode::Layoutcommit | Opcode::Layoutreturn)) => {
                Some(Brought::Nothing)
            }
            _ => Nfs4::response(op, reply).map(|it| Brought::of(it, connection, data)),
        };
        if let (None, Some(ReplyError::Nfs(status))) = (brought, reply.error)
            && self.is_errand_retried(ticket, op, status)
        {
            return self.again(ticket);
        }
        let brought = brought.ok_or_else(|| reply.error.unwrap_or(ReplyError::Malformed).into());
        self.end_errand(ticket.task, brought, now_ns)
    }

    #[cold]
    fn is_errand_retried<T>(&mut self, ticket: &mut Ticket<T>, op: Op, status: Status) -> bool {
        let Some(pnfs) = self.pnfs.as_deref_mut() else { return false };
        let has_attempts = ticket.attempts < LAYOUTGET_ATTEMPTS;
        let layout = match pnfs.errands[ticket.task] {
            Errand::Get(get) => Some(get.layout),
            Errand::Commit { job, .. } | Errand::Return { job, .. } => {
                Some(pnfs.jobs[job].0.layout)
            }
            Errand::Piece(_) | Errand::DeviceInfo(_) => None,
        };
        let is_wanted =
            layout.is_some_and(|it| pnfs.layouts.all[it].standing.phase == Phase::InUse);
        let held =
            layout.map(|it| &mut pnfs.layouts.all[it].standing.stateid).filter(|it| it.is_some());
        match (status, held) {
            (Status::DELAY | Status::LAYOUTTRYLATER | Status::RECALLCONFLICT, _)
                if op == Op::Layoutget =>
            {
                ticket.put_off_by = (has_attempts && is_wanted).then_some(status);
                ticket.put_off_by.is_some()
            }
            (Status::DELAY | Status::GRACE, _) => {
                ticket.put_off_by = Some(status);
                true
            }
            (Status::RETRY_UNCACHED_REP, _) => true,
            // A recall, or a reply that was lost, has raised the number.
            (Status::OLD_STATEID, Some(Some(held))) => {
                held.sequence = held.sequence.wrapping_add(1).max(1);
                has_attempts
            }
            // The server has revoked the layout, so there is nothing to return.
            (
                Status::BAD_STATEID
                | Status::EXPIRED
                | Status::ADMIN_REVOKED
                | Status::STALE_STATEID
                | Status::BADLAYOUT,
                Some(held),
            ) => {
                *held = None;
                layout.inspect(|&layout| pnfs.begin_return(layout));
                false
            }
            _ => false,
        }
    }

    pub(in super::super) fn fail_errand(&mut self, errand: u32, error: CallError, now_ns: u64) {
        // A server that has no room for a session may well have room for the data.
        let kind = if is_final(error) { ErrorKind::StateLost } else { error.kind };
        self.end_errand(errand, Err(CallError { kind, ..error }), now_ns);
    }

    #[inline(always)]
    fn end_errand(
        &mut self,
        number: u32,
        brought: Result<Brought<'_>, CallError>,
        now_ns: u64,
    ) -> Answered {
        let Some(pnfs) = self.pnfs.as_deref_mut() else { return Answered::DONE };
        let around =
            &mut Surroundings { clients: &mut self.clients, waiters: &mut self.waiters, now_ns };
        let description = || match brought {
            Ok(Brought::Description(result)) => Ok(result),
            other => Err(other.err().unwrap_or(CallError::MALFORMED).name),
        };
        let (errand, mut moved) = (pnfs.errands[number], brought.map(|_| 0));
        pnfs.errands.give_back(number);
        let job = match errand {
            Errand::Piece(piece) => {
                if let Ok(brought) = brought {
                    moved = pnfs.piece_succeeded(&piece, brought);
                }
                if let Err(error) = moved {
                    pnfs.piece_failed(&{ piece }, error, now_ns);
                }
                Some(piece.job)
            }
            Errand::Get(get) => {
                pnfs.granted(get, description(), around);
                None
            }
            Errand::DeviceInfo(key) => {
                pnfs.described(key, description(), self.terms.dialect.minor_version, around);
                None
            }
            Errand::Commit { job, written, .. } => {
                let told = &mut pnfs.layouts.all[pnfs.jobs[job].0.layout].standing.told;
                match brought {
                    Err(error) if !error.says_object_is_gone() => {
                        _ = pnfs.jobs[job].0.outcome.error.get_or_insert(error)
                    }
                    _ => *told = written.max(*told),
                }
                Some(job)
            }
            Errand::Return { job, .. } => Some(job),
        };
        if let Some(number) = job {
            let job = &mut pnfs.jobs[number].0;
            let client =
                &mut around.clients[usize::from(pnfs.layouts.all[job.layout].standing.client)];
            // A silent server would take a timeout for each further step.
            if client.is_leaving()
                && moved == Err(CallError::NO_REPLY)
                && !matches!(errand, Errand::Piece(_))
            {
                client.stop_leaving();
            }
            job.open_errands -= 1;
            pnfs.last_whole = job.whole.map(|xid| Whole { xid, is_complete: false });
            if job.open_errands == 0 {
                pnfs.advance(number, around);
            }
        }
        moved.map_or_else(Answered::Failed, Answered::moved)
    }

    /// Gives the source the end of a call that was split, unless that is made anew.
    pub(in super::super) fn join<S: Source>(
        &mut self,
        source: &mut S,
        ticket: &mut Ticket<S::Ticket>,
        now_ns: u64,
    ) -> Answered {
        let (Some(pnfs), Work::Asked(asked)) = (self.pnfs.as_deref_mut(), ticket.work) else {
            return Answered::Failed(CallError::MALFORMED);
        };
        let Job { kind, bytes, keeps_data, is_striped, forbids_mds, outcome, .. } =
            pnfs.jobs[ticket.task].0;
        pnfs.jobs.give_back(ticket.task);
        ticket.is_split = false;
        let is_unanswered = outcome.error == Some(CallError::NO_REPLY);
        if outcome.was_repeated || outcome.error.is_some() && kind == Kind::Write {
            source.repeated(&asked);
        }
        if let Some(error) =
            outcome.error.filter(|&it| !is_final(it) && ticket.detours < MOST_DETOURS)
        {
            ticket.detours += u8::from(!is_unanswered);
            return if forbids_mds && (is_unanswered || ticket.detours > 1) {
                Answered::Later(error)
            } else {
                Answered::Again
            };
        }
        let (verifier, sound_bytes) =
            (outcome.epoch.unwrap_or(pnfs.epoch), outcome.short_at.unwrap_or(bytes));
        let answered = if keeps_data && outcome.error.is_none() {
            // A stripe's data file ends where that stripe does, and the rest is a hole (RFC 8881, 13.10).
            let least_bytes = if is_striped && outcome.met_end_of_file {
                source.expectation(&asked).bytes
            } else {
                0
            };
            let data = &pnfs.jobs[ticket.task].1
                [..outcome.data_end.max(least_bytes).min(sound_bytes) as usize];
            let data = ReadData {
                bytes: data,
                at_end: outcome.met_end_of_file && outcome.short_at.is_none(),
            };
            Codec::conclude_checked(source, &asked, Some(data), outcome.connection, now_ns)
        } else {
            let response: Response<'_, Decoded> = match kind {
                Kind::Read => Response::Read { bytes: outcome.read_bytes },
                Kind::Write => Response::Write {
                    bytes: sound_bytes,
                    stable: !outcome.is_left_unstable,
                    verifier,
                },
                Kind::Commit | Kind::Return => Response::Commit { verifier: pnfs.epoch },
            };
            let connection = self.clients[usize::from(ticket.client)].first_connection();
            self.codec.conclude(
                source,
                &asked,
                outcome.error.map_or(Ok(response), Err),
                connection,
                now_ns,
            )
        };
        if let Some(file) = ticket.file.filter(|_| ticket.holds_file) {
            self.clients[usize::from(ticket.client)].files.unpin(file);
        }
        match answered {
            Answered::Ok { transfer, new_verifier } => {
                Answered::Ok { transfer: transfer.direct(), new_verifier }
            }
            other => other,
        }
    }
}

/// No other way would fare better.
fn is_final(error: CallError) -> bool {
    matches!(error.kind, ErrorKind::NoSpace | ErrorKind::FileTooLarge | ErrorKind::ReadOnly)
}

impl Pnfs {
    /// Returns the bytes that it has moved.
    #[inline(always)]
    fn piece_succeeded(&mut self, piece: &Piece, brought: Brought<'_>) -> Result<u32, CallError> {
        let (job, room) = &mut self.jobs[piece.job];
        let (layout, outcome) = (&mut self.layouts.all[job.layout], &mut job.outcome);
        let (owner, server) =
            (layout.standing.client, layout.files.get(piece.file).map(|it| it.server));
        let mut end_short = |bytes: u32| {
            outcome.short_at = Some((piece.start + bytes).min(outcome.short_at.unwrap_or(u32::MAX)))
        };
        match brought {
            Brought::Read { bytes, .. } | Brought::Write { bytes, .. } if bytes > piece.bytes => {
                Err(CallError::MALFORMED)
            }
            Brought::Read { data: None, .. } if job.keeps_data => Err(CallError::MALFORMED),
            Brought::Read { bytes, data, connection } => {
                if let Some(data) = data {
                    room[piece.start as usize..][..data.bytes.len()].copy_from_slice(data.bytes);
                    if bytes < piece.bytes && !data.at_end {
                        end_short(bytes);
                    }
                    outcome.met_end_of_file |= data.at_end;
                }
                outcome.data_end =
                    outcome.data_end.max(if bytes > 0 { piece.start + bytes } else { 0 });
                (outcome.read_bytes, outcome.connection) = (outcome.read_bytes + bytes, connection);
                Ok(bytes)
            }
            Brought::Write { bytes, stable, verifier } => {
                let (segment, standing) = (&layout.segments[piece.segment], &mut layout.standing);
                if bytes < piece.bytes {
                    end_short(bytes);
                }
                if !stable {
                    standing.unstable |=
                        1 << if segment.commits_through_mds { MDS } else { piece.file };
                    outcome.is_left_unstable = true;
                }
                if segment.wants_layoutcommit && bytes > 0 {
                    let end = job.offset + u64::from(piece.start + bytes);
                    standing.written = (standing.written.0 + 1, standing.written.1.max(end));
                }
                let server = server.filter(|_| !segment.commits_through_mds);
                let epoch = self.note_verifier(owner, server, verifier);
                self.jobs[piece.job].0.outcome.epoch.get_or_insert(epoch);
                Ok(bytes)
            }
            Brought::Commit { verifier } => {
                self.note_verifier(owner, server, verifier);
                Ok(0)
            }
            Brought::Nothing | Brought::Description(_) => Err(CallError::MALFORMED),
        }
    }

    /// The files layout outlasts a data server that is away. After any other fault, the metadata
    /// server is asked anew.
    #[cold]
    fn piece_failed(&mut self, piece: &Piece, error: CallError, now_ns: u64) {
        let job = &mut self.jobs[piece.job].0;
        job.outcome.error = job.outcome.error.filter(|&first| is_final(first)).or(Some(error));
        let (number, layout) = (job.layout, &mut self.layouts.all[job.layout]);
        let Some(file) = layout.files.get(piece.file).filter(|_| !is_final(error)) else { return };
        let status = match error.kind {
            ErrorKind::NoReply | ErrorKind::StateLost => Status::NXIO,
            ErrorKind::StaleHandle => Status::STALE,
            ErrorKind::Denied => Status::ACCESS,
            _ => Status::IO,
        };
        if status == Status::NXIO {
            self.devices.servers[usize::from(file.server)].paths[piece.path].rests_until_ns =
                now_ns + REST_NS;
        }
        let opcode = match job.kind {
            Kind::Read => Opcode::Read,
            Kind::Write => Opcode::Write,
            Kind::Commit | Kind::Return => Opcode::Commit,
        };
        layout.standing.fault.get_or_insert(DeviceFault { device: file.device, status, opcode });
        if status != Status::NXIO || self.layout_type == LayoutType::Flexfiles {
            self.begin_return(number);
        }
    }

    /// The job's call has been given up. Its errands go on to their own ends.
    pub(in super::super) fn disown(&mut self, job: u32) {
        self.jobs[job].0.whole = None;
    }

    pub(in super::super) fn errand_repeated(&mut self, errand: u32) {
        if let Errand::Piece(piece) = self.errands[errand] {
            self.jobs[piece.job].0.outcome.was_repeated = true;
        }
    }
}
