//! Prints the bytes per second at which a cipher alone seals or opens full records of TLS.
//!
//! usage: cipher NAME seal|open SECONDS

use std::hint::black_box;
use std::time::{Duration, Instant};

use ring::aead::{self, Aad, LessSafeKey, Nonce, UnboundKey};

const RECORD_BYTES: usize = 1 << 14;
/// So many fit in the cache, and make reading the clock cheap.
const RECORDS: usize = 16;

fn main() {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let [name, direction, seconds] = &words[..] else { panic!("give NAME seal|open SECONDS") };
    let algorithm = match &**name {
        "AES-128-GCM" => &aead::AES_128_GCM,
        "AES-256-GCM" => &aead::AES_256_GCM,
        "ChaCha20-Poly1305" => &aead::CHACHA20_POLY1305,
        _ => panic!("no cipher is named {name}"),
    };
    let key =
        LessSafeKey::new(UnboundKey::new(algorithm, &[7; 32][..algorithm.key_len()]).unwrap());
    let (nonce, header) = (|| Nonce::assume_unique_for_key([0; 12]), Aad::from([0; 5]));
    let mut records = vec![vec![1; RECORD_BYTES]; RECORDS];
    let (mut spent, mut bytes) = (Duration::ZERO, 0);
    let (began, length) = (Instant::now(), Duration::from_secs_f64(seconds.parse().unwrap()));
    while began.elapsed() < length {
        let start = Instant::now();
        for record in &mut records {
            key.seal_in_place_append_tag(nonce(), header, record).unwrap();
        }
        let sealed = Instant::now();
        for record in &mut records {
            black_box(key.open_in_place(nonce(), header, record).unwrap());
            record.truncate(RECORD_BYTES);
        }
        spent += if direction == "seal" { sealed - start } else { sealed.elapsed() };
        bytes += RECORDS * RECORD_BYTES;
    }
    println!("{}", bytes as f64 / spent.as_secs_f64());
}
