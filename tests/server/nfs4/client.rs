//! A client with one session at a time, and the server that it talks to in virtual time.

use wbgen::data::{Opcode, PerOpcode, Transport};
use wbgen::proto::nfs4::{
    self, Bitmap, Call, ClientId, ClientRole, Dialect, Done, Limits, LoneCall, Opener, Reply,
    ReplyError, Sequence, SessionId, SetAttrs, Stateid, Status,
};
use wbgen::proto::rpc::{self, CallHeader, Credential};
use wbgen::proto::xdr::{Put, Reader};
use wbgen::server::{CoreOptions, Held};
use wbgen::testing::faulty_server::{Faults, FaultyCore};

use crate::client::{Handle, at, peer};

pub const SECOND_NS: u64 = 1_000_000_000;
pub const DIALECT: Dialect = Dialect { minor_version: 1, supported: Bitmap::ALL };
pub const LIMITS: Limits = Limits {
    call_bytes: 4 << 20,
    reply_bytes: 4 << 20,
    cached_reply_bytes: 1024,
    operations: 32,
    slots: 1000,
};

pub struct Client {
    pub server: FaultyCore,
    pub now_ns: u64,
    pub id: ClientId,
    /// For the next call. A reply to SEQUENCE moves it on.
    pub next: Sequence,
    pub root: Handle,
    /// The latest, whole. Empty if none came.
    pub reply: Vec<u8>,
    xid: u32,
}

pub fn message(xid: u32, args: &[u8]) -> Vec<u8> {
    let root = Credential::Sys { machine_name: vec![], uid: 0, gid: 0, groups: vec![] };
    let mut call = Vec::new();
    CallHeader::new(nfs4::PROGRAM, &root).put(&mut call, xid, nfs4::COMPOUND);
    [&call, args].concat()
}

pub fn args(dialect: Dialect, sequence: Sequence, call: Call<'_>) -> Vec<u8> {
    let mut args = Vec::new();
    call.put(&mut args, dialect, sequence, |data| data.fill(7));
    args
}

pub fn decode(reply: &[u8]) -> Reply<'_> {
    let mut reader = Reader::new(reply);
    rpc::reply_xid(&mut reader).unwrap();
    Reply::read(reader, &mut PerOpcode::default())
}

