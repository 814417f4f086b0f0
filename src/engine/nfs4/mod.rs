//! NFSv4.1's side of a workload: each request is one COMPOUND, in a slot of a session, on a file
//! that is open.
//!
//! `admission` sees that a call has what it needs, `writing` gives it a slot and spells it out,
//! and `replies` ends it or has it made anew. `chores` adds the calls that the state needs. With
//! layouts, `pnfs` takes the transfers.
//!
//! A worker has a client id for each address of each export and part of a blend. It opens sessions
//! until it has 1.5 times the slots that the load needs, and up to four times as many if those run
//! short. A slot whose call timed out rests until its reply comes or its session is replaced.

mod admission;
mod chores;
mod client;
mod open_files;
mod pnfs;
mod replies;
mod setbacks;
mod slots;
mod translation;
mod waiters;
mod writing;

pub use super::caller::SessionFailure;
pub use pnfs::Cluster;
#[cfg(feature = "internals")]
pub use {
    pnfs::{Context, Devices, Lack, Segment},
    translation::{Bindings, Nfs4},
};

use std::net::SocketAddr;

use self::chores::FarmAgenda;
use self::client::{Client, SessionOp};
use self::open_files::FileId;
use self::pnfs::Pnfs;
use self::slots::SlotId;
use self::waiters::Waiters;
use super::addresses::Addresses;
use super::caller::{Added, Admission, Answered, Caller, Loss, Way, Whole};
use super::codec::Codec;
use crate::data::{LayoutType, Op, PerOpcode, SessionFacts};
use crate::proto::nfs4::callback::Callback;
use crate::proto::nfs4::{self, Bitmap, ClientRole, Dialect, Limits, Reply, Status};
use crate::proto::rpc;
use crate::proto::xdr::Reader;
use crate::workload::call::CallError;
use crate::workload::{Next, Source};

/// Until the server has said. None is known to have a shorter lease.
const SHORTEST_LEASE_S: u32 = 10;
/// Likewise: all but `mode_umask`, since to set an attribute that a server lacks is an error.
const PRESUMED_ATTRS: Bitmap = Bitmap([u32::MAX, u32::MAX, !(1 << 17)]);

/// A client of a farm can then open, read and close at once.
const LEAST_FARM_SLOTS: u32 = 4;

/// What all callers of one export know about its server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Terms {
    pub dialect: Dialect,
    pub lease_s: u32,
    /// That of the layouts which it offers.
    pub layout_type: Option<LayoutType>,
}

impl Terms {
    /// The reply to the first FSINFO fills in the rest.
    pub fn unknown(minor_version: u32) -> Terms {
        let dialect = Dialect { minor_version, supported: PRESUMED_ATTRS };
        Terms { dialect, lease_s: SHORTEST_LEASE_S, layout_type: None }
    }

    #[inline]
    fn are_known(&self) -> bool {
        self.dialect.supported != PRESUMED_ATTRS
    }
}

/// What a caller is to do. Its figures are for all its addresses together.
#[derive(Clone, Debug)]
pub struct Nfs4Options {
    /// Unique among all the server's clients.
    pub owner: String,
    pub slots: u32,
    /// Files that stay open when no call needs them.
    pub open_files: u32,
    /// Otherwise READ and WRITE carry the anonymous stateid.
    pub opens_files: bool,
    pub writes: bool,
    /// It reclaims its open files after a restart, and recovers without long pauses.
    pub is_hard_mount: bool,
    /// With what is known of the data servers, if it is to use the layouts that the server offers.
    pub pnfs: Option<Cluster>,
}

/// With a tag of its own, as [`Next`] has.
#[derive(Clone, Copy, Debug)]
#[repr(u64)]
enum Work<T> {
    Asked(T),
    Open,
    Close,
    SessionOp(SessionOp),
    /// These two are added for pNFS.
    Errand,
    ErrandOfVersion3,
}

/// What a call does to its file's state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Role {
    Uses,
    Opens,
    Closes,
}

