//! Records of TLS that arrive in pieces give the data that was sealed, up to the first fault.
//!
//! A fuzzer cannot forge a tag, so the input says what to seal. Its first piece gives the size of
//! the reads and a byte to damage, and each other piece a record's type and content.

use rustls::ConnectionTrafficSecrets;
use wbgen::net::tls::{CONTENT_BYTES, Ending, FULL_RECORD_BYTES, Key, Rekey, Session, probe};
use wbgen::proto::nfs3;
use wbgen::proto::xdr::Reader;

use super::inputs::{joined, pieces};

const ALERT: u8 = 21;
const HANDSHAKE: u8 = 22;
const DATA: u8 = 23;

pub fn seeds() -> Vec<Vec<u8>> {
    let call = probe::call(0, nfs3::PROGRAM);
    let ticket = [HANDSHAKE, 4, 0, 0, 3, 1];
    vec![
        joined(&[&[2][..], b"\x17ab", b"\x17", &[DATA; 1 + CONTENT_BYTES], &[ALERT, 1, 0]]),
        joined(&[&[99][..], &ticket, &[HANDSHAKE, 2, 3, 24, 0], &[HANDSHAKE, 0, 1, 1], b"\x17cd"]),
        joined(&[&[255][..], b"\x17ab", &ticket, b"\x17cd"]),
        joined(&[&[7, 0, 30][..], b"\x17ab", b"\x17cd", b"\x17ef"]),
        joined(&[&[0][..], b"\x00padded\x17\x00\x00", &[ALERT, 1, 90], b"\x17a", &[ALERT, 2, 48]]),
        probe::consent(call[..].try_into().unwrap())[4..].into(),
        call,
    ]
}

/// Counts the keys so far.
struct Keys(u8);

impl Keys {
    fn next(&mut self) -> Key {
        self.0 = self.0.wrapping_add(1);
        let (key, iv) = ([self.0; 32].into(), [1; 12].into());
        Key::new((0, ConnectionTrafficSecrets::Aes256Gcm { key, iv })).unwrap()
    }
}

impl Rekey for Keys {
    fn next_for_sealing(&mut self) -> Option<Key> {
        None
    }

    fn next_for_opening(&mut self) -> Option<Key> {
        Some(self.next())
    }
}

/// The data, the ending, and how many bytes are left that make no record.
fn read(wire: &[u8], read_bytes: usize) -> (Vec<u8>, Option<Ending>, usize) {
    let mut keys = Keys(0);
    let mut session = Session::new(Keys(0).next(), keys.next(), Box::new(keys));
    let (mut inbox, mut data) = (Vec::new(), Vec::new());
    for piece in wire.chunks(read_bytes) {
        inbox.extend(piece);
        let opened = session.open(&mut inbox);
        data.extend(&inbox[..opened.data_bytes]);
        if opened.ending.is_some() {
            return (data, opened.ending, 0);
        }
        inbox.drain(..opened.used_bytes);
        assert!(inbox.len() < FULL_RECORD_BYTES);
    }
    (data, None, inbox.len())
}

/// Takes whole messages off `pending`, and says whether the key changes. `None`: they are wrong.
fn take_messages(pending: &mut Vec<u8>) -> Option<bool> {
    while let [kind, a, b, c, ref rest @ ..] = pending[..] {
        let length = u32::from_be_bytes([0, a, b, c]) as usize;
        match (kind, length, rest) {
            (24, 1, [0 | 1]) => {
                pending.clear();
                return Some(true);
            }
            (24, 1, []) => break,
            (4, 1.., _) if rest.len() < length => break,
            (4, 1.., _) => drop(pending.drain(..4 + length)),
            _ => return None,
        }
    }
    Some(false)
}

pub fn check(input: &[u8]) {
    _ = (probe::agrees(0, Reader::new(input)), probe::may_begin_call(input));
    assert_eq!(read(input, 1000).0, [0; 0], "nothing was sealed");

    let mut pieces = pieces(input);
    let Some(&[size, ref damage @ ..]) = pieces.next() else { return };
    let damaged_at = damage.first_chunk().map(|at| usize::from(u16::from_be_bytes(*at)));
    let (mut keys, mut wire, mut pending) = (Keys(0), Vec::new(), Vec::new());
    let (mut key, mut expected, mut has_ended) = (keys.next(), Vec::<u8>::new(), false);
    let mut room = [0; FULL_RECORD_BYTES];
    for (&kind, content) in pieces.filter_map(<[u8]>::split_first) {
        let content = &content[..content.len().min(CONTENT_BYTES)];
        let record_bytes = key.seal(kind, content, &mut room);
        wire.extend(&room[..record_bytes]);
        let mut inner = [content, &[kind]].concat();
        while inner.pop_if(|byte| *byte == 0).is_some() {}
        match (inner.pop(), &inner[..]) {
            _ if has_ended || damaged_at.is_some_and(|at| at < wire.len()) => has_ended = true,
            (Some(DATA), data) if pending.is_empty() => expected.extend(data),
            (Some(ALERT), [_, 90]) => {}
            (Some(HANDSHAKE), messages @ [_, ..]) => {
                pending.extend(messages);
                match take_messages(&mut pending) {
                    Some(true) => key = keys.next(),
                    outcome => has_ended = outcome.is_none(),
                }
            }
            _ => has_ended = true,
        }
    }
    damaged_at.and_then(|at| wire.get_mut(at)).into_iter().for_each(|byte| *byte ^= 1);
    let (data, ending, left_bytes) = read(&wire, (usize::from(size) + 1).pow(2));
    assert_eq!(data, expected);
    // A damaged length may leave it waiting for more.
    assert_eq!(ending.is_some() || left_bytes > 0, has_ended);
}
