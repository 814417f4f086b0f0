//! One TCP connection. It reads no call while a reply is waiting to be sent, which bounds its
//! memory whatever the client does.

use std::io::{self, ErrorKind, Read, Write};

use mio::event::Event;
use mio::net::TcpStream;

use super::security::{PIECE_BYTES, Security};
use crate::net::tls::TlsServer;
use crate::proto::record::RecordReader;
use crate::proto::xdr::Reader;
use crate::server::Peer;

/// Room for any call up to the data of a WRITE, which is dropped unless the server keeps data.
const CALL_HEAD_BYTES: usize = 8 << 10;
const MOST_DATA_BYTES: usize = 1 << 20;
/// For the operations that a COMPOUND has after that data.
const CALL_TAIL_BYTES: usize = 512;

pub struct Connection {
    pub peer: Peer,
    /// Tells this connection from others that had its slot.
    pub serial: u64,
    /// How many more of its calls may wait for their replies.
    pub room: u32,
    stream: TcpStream,
    security: Security,
    calls: RecordReader,
    unread: Leftover,
    unsent: Leftover,
    readable: bool,
    writable: bool,
    /// The end of the stream has arrived, so no further event will come for it.
    hung_up: bool,
}

/// Bytes that could not be dealt with at once. Holds no memory while empty.
#[derive(Default)]
struct Leftover {
    bytes: Vec<u8>,
    done_bytes: usize,
}

impl Leftover {
    fn get(&self) -> &[u8] {
        &self.bytes[self.done_bytes..]
    }

    fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    fn keep_last(&mut self, bytes: usize) {
        self.done_bytes = self.bytes.len() - bytes;
        if self.done_bytes >= bytes {
            *self = Leftover { bytes: self.get().to_vec(), done_bytes: 0 };
        }
    }
}

impl Connection {
    pub fn new(
        stream: TcpStream,
        peer: Peer,
        serial: u64,
        room: u32,
        keeps_data: bool,
        tls: Option<TlsServer>,
    ) -> Connection {
        let head_bytes = CALL_HEAD_BYTES + if keeps_data { MOST_DATA_BYTES } else { 0 };
        Connection {
            peer,
            serial,
            room,
            stream,
            security: tls.map_or(Security::Clear, Security::Undecided),
            calls: RecordReader::with_tail(head_bytes, CALL_TAIL_BYTES),
            unread: Leftover::default(),
            unsent: Leftover::default(),
            readable: true,
            writable: true,
            hung_up: false,
        }
    }

    pub fn note(&mut self, event: &Event) {
        self.hung_up |= event.is_read_closed() || event.is_error();
        self.readable |= event.is_readable() || self.hung_up;
        self.writable |= event.is_writable() || event.is_write_closed();
    }

    /// Says whether calls may be read. Until then, it goes on with the probe and the handshake.
    #[inline]
    pub fn greet(&mut self, on_probe: impl FnMut(&[u8])) -> io::Result<bool> {
        if !self.security.is_settled() {
            self.security.settle(&mut self.stream, on_probe)?;
            self.readable = self.security.is_settled();
            if self.hung_up && !self.readable {
                return Err(ErrorKind::UnexpectedEof.into());
            }
        }
        Ok(self.security.is_settled())
    }

    pub fn has_calls(&self) -> bool {
        self.room > 0 && self.unsent.is_empty() && (self.readable || !self.unread.is_empty())
    }

    /// Reads at most once, and passes on calls until `on_call` returns false. An error, the end
    /// of the stream among them, ends the connection.
    pub fn receive(
        &mut self,
        buffer: &mut [u8],
        on_call: impl FnMut(Reader<'_>, &[u8]) -> bool,
    ) -> io::Result<()> {
        if !self.unread.is_empty() {
            let mut piece = self.unread.get();
            self.calls.feed_while(&mut piece, on_call).map_err(io::Error::other)?;
            self.unread.keep_last(piece.len());
            return Ok(());
        }
        let start = match &self.security {
            Security::Sealed(sealed) => sealed.resume(buffer),
            _ => 0,
        };
        let bytes = match self.stream.read(&mut buffer[start..]) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(bytes) => bytes,
            Err(error) if error.kind() == ErrorKind::WouldBlock => 0,
            Err(error) => return Err(error),
        };
        self.readable = start + bytes == buffer.len() || self.hung_up && bytes > 0;
        let (data_bytes, goes_on) = match &mut self.security {
            Security::Sealed(sealed) => sealed.open(&mut buffer[..start + bytes]),
            _ => (bytes, true),
        };
        let mut piece = &buffer[..data_bytes];
        self.calls.feed_while(&mut piece, on_call).map_err(io::Error::other)?;
        self.unread.bytes.extend_from_slice(piece);
        if goes_on { Ok(()) } else { Err(ErrorKind::UnexpectedEof.into()) }
    }

    /// Keeps what the socket does not take.
    pub fn send(&mut self, replies: &[u8]) -> io::Result<()> {
        let mut put = |mut bytes: &[u8]| {
            if self.unsent.is_empty() && !bytes.is_empty() {
                bytes = &bytes[write_some(&self.stream, bytes)?..];
                self.writable = bytes.is_empty();
            }
            self.unsent.bytes.extend_from_slice(bytes);
            Ok(())
        };
        match &mut self.security {
            Security::Sealed(sealed) => {
                replies.chunks(PIECE_BYTES).try_for_each(|piece| put(sealed.seal(piece)))
            }
            _ => put(replies),
        }
    }

    pub fn flush(&mut self) -> io::Result<()> {
        if self.writable && !self.unsent.is_empty() {
            let left_bytes = self.unsent.get().len() - write_some(&self.stream, self.unsent.get())?;
            self.unsent.keep_last(left_bytes);
            self.writable = left_bytes == 0;
        }
        Ok(())
    }
}

/// Writes until the socket would block, after which an event is sure to come.
fn write_some(mut stream: &TcpStream, bytes: &[u8]) -> io::Result<usize> {
    let mut written_bytes = 0;
    while written_bytes < bytes.len() {
        match stream.write(&bytes[written_bytes..]) {
            Ok(more_bytes) => written_bytes += more_bytes,
            Err(error) if error.kind() == ErrorKind::WouldBlock => break,
            Err(error) => return Err(error),
        }
    }
    Ok(written_bytes)
}
