//! What a reply, or the lack of one, does to the call, its slot and its file.

use super::client::{Client, SessionOp};
use super::open_files::FileState;
use super::slots::SlotId;
use super::translation::{Nfs4, Nfs4Outcome};
use super::{Nfs4State, Role, Ticket, Work};
use crate::data::{Op, Opcode};
use crate::engine::caller::Answered;
use crate::engine::codec::Codec;
use crate::proto::nfs4::{Bitmap, Done, Reply, ReplyError, Status};
use crate::proto::rpc;
use crate::proto::xdr::Reader;
use crate::workload::Source;
use crate::workload::call::{CallError, ErrorKind, Response};

/// A call that loses its session or its stateid this often goes on only after pauses.
const QUICK_ATTEMPTS: u8 = 2;
/// After this many, the stateid is not what is wrong.
const MOST_REOPENINGS: u8 = 4;
/// While other files are closed. With their pauses, they take about 6 s.
const ATTEMPTS_FOR_ROOM: u8 = 12;
const STATE_LOST: CallError = CallError {
    kind: ErrorKind::StateLost,
    name: "that it has lost the call's session or open file",
};

impl Nfs4State {
    #[inline(always)]
    pub(super) fn answered<S: Source>(
        &mut self,
        source: &mut S,
        ticket: &mut Ticket<S::Ticket>,
        op: Op,
        connection: usize,
        mut message: Reader<'_>,
        now_ns: u64,
    ) -> Answered {
        if let (Op::Null, Work::Asked(asked)) = (op, &ticket.work) {
            let outcome: Nfs4Outcome<'_> = match rpc::reply_refusal(&mut message) {
                Ok(refusal) => refusal.map_or(Ok(Response::Done), |refusal| Err(refusal.into())),
                Err(_) => Err(CallError::MALFORMED),
            };
            return self.codec.conclude(source, asked, outcome, connection, now_ns);
        }
        if let Work::ErrandOfVersion3 = ticket.work {
            return self.errand_of_version_3_answered(ticket.task, op, connection, message, now_ns);
        }
        let mut reply = Reply::read(message, &mut self.operations);
        let client = &mut self.clients[usize::from(ticket.client)];
        let mut is_current = true;
        if let Some(slot) = ticket.slot {
            is_current = client.slots.is_of_current_id(slot);
            let sequenced = reply.sequenced;
            match sequenced {
                Some(sequenced) if client.slots.answered(slot, &sequenced) => {
                    (ticket.slot, client.last_heard_ns) = (None, now_ns);
                    if sequenced.flags != 0 && is_current && !client.is_leaving() {
                        is_current = client.heed_flags(&{ sequenced }, &mut self.waiters);
                    }
                }
                _ => {
                    let error = reply.error.filter(|_| sequenced.is_none());
                    if self.is_sequence_retried(ticket, slot, error) {
                        return self.again(ticket);
                    }
                    reply =
                        Reply { error: error.or(Some(ReplyError::Malformed)), ..Reply::default() };
                }
            }
        }
        // The cold paths get copies, so that the reply need not be in memory for the others.
        if let (Op::Session, Work::SessionOp(session_op)) = (op, ticket.work) {
            return self.session_op_answered(
                ticket.client,
                session_op,
                &{ reply },
                is_current,
                now_ns,
            );
        }
        if let Work::Errand = ticket.work {
            return self.errand_answered(ticket, op, connection, (&{ reply }, message), now_ns);
        }
        if S::IS_TIMED && matches!(op, Op::Write | Op::Commit) && self.pnfs.is_some() {
            let mut result = reply.result;
            self.note_mounted(ticket.client, ticket.file, &mut result);
            reply.result = result;
        }
        let response = Nfs4::response(op, &reply);
        if let (None, Some(ReplyError::Nfs(status))) = (&response, reply.error)
            && (self.is_open_retried(ticket, op, status, S::IS_TIMED)
                || self.is_retried(ticket, op, status, is_current))
        {
            return self.again(ticket);
        }
        let outcome = response.ok_or_else(|| reply.error.unwrap_or(ReplyError::Malformed).into());
        if ticket.holds_file {
            let is_last_use = matches!(&ticket.work, Work::Asked(it) if source.is_last_use(it));
            self.leave_file(
                ticket,
                outcome.map(|_| (reply.result, reply.handle)),
                is_current,
                is_last_use,
            );
        }
        if op == Op::Fsinfo && !self.terms.are_known() {
            self.learn_terms(&{ reply });
        }
        match &ticket.work {
            Work::Asked(asked)
                if source.checks_data() && matches!(outcome, Ok(Response::Read { .. })) =>
            {
                Codec::conclude_checked(
                    source,
                    asked,
                    Reply::read_data(message),
                    connection,
                    now_ns,
                )
            }
            Work::Asked(asked) => self.codec.conclude(source, asked, outcome, connection, now_ns),
            _ => outcome.map_or_else(Answered::Failed, |_| Answered::DONE),
        }
    }

    #[cold]
    pub(super) fn again<T>(&mut self, ticket: &mut Ticket<T>) -> Answered {
        ticket.attempts = ticket.attempts.saturating_add(1);
        let client = &mut self.clients[usize::from(ticket.client)];
        client.facts.delayed_replies += u64::from(ticket.put_off_by.is_some());
        client.facts.met_grace_period |= ticket.put_off_by == Some(Status::GRACE);
        if matches!(ticket.work, Work::SessionOp(_)) && ticket.slot.is_none() {
            client.drop_session_op();
            return Answered::Failed(ReplyError::Nfs(Status::BADSESSION).into());
        }
        match ticket.put_off_by {
            Some(status) => Answered::Later(ReplyError::Nfs(status).into()),
            None if ticket.attempts > QUICK_ATTEMPTS => Answered::Later(STATE_LOST),
            None => Answered::Again,
        }
    }

    /// For a SEQUENCE that has not succeeded.
    #[cold]
    fn is_sequence_retried<T>(
        &mut self,
        ticket: &mut Ticket<T>,
        slot: SlotId,
        error: Option<ReplyError>,
    ) -> bool {
        let client = &mut self.clients[usize::from(ticket.client)];
        ticket.slot = None;
        match error {
            // The first copy is still running, and only the same call again gets its reply.
            Some(ReplyError::Nfs(Status::DELAY)) => {
                (ticket.slot, ticket.put_off_by) = (Some(slot), Some(Status::DELAY));
                return true;
            }
            Some(ReplyError::Nfs(Status::RETRY_UNCACHED_REP)) => {
                client.slots.release(slot, true);
                if matches!(ticket.work, Work::SessionOp(_)) {
                    client.note_setback(Status::RETRY_UNCACHED_REP);
                }
                return true;
            }
            Some(ReplyError::Nfs(
                status @ (Status::BADSESSION
                | Status::DEADSESSION
                | Status::BADSLOT
                | Status::BAD_HIGH_SLOT
                | Status::SEQ_MISORDERED
                | Status::SEQ_FALSE_RETRY
                | Status::CONN_NOT_BOUND_TO_SESSION),
            )) => client.lose_session(slot, status, &mut self.waiters),
            Some(ReplyError::Nfs(status @ (Status::STALE_CLIENTID | Status::EXPIRED))) => {
                if client.slots.is_of_current_id(slot) {
                    client.lose_id(status, &mut self.waiters);
                }
            }
            Some(ReplyError::Nfs(_) | ReplyError::Refused(_)) => {
                client.slots.release(slot, false);
                return false;
            }
            Some(ReplyError::Malformed) | None => {
                client.slots.give_up(slot);
                return false;
            }
        }
        client.slots.release(slot, false);
        true
    }

    /// For a server that opens files only by name, or only so many.
    #[cold]
    fn is_open_retried<T>(
        &mut self,
        ticket: &mut Ticket<T>,
        op: Op,
        status: Status,
        is_timed: bool,
    ) -> bool {
        let client = &mut self.clients[usize::from(ticket.client)];
        match (op, status) {
            _ if client.is_reclaiming(ticket.file) => false,
            // Linux's client falls back on names too. Set-up has none, and does without the OPEN.
            (Op::Open, Status::INVAL | Status::NOTSUPP) if !ticket.opens_by_name => {
                client.opens_by_name = is_timed;
                self.options.opens_files &= is_timed;
                is_timed
            }
            // A load keeps to --open-files, since it would otherwise measure something else.
            _ if is_timed || ticket.role != Role::Opens => false,
            (_, Status::RESOURCE | Status::NOSPC)
                if ticket.attempts < ATTEMPTS_FOR_ROOM && client.files.count > 1 =>
            {
                client.files.keep_fewer();
                ticket.put_off_by = Some(status);
                true
            }
            (_, Status::DELAY) if ticket.attempts > QUICK_ATTEMPTS => {
                client.files.most_held = 0;
                false
            }
            _ => false,
        }
    }

    /// For an error after SEQUENCE.
    #[cold]
    fn is_retried<T>(
        &mut self,
        ticket: &mut Ticket<T>,
        op: Op,
        status: Status,
        is_current: bool,
    ) -> bool {
        let client = &mut self.clients[usize::from(ticket.client)];
        match status {
            Status::DELAY | Status::GRACE => {
                ticket.put_off_by = Some(status);
                true
            }
            Status::RETRY_UNCACHED_REP => true,
            _ if op == Op::Close || !ticket.holds_file || ticket.reopenings >= MOST_REOPENINGS => {
                false
            }
            Status::STALE_CLIENTID | Status::EXPIRED | Status::STALE_STATEID => {
                ticket.reopenings += 1;
                if is_current {
                    client.lose_id(status, &mut self.waiters);
                }
                true
            }
            Status::BAD_STATEID | Status::OLD_STATEID | Status::ADMIN_REVOKED => {
                ticket.reopenings += 1;
                let open = ticket.file.filter(|&file| client.files[file].state == FileState::Open);
                if let Some(file) = open {
                    client.files.set_state(file, FileState::Gone(None), &mut self.waiters);
                }
                ticket.role == Role::Uses
            }
            _ => false,
        }
    }

    #[cold]
    fn session_op_answered(
        &mut self,
        client: u16,
        session_op: SessionOp,
        reply: &Reply<'_>,
        is_current: bool,
        now_ns: u64,
    ) -> Answered {
        let (at, client) = (usize::from(client), &mut self.clients[usize::from(client)]);
        let ending =
            reply.error.map_or(Ok(reply.result.unwrap_or(Done::Plain(Opcode::Sequence))), Err);
        if is_current {
            client.session_op_ended(session_op, Some(ending), &mut self.waiters, now_ns);
        } else {
            client.drop_session_op();
        }
        if let SessionOp::ExchangeId | SessionOp::CreateSession { .. } = session_op {
            self.share_id(at, session_op == SessionOp::ExchangeId);
        }
        ending.map_or_else(|error| Answered::Failed(error.into()), |_| Answered::DONE)
    }

    /// The call is no longer a user of its file. If it opened or closed it, that is settled.
    /// `ending` has the reply's result and handle.
    #[inline(always)]
    fn leave_file<T>(
        &mut self,
        ticket: &Ticket<T>,
        ending: Result<(Option<Done<'_>>, Option<&[u8]>), CallError>,
        is_current: bool,
        is_last_use: bool,
    ) {
        let Client { files, facts, .. } = &mut self.clients[usize::from(ticket.client)];
        let Some(file) = ticket.file else { return };
        let state = match (ticket.role, ending) {
            (Role::Uses, _) => return files.unpin(file),
            // The next call that needs it opens it anew.
            (Role::Opens, Err(_)) if files[file].is_reclaim => {
                facts.reclaims_refused += 1;
                FileState::Gone(None)
            }
            (Role::Opens, Ok((Some(Done::Open(stateid)), handle))) => {
                files[file].stateid = stateid;
                facts.reclaimed_files += u64::from(files[file].is_reclaim);
                if let Some(handle) = handle.filter(|_| files[file].handle.is_empty()) {
                    files.name(file, handle);
                }
                let can_be_used = is_current && !files[file].handle.is_empty();
                if can_be_used { FileState::Open } else { FileState::Gone(None) }
            }
            (Role::Opens, Err(error)) if error.kind != ErrorKind::NoReply => {
                let is_telling = !matches!(error.kind, ErrorKind::Other | ErrorKind::Unsupported);
                let kind = if is_telling { error.kind } else { ErrorKind::NotOpened };
                FileState::Gone(Some(CallError { kind, ..error }))
            }
            _ => FileState::Gone(None),
        };
        files.set_state(file, state, &mut self.waiters);
        let was_created = matches!(ending, Ok((_, Some(_))));
        if state == FileState::Open && was_created && (is_last_use || !self.options.opens_files) {
            files.begin_close(file);
            files.add_call_for(file);
        }
        files.unpin(file);
    }

    #[cold]
    fn learn_terms(&mut self, reply: &Reply<'_>) {
        let Some(values) = reply.attrs.map(|attrs| attrs.values()) else { return };
        // No server has them all, and that would read as not known.
        let known = Bitmap([u32::MAX, u32::MAX, u32::MAX >> 1]);
        self.terms.dialect.supported = values.supported.unwrap_or(known).within(known);
        self.terms.layout_type = values.layout_type;
        self.terms.lease_s = values.lease_s.unwrap_or(self.terms.lease_s);
    }

    pub(super) fn abandon<S: Source>(
        &mut self,
        source: &mut S,
        ticket: &Ticket<S::Ticket>,
        cause: CallError,
        now_ns: u64,
    ) -> CallError {
        // With its slot, the call may still be running.
        let put_off_by = ticket.put_off_by.filter(|_| ticket.slot.is_none());
        let error = put_off_by.map_or(cause, |it| ReplyError::Nfs(it).into());
        self.end_without_reply(source, ticket, error, now_ns);
        error
    }

    #[cold]
    pub(super) fn end_without_reply<S: Source>(
        &mut self,
        source: &mut S,
        ticket: &Ticket<S::Ticket>,
        error: CallError,
        now_ns: u64,
    ) {
        if ticket.holds_file {
            self.leave_file(ticket, Err(error), true, false);
        }
        if let (true, Some(pnfs)) = (ticket.is_split, &mut self.pnfs) {
            pnfs.disown(ticket.task);
        }
        let client = &mut self.clients[usize::from(ticket.client)];
        ticket.slot.inspect(|&slot| client.slots.give_up(slot));
        match &ticket.work {
            Work::Asked(asked) => _ = source.complete::<Nfs4>(asked, Err(error), now_ns),
            Work::SessionOp(session_op) if error.kind == ErrorKind::NoReply => {
                client.session_op_ended(*session_op, None, &mut self.waiters, now_ns);
            }
            Work::SessionOp(_) => client.drop_session_op(),
            // A silent server would take a timeout for each further step.
            Work::Close if client.is_leaving() && error.kind == ErrorKind::NoReply => {
                client.stop_leaving();
            }
            Work::Errand | Work::ErrandOfVersion3 => self.fail_errand(ticket.task, error, now_ns),
            Work::Open | Work::Close => {}
        }
    }
}
