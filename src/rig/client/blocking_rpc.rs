//! One call at a time to the portmapper or to MOUNT, which are asked before there is a link.
//! No NFS call goes this way.

use std::io::{self, Read};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use rustix::event::PollFlags;

use crate::data::Transport;
use crate::engine::LinkFault;
use crate::net::{Channel, Endpoint, dial};
use crate::proto::record::{self, MAX_RECORD_BYTES, RecordReader};
use crate::proto::rpc::{self, CallHeader, Refusal};
use crate::proto::xdr::{Malformed, Put, Reader};
use crate::rig::interrupt::Interrupt;

/// For a service that has not yet shown that it is there.
pub const FIRST_CONTACT_PATIENCE: Duration = Duration::from_secs(3);
const CONNECT_PATIENCE: Duration = Duration::from_secs(3);
const FIRST_RETRY: Duration = Duration::from_millis(400);
const LONGEST_RETRY: Duration = Duration::from_secs(3);
/// How soon an interrupt is noticed.
const WAIT_STEP: Duration = Duration::from_millis(100);
/// A server that hangs up this often in one call, without ever having answered, never will.
pub const MAX_FIRST_HANG_UPS: u32 = 3;

#[derive(Debug, thiserror::Error)]
pub enum RpcError {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("it closed the connection")]
    HungUp,
    #[error("no answer came")]
    Silence,
    #[error("what answers there does not speak RPC")]
    Malformed,
    #[error("what answers there does not speak RPC, or sends records of over 2 MiB")]
    Oversized,
    #[error("it answered {}", .0.name())]
    Refused(Refusal),
    #[error("interrupted")]
    Interrupted,
}

impl From<Malformed> for RpcError {
    fn from(_: Malformed) -> RpcError {
        RpcError::Malformed
    }
}

/// For a call of the engine's that got no reply.
impl From<Option<LinkFault>> for RpcError {
    fn from(fault: Option<LinkFault>) -> RpcError {
        match fault {
            None => RpcError::Silence,
            Some(LinkFault::Garbled) => RpcError::Oversized,
            Some(LinkFault::Os { os_error: 0 }) => RpcError::HungUp,
            Some(LinkFault::Os { os_error }) => io::Error::from_raw_os_error(os_error).into(),
        }
    }
}

pub struct RpcClient {
    pub server: SocketAddr,
    transport: Transport,
    source: Option<IpAddr>,
    pub patience: Duration,
    pub interrupt: Interrupt,
    /// Whether the last socket had a reserved source port.
    pub has_reserved_port: bool,
    header: CallHeader,
    channel: Option<Channel>,
    records: RecordReader,
    xid: u32,
    has_answered: bool,
}

impl RpcClient {
    pub fn new(
        server: SocketAddr,
        transport: Transport,
        header: CallHeader,
        interrupt: Interrupt,
    ) -> RpcClient {
        RpcClient {
            server,
            transport,
            source: None,
            patience: FIRST_CONTACT_PATIENCE,
            interrupt,
            has_reserved_port: false,
            header,
            channel: None,
            records: RecordReader::new(MAX_RECORD_BYTES),
            xid: rand::random(),
            has_answered: false,
        }
    }

    /// Connects from the first of `sources` that can reach the server.
    pub fn leaving_from(self, sources: &[IpAddr]) -> RpcClient {
        RpcClient { source: super::sources::first_alike(sources, self.server), ..self }
    }

    /// The next call connects again.
    pub fn hang_up(&mut self) {
        self.channel = None;
    }