#[derive(Clone, Copy, Debug)]
pub struct Ticket<T> {
    work: Work<T>,
    client: u16,
    slot: Option<SlotId>,
    file: Option<FileId>,
    /// The call counts among the file's users.
    holds_file: bool,
    role: Role,
    opens_by_name: bool,
    /// It has waited or been sent, so it cannot go back into the schedule.
    has_begun: bool,
    attempts: u8,
    /// Those attempts that met a bad stateid.
    reopenings: u8,
    /// Those attempts that data servers have failed.
    detours: u8,
    is_split: bool,
    /// The number of an errand, or of a split call's job.
    task: u32,
    /// DELAY or GRACE, if that was the server's last word.
    put_off_by: Option<Status>,
}

impl<T> Ticket<T> {
    #[inline]
    fn new(work: Work<T>, client: usize, file: Option<FileId>) -> Ticket<T> {
        Ticket {
            role: match work {
                Work::Open => Role::Opens,
                Work::Close => Role::Closes,
                _ => Role::Uses,
            },
            work,
            client: client as u16,
            slot: None,
            file,
            holds_file: file.is_some(),
            has_begun: file.is_some(),
            opens_by_name: false,
            attempts: 0,
            reopenings: 0,
            detours: 0,
            is_split: false,
            task: 0,
            put_off_by: None,
        }
    }
}

/// All of a caller but its source, which may change between calls.
pub struct Nfs4State {
    codec: Codec,
    pub terms: Terms,
    pub options: Nfs4Options,
    /// Addresses may be different servers, so each has its own, and in a farm each connection has.
    /// Those of data servers come last.
    clients: Vec<Client>,
    client_by_connection: Vec<u16>,
    farm_agenda: Option<FarmAgenda>,
    farm_loss: Option<Loss>,
    /// Each of the worker's connections, by its client's own numbers.
    own_connections: Vec<u16>,
    waiters: Waiters,
    pnfs: Option<Box<Pnfs>>,
    /// Those that the server has run.
    pub operations: PerOpcode<u64>,
}

pub struct Nfs4Caller<S> {
    pub source: S,
    pub state: Nfs4State,
}

impl Nfs4State {
    pub fn new(
        codec: Codec,
        terms: Terms,
        options: Nfs4Options,
        addresses: &Addresses,
        stream: usize,
    ) -> Nfs4State {
        let is_farm = !addresses.farm_clients().is_empty();
        let mut groups = Vec::new();
        for &address in &addresses.by_stream()[stream] {
            let connections = addresses.connections_to(address.into());
            let each = if is_farm { 1 } else { connections.len() };
            groups.extend(connections.chunks(each).map(|own| (address, own.to_vec())));
        }
        let share = |of_all: u32| of_all.div_ceil(groups.len() as u32);
        let slots = share(options.slots).max(if is_farm { LEAST_FARM_SLOTS } else { 1 });
        let mut client_by_connection = vec![0; addresses.connections()];
        let mut own_connections = vec![0; addresses.connections()];
        let client = |((address, connections), index): (&(u16, Vec<usize>), u16)| {
            for (&at, own) in connections.iter().zip(0..) {
                (client_by_connection[at], own_connections[at]) = (index, own);
            }
            let connections = connections.iter().map(|&at| at as u16).collect();
            let owner = format!("{}/{stream}/{index}", options.owner).into_bytes();
            let files = share(options.open_files) as usize;
            Client::new(*address, connections, owner, slots, files, options.is_hard_mount)
        };
        let mut clients: Vec<Client> = groups.iter().zip(0..).map(client).collect();
        let pnfs = options.pnfs.as_ref().zip(terms.layout_type).map(|(cluster, layout_type)| {
            clients.iter_mut().for_each(|client| client.role = ClientRole::OfMetadataServer);
            let most_files = clients.iter().map(|client| client.files.capacity()).sum();
            Box::new(Pnfs::new(layout_type, cluster, clients.len(), most_files, &options))
        });
        let all_slots = (options.slots as usize).max(slots as usize * clients.len());
        Nfs4State {
            codec,
            terms,
            waiters: Waiters::new(8 * all_slots + 64),
            farm_agenda: is_farm.then(FarmAgenda::default),
            farm_loss: None,
            options,
            clients,
            pnfs,
            client_by_connection,
            own_connections,
            operations: PerOpcode::default(),
        }
    }

