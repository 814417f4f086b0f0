//! A connection's records after its handshake. It does no I/O, and only a KeyUpdate allocates.

use std::fmt;

use rustls::AlertDescription as Alert;
use rustls::kernel::KernelConnection;

use super::key::{
    ALERT, CONTENT_BYTES, DATA, FULL_RECORD_BYTES, HANDSHAKE, HEADER_BYTES, Key, OVERHEAD_BYTES,
    body_bytes,
};

/// What one key of AES-GCM may seal (RFC 8446, 5.5), rounded down.
pub const KEY_LIMIT_RECORDS: u64 = 1 << 24;

const NEW_SESSION_TICKET: u8 = 4;
const KEY_UPDATE: u8 = 24;
/// It asks for none in return.
const OWN_KEY_UPDATE: [u8; 5] = [KEY_UPDATE, 0, 0, 1, 0];
const CLOSE_NOTIFY: [u8; 2] = [1, 0];

/// Derives the keys that follow a KeyUpdate.
pub trait Rekey: Send + Sync {
    fn next_for_sealing(&mut self) -> Option<Key>;
    fn next_for_opening(&mut self) -> Option<Key>;
}

impl<Side: Send + Sync> Rekey for KernelConnection<Side> {
    fn next_for_sealing(&mut self) -> Option<Key> {
        Key::new(self.update_tx_secret().ok()?)
    }

    fn next_for_opening(&mut self) -> Option<Key> {
        Key::new(self.update_rx_secret().ok()?)
    }
}

/// Why no more can be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    Alert(Alert),
    /// A record was changed on its way, or is none.
    Damaged,
    /// The peer sealed something that TLS forbids here.
    Unexpected,
}

