//! One side's handshake, on a socket that never blocks.

use std::io::{self, ErrorKind, Read, Write};

use rustls::ExtractedSecrets;
use rustls::client::{ClientConnectionData, UnbufferedClientConnection};
use rustls::kernel::KernelConnection;
use rustls::server::{ServerConnectionData, UnbufferedServerConnection};
use rustls::unbuffered::{ConnectionState, UnbufferedStatus};

use super::key::{FULL_RECORD_BYTES, HEADER_BYTES, Key, body_bytes};
use super::session::Session;

type Keys<Data> = Result<(ExtractedSecrets, KernelConnection<Data>), rustls::Error>;

/// rustls gives both sides the same methods, but no trait.
pub trait Side {
    type Data: Send + Sync + 'static;

    fn process<'c, 'i>(&'c mut self, bytes: &'i mut [u8]) -> UnbufferedStatus<'c, 'i, Self::Data>;
    fn is_done(&self) -> bool;
    fn has_records_to_send(&self) -> bool;
    fn into_keys(self) -> Keys<Self::Data>;
}

macro_rules! side {
    ($Connection:ty, $Data:ty) => {
        impl Side for $Connection {
            type Data = $Data;

            fn process<'c, 'i>(
                &'c mut self,
                bytes: &'i mut [u8],
            ) -> UnbufferedStatus<'c, 'i, $Data> {
                self.process_tls_records(bytes)
            }

            fn is_done(&self) -> bool {
                !self.is_handshaking()
            }

            fn has_records_to_send(&self) -> bool {
                self.wants_write()
            }

            fn into_keys(self) -> Keys<$Data> {
                self.dangerous_into_kernel_connection()
            }
        }
    };
}
side!(UnbufferedClientConnection, ClientConnectionData);
side!(UnbufferedServerConnection, ServerConnectionData);

/// An error of rustls comes inside an [`io::Error`].
pub struct Exchange<S> {
    side: S,
    incoming: Vec<u8>,
    outgoing: Vec<u8>,
    /// Of the record that is arriving, with how much of it has.
    header: [u8; HEADER_BYTES],
    record_bytes: usize,
}

/// `None` if the socket would block.
pub fn moved_bytes(result: io::Result<usize>) -> io::Result<Option<usize>> {
    match result {
        Ok(0) => Err(ErrorKind::UnexpectedEof.into()),
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        result => result.map(Some),
    }
}

impl<S: Side> Exchange<S> {
    /// `greeting` leaves first, in the clear.
    pub fn new(side: S, greeting: Vec<u8>) -> Exchange<S> {
        Exchange { side, incoming: Vec::new(), outgoing: greeting, header: [0; _], record_bytes: 0 }
    }

    pub fn wants_to_write(&self) -> bool {
        !self.outgoing.is_empty()
    }

    /// Goes on until the socket would block, and says whether the handshake is over.
    pub fn advance(&mut self, socket: &mut (impl Read + Write)) -> io::Result<bool> {
        loop {
            if let Err(error) = self.process() {
                // The alert tells the peer's log why.
                while self.side.has_records_to_send() && self.process_once().is_ok() {}
                _ = socket.write(&self.outgoing);
                return Err(error);
            }
            while self.wants_to_write() {
                let Some(bytes) = moved_bytes(socket.write(&self.outgoing))? else {
                    return Ok(false);
                };
                self.outgoing.drain(..bytes);
            }
            if self.side.is_done() || !self.read(socket)? {
                return Ok(self.side.is_done());
            }
        }
    }

    fn process(&mut self) -> io::Result<()> {
        while self.process_once()? {}
        Ok(())
    }

    /// Says whether rustls has more to do.
    fn process_once(&mut self) -> io::Result<bool> {
        let UnbufferedStatus { discard, state } = self.side.process(&mut self.incoming);
        let has_more = match state.map_err(io::Error::other)? {
            ConnectionState::EncodeTlsData(mut record) => {
                let mut room = [0; FULL_RECORD_BYTES];
                let bytes = record.encode(&mut room).map_err(io::Error::other)?;
                self.outgoing.extend(&room[..bytes]);
                true
            }
            ConnectionState::TransmitTlsData(records) => {
                records.done();
                true
            }
            ConnectionState::BlockedHandshake | ConnectionState::WriteTraffic(_) => false,
            _ => return Err(ErrorKind::UnexpectedEof.into()),
        };
        self.incoming.drain(..discard);
        Ok(has_more)
    }

    /// Never reads past the end of a record, so that those after the handshake stay in the socket.
    fn read(&mut self, socket: &mut impl Read) -> io::Result<bool> {
        let mut body = [0; FULL_RECORD_BYTES];
        let room = match self.record_bytes.checked_sub(HEADER_BYTES) {
            None => &mut self.header[self.record_bytes..],
            Some(come) => &mut body[..(body_bytes(&self.header) - come).min(FULL_RECORD_BYTES)],
        };
        let Some(bytes) = moved_bytes(socket.read(room))? else { return Ok(false) };
        self.incoming.extend(&room[..bytes]);
        self.record_bytes += bytes;
        if self.record_bytes == HEADER_BYTES + body_bytes(&self.header) {
            self.record_bytes = 0;
        }
        Ok(true)
    }

    pub fn into_session(self) -> io::Result<Session> {
        let (ExtractedSecrets { tx, rx }, rekey) =
            self.side.into_keys().map_err(io::Error::other)?;
        let (sealing, opening) = Key::new(tx).zip(Key::new(rx)).ok_or(ErrorKind::Unsupported)?;
        Ok(Session::new(sealing, opening, Box::new(rekey)))
    }
}