    /// Makes a call, and decodes its results.
    pub fn ask<T>(
        &mut self,
        procedure: u32,
        args: &[u8],
        decode: impl FnOnce(&mut Reader<'_>) -> Result<T, Malformed>,
    ) -> Result<T, RpcError> {
        let reply = self.exchange(procedure, args)?;
        let mut reader = Reader::new(&reply);
        match rpc::reply_refusal(&mut reader)? {
            Some(refusal) => Err(RpcError::Refused(refusal)),
            None => Ok(decode(&mut reader)?),
        }
    }

    /// Makes a call, and returns the reply from after its xid and message type.
    pub fn exchange(&mut self, procedure: u32, args: &[u8]) -> Result<Vec<u8>, RpcError> {
        self.xid = self.xid.wrapping_add(1);
        let (xid, mut call) = (self.xid, Vec::new());
        self.header.put(&mut call, xid, procedure);
        call.raw(args);
        if self.transport.is_stream() {
            call.splice(..0, record::mark(call.len()));
        }
        let deadline = Instant::now() + self.patience;
        let (mut retry, mut hang_ups) = (FIRST_RETRY, 0);
        loop {
            let is_datagram = !self.transport.is_stream();
            let until = if is_datagram { deadline.min(Instant::now() + retry) } else { deadline };
            let error = match self.send(&call).and_then(|()| self.await_reply(xid, until)) {
                Ok(reply) => {
                    self.has_answered = true;
                    return Ok(reply);
                }
                Err(error) => error,
            };
            let was_connected = !is_datagram && self.channel.take().is_some();
            hang_ups += 1;
            let may_pass = match error {
                RpcError::Silence => is_datagram,
                RpcError::Io(_) | RpcError::HungUp => {
                    self.has_answered || (was_connected && hang_ups < MAX_FIRST_HANG_UPS)
                }
                RpcError::Oversized => self.has_answered,
                _ => false,
            };
            if !may_pass || Instant::now() >= deadline {
                return Err(error);
            }
            if self.interrupt.is_raised() {
                return Err(RpcError::Interrupted);
            }
            retry = (retry * 2).min(LONGEST_RETRY);
            if !matches!(error, RpcError::Silence) && hang_ups > 1 {
                std::thread::sleep(WAIT_STEP);
            }
        }
    }

    fn send(&mut self, call: &[u8]) -> Result<(), RpcError> {
        // A server closes idle connections, and a call sent after that would never arrive.
        let has_hung_up = |channel: &mut Channel| {
            channel.is_ready(PollFlags::RDHUP, Duration::ZERO).unwrap_or(true)
        };
        self.channel.take_if(has_hung_up);
        let channel = match &mut self.channel {
            Some(channel) => channel,
            none => {
                self.records.reset();
                let RpcClient { server, source, transport, .. } = *self;
                let dialler = dial(Endpoint::new(server, source, transport));
                let patience = CONNECT_PATIENCE.min(self.patience);
                none.insert(dialler.wait(patience, &|_| true, &|| false)?)
            }
        };
        self.has_reserved_port = channel.has_reserved_port();
        // These calls are far smaller than an idle socket's buffer.
        let sent_bytes = match self.transport.is_stream() {
            true => channel.socket.send_with_flags(call, libc::MSG_NOSIGNAL)?,
            false => channel.socket.send_to(call, &self.server.into())?,
        };
        if sent_bytes < call.len() {
            return Err(io::Error::from(io::ErrorKind::WriteZero).into());
        }
        Ok(())
    }

    fn await_reply(&mut self, xid: u32, until: Instant) -> Result<Vec<u8>, RpcError> {
        let mut piece = vec![0; 1 << 16];
        while let Some(channel) = &self.channel
            && let Some(left) = until.checked_duration_since(Instant::now())
        {
            if !channel.is_ready(PollFlags::IN, left.min(WAIT_STEP))? {
                if self.interrupt.is_raised() {
                    return Err(RpcError::Interrupted);
                }
                continue;
            }
            let bytes = match (&channel.socket).read(&mut piece) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => continue,
                bytes => bytes?,
            };
            let mut reply = None;
            let mut take = |mut message: Reader<'_>| {
                if rpc::reply_xid(&mut message) == Ok(xid) {
                    reply = Some(message.rest().to_vec());
                }
            };
            match self.transport.is_stream() {
                false => take(Reader::new(&piece[..bytes])),
                true if bytes == 0 => {
                    return Err(RpcError::HungUp);
                }
                true => {
                    self.records.feed(&piece[..bytes], take).map_err(|_| RpcError::Oversized)?
                }
            }
            if let Some(reply) = reply {
                return Ok(reply);
            }
        }
        Err(RpcError::Silence)
    }
}