    /// Why it has no session, or could not leave.
    pub fn take_failure(&mut self) -> Option<SessionFailure> {
        // Calls can do without a data server.
        let mut mounted = self.clients.iter_mut().filter(|client| client.metadata_client.is_none());
        mounted.find_map(|client| client.failure.take())
    }

    /// What it has learnt of the data servers.
    pub fn cluster(&self) -> Cluster {
        self.pnfs.as_ref().map(|pnfs| pnfs.cluster()).unwrap_or_default()
    }

    /// Those of the first address.
    pub fn limits(&self) -> Option<Limits> {
        self.clients[0].limits
    }

    /// Call it once the caller has left.
    pub fn facts(&self) -> SessionFacts {
        let mut all = SessionFacts::default();
        for client in &self.clients {
            let clients_left_behind = client.has_state.into();
            let clients_refused = (client.facts.sessions == 0).into();
            all.add(&SessionFacts { clients_left_behind, clients_refused, ..client.facts });
        }
        all
    }
}

impl<S: Source> Caller for Nfs4Caller<S> {
    type Ticket = Ticket<S::Ticket>;
    const HAS_STATE: bool = true;

    #[inline(always)]
    fn next(&mut self, now_ns: u64) -> Next<Self::Ticket> {
        self.source.next(now_ns).map(|ticket| Ticket::new(Work::Asked(ticket), 0, None))
    }

    #[inline]
    fn home(&self, ticket: &Self::Ticket) -> Option<u16> {
        if let Work::Asked(asked) = &ticket.work { self.source.home(asked) } else { None }
    }

