//! Whether a connection carries TLS, which its client's first bytes decide.

use std::io::{self, ErrorKind, Read};

use mio::net::TcpStream;

use crate::net::tls::{
    Accepting, CONTENT_BYTES, HANDSHAKE, Session, TlsServer, probe, sealed_bytes,
};

/// What is sealed at a time.
pub const PIECE_BYTES: usize = 16 * CONTENT_BYTES;

pub enum Security {
    /// The client has not yet shown what it wants.
    Undecided(TlsServer),
    Clear,
    Accepting(Box<Accepting>),
    Sealed(Box<Sealed>),
}

pub struct Sealed {
    session: Session,
    /// The start of a record.
    unopened: Vec<u8>,
    wire: Vec<u8>,
}

impl Security {
    pub fn is_settled(&self) -> bool {
        matches!(self, Security::Clear | Security::Sealed(_))
    }

    /// Goes on until it is settled, or the socket would block. A probe is a call too.
    #[cold]
    pub fn settle(
        &mut self,
        stream: &mut TcpStream,
        mut on_probe: impl FnMut(&[u8]),
    ) -> io::Result<()> {
        if let Security::Undecided(server) = self {
            let mut start = [0; probe::CALL_BYTES];
            let bytes = match stream.peek(&mut start) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                bytes => bytes?,
            };
            *self = match start[..bytes] {
                // As a record mark, that would begin a call of 350 MiB.
                [HANDSHAKE, ..] => Security::Accepting(server.accept(Vec::new())?.into()),
                _ if !probe::may_begin_call(&start[..bytes]) => Security::Clear,
                _ if bytes < start.len() => return Ok(()),
                _ => {
                    stream.read_exact(&mut start)?;
                    on_probe(&probe::as_null_call(start));
                    Security::Accepting(server.accept(probe::consent(&start))?.into())
                }
            };
        }
        if let Security::Accepting(exchange) = self
            && exchange.advance(stream)?
            && let Security::Accepting(exchange) = std::mem::replace(self, Security::Clear)
        {
            let (session, unopened, wire) = (exchange.into_session()?, Vec::new(), Vec::new());
            *self = Security::Sealed(Box::new(Sealed { session, unopened, wire }));
        }
        Ok(())
    }
}

impl Sealed {
    /// Puts what the last read left at the start of `buffer`, and returns where the next one goes.
    pub fn resume(&self, buffer: &mut [u8]) -> usize {
        buffer[..self.unopened.len()].copy_from_slice(&self.unopened);
        self.unopened.len()
    }

    /// Returns how much data now starts `bytes`, and whether the session goes on after that.
    pub fn open(&mut self, bytes: &mut [u8]) -> (usize, bool) {
        let opened = self.session.open(bytes);
        self.unopened.clear();
        self.unopened.extend(&bytes[opened.used_bytes..]);
        (opened.data_bytes, opened.ending.is_none())
    }

    pub fn seal(&mut self, piece: &[u8]) -> &[u8] {
        self.wire.resize(self.wire.len().max(sealed_bytes(piece.len())), 0);
        let end = self.session.seal(piece, &mut self.wire).end;
        &self.wire[..end]
    }
}