impl Ending {
    /// As a link reports it.
    pub fn os_error(self) -> i32 {
        match self {
            Ending::Alert(Alert::CloseNotify) => 0,
            Ending::Alert(Alert::CertificateRequired) => libc::ENOKEY,
            Ending::Alert(Alert::CertificateExpired) => libc::EKEYEXPIRED,
            Ending::Alert(Alert::CertificateRevoked) => libc::EKEYREVOKED,
            Ending::Alert(
                Alert::BadCertificate
                | Alert::UnsupportedCertificate
                | Alert::CertificateUnknown
                | Alert::UnknownCA
                | Alert::AccessDenied,
            ) => libc::EKEYREJECTED,
            Ending::Damaged => libc::EBADMSG,
            Ending::Alert(_) | Ending::Unexpected => libc::EPROTO,
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Opened {
    /// So many bytes of data now start the buffer.
    pub data_bytes: usize,
    /// What lies beyond these is a part of a record, and untouched.
    pub used_bytes: usize,
    /// It came after that data.
    pub ending: Option<Ending>,
}

/// Where the peer is in a handshake message, which may span records.
#[derive(Default)]
struct Message {
    header: [u8; 4],
    header_bytes: usize,
    left_bytes: usize,
}

pub struct Session {
    sealing: Key,
    opening: Key,
    rekey: Box<dyn Rekey>,
    message: Message,
    owes_key_update: bool,
}

/// Shows no key.
impl fmt::Debug for Session {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(self.cipher())
    }
}

/// The most room that [`Session::seal`] needs.
pub const fn sealed_bytes(data_bytes: usize) -> usize {
    data_bytes + (data_bytes.div_ceil(CONTENT_BYTES) + 1) * OVERHEAD_BYTES + OWN_KEY_UPDATE.len()
}

impl Session {
    pub fn new(sealing: Key, opening: Key, rekey: Box<dyn Rekey>) -> Session {
        Session { sealing, opening, rekey, message: Message::default(), owes_key_update: false }
    }

    pub fn cipher(&self) -> &'static str {
        self.sealing.cipher
    }

    /// Under the more worn of the two keys.
    pub fn records(&self) -> u64 {
        self.sealing.records.max(self.opening.records)
    }

    pub fn opened_records(&self) -> u64 {
        self.opening.records
    }

    /// Writes `data` as records, all but the last of them full, and returns where they lie in `room`.
    /// A KeyUpdate may come before them.
    pub fn seal(&mut self, data: &[u8], room: &mut [u8]) -> std::ops::Range<usize> {
        let is_due = self.owes_key_update || self.sealing.records >= KEY_LIMIT_RECORDS;
        let start = if is_due { self.update_sealing_key(room) } else { 0 };
        let seal = |end, content| end + self.sealing.seal(DATA, content, &mut room[end..]);
        start..data.chunks(CONTENT_BYTES).fold(start, seal)
    }

    #[cold]
    fn update_sealing_key(&mut self, room: &mut [u8]) -> usize {
        self.owes_key_update = false;
        let Some(next) = self.rekey.next_for_sealing() else { return 0 };
        std::mem::replace(&mut self.sealing, next).seal(HANDSHAKE, &OWN_KEY_UPDATE, room)
    }

    /// The record that ends a connection in good order.
    pub fn farewell(&mut self) -> [u8; CLOSE_NOTIFY.len() + OVERHEAD_BYTES] {
        let mut record = [0; _];
        self.sealing.seal(ALERT, &CLOSE_NOTIFY, &mut record);
        record
    }

    /// Opens the whole records that `bytes` start with, in place.
    pub fn open(&mut self, bytes: &mut [u8]) -> Opened {
        let mut opened = Opened::default();
        opened.ending = self.open_each(bytes, &mut opened).err();
        opened
    }

    fn open_each(&mut self, bytes: &mut [u8], opened: &mut Opened) -> Result<(), Ending> {
        while let Some(&header) = bytes[opened.used_bytes..].first_chunk() {
            let record_bytes = HEADER_BYTES + body_bytes(&header);
            if header[0] != DATA || record_bytes > FULL_RECORD_BYTES {
                return Err(Ending::Damaged);
            }
            let end = opened.used_bytes + record_bytes;
            let Some(room) = bytes.get_mut(opened.data_bytes..end) else { break };
            let body_start = opened.used_bytes + HEADER_BYTES - opened.data_bytes;
            let (kind, content_bytes) =
                self.opening.open(header, room, body_start).ok_or(Ending::Damaged)?;
            opened.used_bytes = end;
            if kind == DATA && self.message.header_bytes == 0 {
                opened.data_bytes += content_bytes;
            } else {
                self.take_other(kind, &room[..content_bytes])?;
            }
        }
        Ok(())
    }

    #[cold]
    fn take_other(&mut self, kind: u8, content: &[u8]) -> Result<(), Ending> {
        match (kind, content) {
            (HANDSHAKE, [_, ..]) => self.take_messages(content),
            // A close_notify follows this one.
            (ALERT, &[_, alert]) if Alert::from(alert) == Alert::UserCanceled => Ok(()),
            (ALERT, &[_, alert]) => Err(Ending::Alert(alert.into())),
            _ => Err(Ending::Unexpected),
        }
    }

    /// Tickets are dropped, since wbgen resumes no session.
    fn take_messages(&mut self, mut content: &[u8]) -> Result<(), Ending> {
        while let Some(&byte) = content.split_off_first() {
            let Message { header, header_bytes, left_bytes } = &mut self.message;
            if *header_bytes < header.len() {
                header[*header_bytes] = byte;
                *header_bytes += 1;
                *left_bytes = match (*header_bytes, *header) {
                    (..4, _) => 0,
                    (_, [KEY_UPDATE, 0, 0, 1]) => 1,
                    (_, [NEW_SESSION_TICKET, a, b, c]) if [a, b, c] != [0; 3] => {
                        u32::from_be_bytes([0, a, b, c]) as usize
                    }
                    _ => return Err(Ending::Unexpected),
                };
                continue;
            }
            *left_bytes -= 1;
            if *left_bytes == 0 && std::mem::take(&mut self.message).header[0] == KEY_UPDATE {
                // A key changes only between records.
                if byte > 1 || !content.is_empty() {
                    return Err(Ending::Unexpected);
                }
                self.opening = self.rekey.next_for_opening().ok_or(Ending::Unexpected)?;
                self.owes_key_update |= byte == 1;
            }
        }
        Ok(())
    }
}