fn checked(reply: Reply<'_>) -> Result<Reply<'_>, Status> {
    match reply.error {
        None => Ok(reply),
        Some(ReplyError::Nfs(status)) => Err(status),
        Some(other) => panic!("{other:?}"),
    }
}

pub fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// An operation whose last argument is an opaque.
pub fn with_opaque(head: &[u32], opaque: &[u8]) -> Vec<u8> {
    let mut operation = words(head);
    operation.opaque(opaque);
    operation
}

pub fn putfh(handle: &[u8]) -> Vec<u8> {
    with_opaque(&[Opcode::Putfh as u32], handle)
}

pub fn held(clients: usize, sessions: usize, opens: usize) -> Held {
    Held { clients, sessions, opens }
}

impl Client {
    /// It has sent nothing yet.
    pub fn of(faults: Faults) -> Client {
        let server = FaultyCore::new(CoreOptions::default(), faults, 1);
        let next = Sequence { session: [0; 16], number: 1, slot: 0, highest_slot: 0 };
        let (root, id) = (server.core().root_handle(), ClientId { id: 0, sequence: 0 });
        Client { server, now_ns: 0, id, next, root, reply: Vec::new(), xid: 0 }
    }

    pub fn ready(faults: Faults) -> Client {
        let mut client = Client::of(faults);
        client.start(b"one", 1);
        client
    }

    pub fn start(&mut self, owner: &[u8], verifier: u64) {
        self.identify(owner, verifier);
        self.new_session(LIMITS).unwrap();
        self.call(Call::ReclaimComplete).unwrap();
    }

    pub fn identify(&mut self, owner: &[u8], verifier: u64) -> ClientId {
        match self
            .lone(LoneCall::ExchangeId { role: ClientRole::WithoutPnfs, owner, verifier })
            .unwrap()
            .result
        {
            Some(Done::ExchangeId(id, _)) => self.id = id,
            other => panic!("{other:?}"),
        }
        self.id
    }

    pub fn new_session(&mut self, limits: Limits) -> Result<(SessionId, Limits), Status> {
        let client = self.id;
        self.id.sequence += 1;
        let result = self
            .lone(LoneCall::CreateSession { role: ClientRole::WithoutPnfs, client, limits })?
            .result;
        let Some(Done::CreateSession(session, limits)) = result else { panic!("{result:?}") };
        self.next = Sequence { session, number: 1, slot: 0, highest_slot: 0 };
        Ok((session, limits))
    }

    pub fn held(&self) -> Held {
        self.server.core().census().now
    }

    pub fn post(&mut self, args: &[u8]) {
        self.xid += 1;
        let got = self.server.answer(self.now_ns, peer(Transport::Tcp), &message(self.xid, args));
        self.reply = got.into_iter().next().map_or(Vec::new(), |delivery| delivery.message);
    }

    pub fn send(&mut self, args: &[u8]) -> Result<Reply<'_>, Status> {
        self.post(args);
        let reply = decode(&self.reply);
        self.next.number = reply.sequenced.map_or(self.next.number, |it| it.number + 1);
        checked(reply)
    }

    pub fn lone(&mut self, call: LoneCall<'_>) -> Result<Reply<'_>, Status> {
        let mut args = Vec::new();
        call.put(&mut args, DIALECT);
        self.send(&args)
    }

    pub fn call(&mut self, call: Call<'_>) -> Result<Reply<'_>, Status> {
        self.send(&args(DIALECT, self.next, call))
    }

    pub fn error(&mut self, call: Call<'_>) -> Option<Status> {
        self.call(call).err()
    }

    /// SEQUENCE and then operations that wbgen may never send. Returns the reply's last word.
    pub fn raw(&mut self, operations: &[Vec<u8>]) -> Result<u32, Status> {
        let mut args = args(DIALECT, self.next, Call::Renew);
        args[8..12].copy_from_slice(&(1 + operations.len() as u32).to_be_bytes());
        self.post(&[args, operations.concat()].concat());
        self.next.number += u32::from(decode(&self.reply).sequenced.is_some());
        match Reader::new(&self.reply[rpc::SUCCESS_BYTES..]).u32().unwrap() {
            0 => Ok(u32::from_be_bytes(*self.reply.last_chunk().unwrap())),
            status => Err(Status(status)),
        }
    }

    pub fn opener(&self, writes: bool) -> Opener {
        Opener { client_id: self.id.id, owner: 0, writes }
    }

    /// A new file in the root, open for reading and writing.
    pub fn create(&mut self, name: &str) -> Result<(Handle, Stateid), Status> {
        let (root, opener, attrs) = (self.root.clone(), self.opener(true), SetAttrs::default());
        let reply =
            self.call(Call::OpenNew { entry: at(&root, name), opener, guarded: true, attrs })?;
        let Some(Done::Open(stateid)) = reply.result else { panic!("{reply:?}") };
        Ok((reply.handle.unwrap().to_vec(), stateid))
    }

    pub fn open(&mut self, file: &[u8], writes: bool) -> Result<Stateid, Status> {
        let reply = self.call(Call::Open { file, opener: self.opener(writes) })?;
        let Some(Done::Open(stateid)) = reply.result else { panic!("{reply:?}") };
        Ok(stateid)
    }

    pub fn walk(&mut self, path: &str) -> Result<Handle, Status> {
        Ok(self.call(Call::Walk { path: path.as_bytes() })?.handle.unwrap().to_vec())
    }
}

pub fn read(file: &[u8], stateid: Stateid) -> Call<'_> {
    Call::Read { file, stateid, offset: 0, bytes: 1 << 20 }
}

pub fn write(file: &[u8], stateid: Stateid, bytes: u32) -> Call<'_> {
    Call::Write { file, stateid, offset: 0, bytes, stable: false }
}