    #[inline(always)]
    fn write<'r>(
        &mut self,
        ticket: &mut Self::Ticket,
        xid: u32,
        connection: usize,
        reserve: impl FnOnce(usize) -> Option<&'r mut [u8]>,
    ) -> Option<usize> {
        self.state.write(&self.source, ticket, xid, connection, reserve)
    }

    fn op_of(call: &[u8]) -> Option<Op> {
        let mut message = Reader::new(call);
        match rpc::Request::read(&mut message).ok()? {
            rpc::Request { program: nfs4::PROGRAM, procedure: nfs4::COMPOUND, .. } => {
                nfs4::purpose_of(message).ok()
            }
            request => Op::from_procedure(request.procedure),
        }
    }

    #[inline(always)]
    fn answered(
        &mut self,
        ticket: &mut Self::Ticket,
        op: Op,
        connection: usize,
        reply: Reader<'_>,
        now_ns: u64,
    ) -> Answered {
        self.state.attend_to(ticket.client);
        op.specialised(
            #[inline(always)]
            |op| self.state.answered(&mut self.source, ticket, op, connection, reply, now_ns),
        )
    }

    fn repeated(&mut self, ticket: &Self::Ticket) {
        match (&ticket.work, &mut self.state.pnfs) {
            (Work::Asked(asked), _) => self.source.repeated(asked),
            (Work::Errand | Work::ErrandOfVersion3, Some(pnfs)) => {
                pnfs.errand_repeated(ticket.task)
            }
            _ => {}
        }
    }

    fn abandon(&mut self, ticket: &Self::Ticket, cause: CallError, now_ns: u64) -> CallError {
        self.state.attend_to(ticket.client);
        self.state.abandon(&mut self.source, ticket, cause, now_ns)
    }

    fn begin_final_commit(&mut self) -> bool {
        self.source.begin_final_commit()
    }

    #[inline(always)]
    fn admit(
        &mut self,
        ticket: &mut Self::Ticket,
        op: Op,
        connection: usize,
        xid: u32,
        now_ns: u64,
    ) -> Admission {
        if let Work::Asked(_) = ticket.work {
            ticket.client = self.state.client_by_connection[connection];
        }
        self.state.attend_to(ticket.client);
        self.state.admit(&mut self.source, ticket, op, xid, now_ns)
    }

    fn lets_wait(&mut self, ticket: &mut Self::Ticket) -> bool {
        // An untimed source sets its own pace, and keeps a call that is held.
        ticket.has_begun |= S::IS_TIMED;
        S::IS_TIMED
    }

    #[inline]
    fn resumed(&mut self) -> Option<u32> {
        self.state.waiters.next_woken()
    }

    #[inline]
    fn added(&mut self, now_ns: u64) -> Option<Added<Self::Ticket>> {
        let state = &mut self.state;
        state.tend_pnfs(now_ns);
        state.next_chore(now_ns).or_else(|| state.pnfs.as_mut()?.next_errand(&state.clients))
    }

    #[inline]
    fn next_piece(&mut self, _: &Self::Ticket) -> Option<Added<Self::Ticket>> {
        self.state.pnfs.as_mut()?.next_errand(&self.state.clients)
    }

    #[inline]
    fn whole_of(&mut self, _: &Self::Ticket) -> Option<Whole> {
        self.state.pnfs.as_mut()?.take_whole()
    }

    fn join(&mut self, whole: &mut Self::Ticket, now_ns: u64) -> Answered {
        self.state.join(&mut self.source, whole, now_ns)
    }

    #[inline]
    fn reach_data_servers(&mut self, reach: &mut dyn FnMut(SocketAddr) -> Way) {
        self.state.reach_data_servers(reach);
    }

    fn called_back(&mut self, callback: &Callback<'_>) -> Option<Result<(), Status>> {
        let Nfs4State { clients, pnfs, .. } = &mut self.state;
        let session = callback.session()?;
        let at = clients.iter().position(|client| client.slots.connection_of(session).is_some())?;
        let Some((demand, pnfs)) = callback.demand().zip(pnfs.as_mut()) else {
            return Some(Ok(()));
        };
        let outcome = pnfs.recalled(at as u16, demand);
        clients[at].facts.recalls += u64::from(outcome.is_ok());
        Some(outcome)
    }

    fn answered_late(&mut self, connection: usize, reply: Reader<'_>) -> bool {
        let (state, mut operations) = (&mut self.state, PerOpcode::default());
        let clients = match state.farm_agenda {
            Some(_) => &mut state.clients[state.client_by_connection[connection].into()..][..1],
            None => &mut state.clients[..],
        };
        let is_known = Reply::read(reply, &mut operations).sequenced.is_some_and(|sequenced| {
            clients.iter_mut().any(|client| client.slots.answered_late(&sequenced))
        });
        if is_known {
            operations.into_iter().for_each(|(opcode, count)| state.operations[opcode] += count);
        }
        is_known
    }

    #[inline]
    fn take_loss(&mut self) -> Option<Loss> {
        self.state.take_loss()
    }

    fn most_added_calls(&self) -> usize {
        self.state.clients.iter().map(|client| client.files.capacity() + 1).sum::<usize>()
            + self.state.pnfs.as_ref().map_or(0, |pnfs| pnfs.most_added_calls())
    }

    fn leave(&mut self) {
        self.state.leave_pnfs();
        let mounted = self.state.clients.iter_mut().filter(|it| it.metadata_client.is_none());
        mounted.for_each(Client::leave);
        self.state.attend_to_all();
    }

    fn take_failure(&mut self) -> Option<SessionFailure> {
        self.state.take_failure()
    }

    fn is_settled(&self) -> bool {
        // A load begins without a data server that cannot be reached.
        let is_left_out =
            |it: &Client| it.metadata_client.is_some() && !it.is_leaving() && it.failure.is_some();
        self.state.clients.iter().all(|client| client.is_settled() || is_left_out(client))
    }

    fn restart_clock(&mut self) {
        self.state.clients.iter_mut().for_each(Client::restart_clock);
        self.state.attend_to_all();
    }
}
