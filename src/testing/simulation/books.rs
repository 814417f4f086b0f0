//! What the server was asked and what it answered, read from the bytes on the wire.

use rustc_hash::FxHashMap;

use super::hosts::FIRST_DATA_SERVER;
use crate::data::{Op, PerOpcode};
use crate::proto::nfs3::{self, Call, Stability};
use crate::proto::nfs4;
use crate::proto::rpc::{self, Request};
use crate::proto::xdr::{ANY_LENGTH, Reader};
use crate::server::{Args, Core, DataFile, Operation};

/// One call, however often it was sent.
#[derive(Clone, Debug)]
pub struct Exchange {
    pub op: Op,
    /// `None` for version 3.
    pub minor_version: Option<u32>,
    pub address: usize,
    pub wire: usize,
    pub machine_name: Vec<u8>,
    /// Of a call that names just one object.
    pub handle: Vec<u8>,
    pub extent: Option<Extent>,
    pub sent_ns: u64,
    /// The first reply, with the time at which it reaches the client's machine.
    pub answer: Option<(Answer, u64)>,
}

#[derive(Clone, Copy, Debug)]
pub struct Extent {
    pub offset: u64,
    pub bytes: u32,
    pub is_stable: bool,
    /// When the server ran the call.
    pub file_bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answer {
    Done { bytes: u32, is_stable: bool },
    TryLater,
    Error,
}

#[derive(Debug, Default)]
pub struct Books {
    pub exchanges: Vec<Exchange>,
    pub answered_callbacks: u64,
    /// By wire and xid.
    numbers: FxHashMap<(usize, u32), usize>,
}

impl Books {
    pub(super) fn sent(&mut self, wire: usize, address: usize, op: Op, call: &[u8], now_ns: u64) {
        let mut args = Reader::new(call);
        let request = Request::read(&mut args).expect("it is a call");
        let number = *self.numbers.entry((wire, request.xid)).or_insert_with(|| {
            let (handle, extent, sent_ns) = (Vec::new(), None, now_ns);
            let mut exchange = Exchange {
                op,
                minor_version: None,
                address,
                wire,
                machine_name: machine_name(call).into(),
                handle,
                extent,
                sent_ns,
                answer: None,
            };
            match request.program {
                nfs4::PROGRAM => exchange.read_compound(args),
                _ => exchange.read_call(args),
            }
            exchange.handle =
                DataFile::of(&exchange.handle).map_or(&*exchange.handle, |it| it.0).into();
            self.exchanges.push(exchange);
            self.exchanges.len() - 1
        });
        // A call that comes again never got its refusal, and may fare better now.
        self.exchanges[number].answer.take_if(|(answer, _)| matches!(answer, Answer::TryLater));
    }

    /// Call it when the server has just run the call, with the reply that will leave.
    pub(super) fn answered(&mut self, wire: usize, reply: &[u8], server: &Core, arrives_ns: u64) {
        let mut reply = Reader::new(reply);
        let number = rpc::reply_xid(&mut reply).ok().and_then(|xid| self.numbers.get(&(wire, xid)));
        let Some(exchange) = number.map(|&at| &mut self.exchanges[at]) else { return };
        if exchange.answer.is_none_or(|(_, first_ns)| arrives_ns < first_ns) {
            exchange.answer = Some((exchange.read_reply(reply), arrives_ns));
            if let Some(extent) = &mut exchange.extent {
                extent.file_bytes = server.size_of(&exchange.handle).unwrap_or(0);
            }
        }
    }
}

/// Empty without AUTH_SYS.
fn machine_name(call: &[u8]) -> &[u8] {
    const CREDENTIAL_OFFSET: usize = 28;
    let body = Reader::new(&call[CREDENTIAL_OFFSET..]).opaque(ANY_LENGTH).ok();
    body.and_then(|body| Reader::new(body.get(4..)?).opaque(ANY_LENGTH).ok()).unwrap_or_default()
}

impl Extent {
    fn new(offset: u64, bytes: u32, stability: Stability) -> Option<Extent> {
        Some(Extent { offset, bytes, is_stable: stability == Stability::FileSync, file_bytes: 0 })
    }
}

impl Exchange {
    pub fn is_at_data_server(&self) -> bool {
        self.address >= FIRST_DATA_SERVER
    }

    /// `None` unless it has succeeded.
    pub fn moved_bytes(&self) -> Option<u32> {
        if let Some((Answer::Done { bytes, .. }, _)) = self.answer { Some(bytes) } else { None }
    }

    fn read_call(&mut self, mut args: Reader<'_>) {
        let (handle, extent) = match Call::read(self.op, &mut args).expect("the engine wrote it") {
            Call::Read { file, offset, bytes } => {
                (file, Extent::new(offset, bytes, Stability::Unstable))
            }
            Call::Write { file, offset, bytes, stability } => {
                (file, Extent::new(offset, bytes, stability))
            }
            Call::Getattr(object)
            | Call::Access { object, .. }
            | Call::Setattr { object, .. }
            | Call::Commit { file: object, .. } => (object, None),
            _ => return,
        };
        (self.handle, self.extent) = (handle.into(), extent);
    }

    fn read_compound(&mut self, args: Reader<'_>) {
        let Ok(mut args) = Args::read(args, &[]) else { return };
        self.minor_version = Some(args.minor_version);
        while let Ok(operation) = args.opcode().and_then(|opcode| args.operation(opcode)) {
            match operation {
                Operation::Putfh(handle) => self.handle = handle.into(),
                Operation::Read { offset, bytes, .. } => {
                    self.extent = Extent::new(offset, bytes, Stability::Unstable)
                }
                Operation::Write { offset, bytes, stability, .. } => {
                    self.extent = Extent::new(offset, bytes, stability)
                }
                _ => {}
            }
        }
    }

    fn read_reply(&self, reply: Reader<'_>) -> Answer {
        let done = |bytes, is_stable| Answer::Done { bytes, is_stable };
        if self.minor_version.is_none() {
            return match nfs3::Reply::read(self.op, reply) {
                Ok(nfs3::Reply::Read { bytes }) => done(bytes, false),
                Ok(nfs3::Reply::Write { bytes, stable, .. }) => done(bytes, stable),
                Ok(_) => done(0, false),
                Err(nfs3::ReplyError::Nfs(nfs3::Status::JUKEBOX)) => Answer::TryLater,
                Err(_) => Answer::Error,
            };
        }
        let reply = nfs4::Reply::read(reply, &mut PerOpcode::default());
        match (reply.error, reply.result) {
            (Some(nfs4::ReplyError::Nfs(nfs4::Status::DELAY)), _) => Answer::TryLater,
            // The client makes such a call again, in a new session.
            (Some(_), _) if reply.sequenced.is_none() => Answer::TryLater,
            (Some(_), _) => Answer::Error,
            (_, Some(nfs4::Done::Read { bytes, .. })) => done(bytes, false),
            (_, Some(nfs4::Done::Write { bytes, stable, .. })) => done(bytes, stable),
            _ => done(0, false),
        }
    }
}
