//! The key of one direction, which seals or opens single records of TLS 1.3 (RFC 8446, 5.2).

use ring::aead::{self, Aad, LessSafeKey, NONCE_LEN, Nonce, UnboundKey};
use rustls::ConnectionTrafficSecrets;

pub const ALERT: u8 = 21;
pub const HANDSHAKE: u8 = 22;
pub const DATA: u8 = 23;

pub const HEADER_BYTES: usize = 5;
/// The most in one record.
pub const CONTENT_BYTES: usize = 1 << 14;
const TAG_BYTES: usize = 16;
/// The header, the content's type and the tag.
pub const OVERHEAD_BYTES: usize = HEADER_BYTES + 1 + TAG_BYTES;
pub const FULL_RECORD_BYTES: usize = CONTENT_BYTES + OVERHEAD_BYTES;

pub struct Key {
    aead: LessSafeKey,
    iv: [u8; NONCE_LEN],
    pub(super) cipher: &'static str,
    /// Those that it has sealed or opened.
    pub(super) records: u64,
}

/// The length of what follows a header.
pub fn body_bytes(header: &[u8; HEADER_BYTES]) -> usize {
    u16::from_be_bytes([header[3], header[4]]).into()
}

impl Key {
    /// `None` for a cipher that wbgen does not offer.
    pub fn new((records, secrets): (u64, ConnectionTrafficSecrets)) -> Option<Key> {
        use ConnectionTrafficSecrets::{Aes128Gcm, Aes256Gcm, Chacha20Poly1305};
        let (cipher, algorithm, key, iv) = match &secrets {
            Aes128Gcm { key, iv } => ("AES-128-GCM", &aead::AES_128_GCM, key, iv),
            Aes256Gcm { key, iv } => ("AES-256-GCM", &aead::AES_256_GCM, key, iv),
            Chacha20Poly1305 { key, iv } => {
                ("ChaCha20-Poly1305", &aead::CHACHA20_POLY1305, key, iv)
            }
            _ => return None,
        };
        let aead = LessSafeKey::new(UnboundKey::new(algorithm, key.as_ref()).ok()?);
        Some(Key { aead, iv: iv.as_ref().try_into().ok()?, cipher, records })
    }

    fn next_nonce(&mut self) -> Nonce {
        let mut nonce = self.iv;
        let count = self.records.to_be_bytes();
        nonce[NONCE_LEN - count.len()..].iter_mut().zip(count).for_each(|(byte, n)| *byte ^= n);
        self.records += 1;
        Nonce::assume_unique_for_key(nonce)
    }

    /// Writes one record at the start of `room`, and returns its length.
    pub fn seal(&mut self, kind: u8, content: &[u8], room: &mut [u8]) -> usize {
        let record = &mut room[..content.len() + OVERHEAD_BYTES];
        let [high, low] = ((record.len() - HEADER_BYTES) as u16).to_be_bytes();
        let header = [DATA, 3, 3, high, low];
        record[..HEADER_BYTES].copy_from_slice(&header);
        let (inner, tag_room) = record[HEADER_BYTES..].split_at_mut(content.len() + 1);
        inner[..content.len()].copy_from_slice(content);
        inner[content.len()] = kind;
        let nonce = self.next_nonce();
        let tag = (self.aead.seal_in_place_separate_tag(nonce, Aad::from(header), inner))
            .expect("a record is far shorter than any cipher's limit");
        tag_room.copy_from_slice(tag.as_ref());
        record.len()
    }

    /// Opens the record that fills `bytes` from `body_start` on. Its content moves to the start of
    /// `bytes` in the same pass. Returns the content's type and length.
    pub(super) fn open(
        &mut self,
        header: [u8; HEADER_BYTES],
        bytes: &mut [u8],
        body_start: usize,
    ) -> Option<(u8, usize)> {
        let nonce = self.next_nonce();
        let inner = self.aead.open_within(nonce, Aad::from(header), bytes, body_start..).ok()?;
        // Zeros may pad it.
        let content_bytes = inner.iter().rposition(|&byte| byte != 0)?;
        Some((inner[content_bytes], content_bytes))
    }
}
