//! The bytes that WRITE calls carry.
//!
//! Each 4 KiB block of a file is a stretch of a small random pool, combined with a key of its
//! own. No run of bytes then recurs for a compressor to find, and the pool stays in the cache.
//!
//! A later run checks a verified set against these bytes, so they are part of its format.

use crate::data::Damage;
use crate::sys::vectors;
use crate::workload::DataShape;
use crate::workload::random::scramble;

const BLOCK_BYTES: usize = 4096;
/// Compressible data ends each segment with zeros, so that small files compress too.
const SEGMENT_BYTES: usize = 1024;
/// The places in the pool, 64 bytes apart, at which a block may start.
const POOL_STARTS: usize = 64;
const POOL_BYTES: usize = BLOCK_BYTES + POOL_STARTS * 64;
/// Duplicates come in extents of 64 KiB, so filers with blocks above 4 KiB find them too.
const EXTENT_BLOCKS: u64 = 16;
const DUPLICATE_EXTENTS: u64 = 4;

#[derive(Clone)]
pub struct Payload {
    pool: Box<[u8; POOL_BYTES]>,
    seed: u64,
    /// The bytes at the start of each segment that are not zero.
    random_bytes: usize,
    /// An extent whose hash lies below this is a duplicate.
    duplicate_below: u64,
}

/// How some data differs from what it should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongBytes {
    /// In the file, of the first.
    pub offset: u64,
    pub count: u64,
    pub damage: Damage,
}

impl Payload {
    pub fn new(shape: DataShape, seed: u64) -> Payload {
        let seed = mix(seed);
        let mut pool = Box::new([0; POOL_BYTES]);
        for (index, word) in (0u64..).zip(pool.as_chunks_mut::<8>().0) {
            *word = mix(!seed ^ mix(index)).to_le_bytes();
        }
        let random_bytes = (SEGMENT_BYTES as f64 / shape.compression_ratio).round() as usize;
        Payload {
            pool,
            seed,
            random_bytes: random_bytes.clamp(8, SEGMENT_BYTES),
            duplicate_below: ((1.0 - 1.0 / shape.dedup_ratio) * u64::MAX as f64) as u64,
        }
    }

    /// Fills `out` with the bytes from `file_offset` on. The same arguments give the same bytes.
    pub fn fill(&self, out: &mut [u8], file_offset: u64, nonce: u64) {
        vectors::with_widest(
            #[inline(always)]
            || self.fill_blocks(out, file_offset, nonce),
        );
    }

    /// Holds `data` against what `fill` gives. From `solid_bytes` on, a zero is right too.
    pub fn compare(
        &self,
        data: &[u8],
        file_offset: u64,
        nonce: u64,
        solid_bytes: usize,
    ) -> Option<WrongBytes> {
        let (mut room, mut wrong) = ([0; BLOCK_BYTES], None);
        for (start, found) in (0..).step_by(BLOCK_BYTES).zip(data.chunks(BLOCK_BYTES)) {
            let right = &mut room[..found.len()];
            self.fill(right, file_offset.wrapping_add(start as u64), nonce);
            if found == right {
                continue;
            }
            for (at, (&found, &right)) in (start..).zip(found.iter().zip(&*right)) {
                if found != right && (found != 0 || at < solid_bytes) {
                    let offset = file_offset.wrapping_add(at as u64);
                    let first = WrongBytes { offset, count: 0, damage: Damage::Zeroed };
                    let wrong = wrong.get_or_insert(first);
                    wrong.count += 1;
                    wrong.damage = if found == 0 { wrong.damage } else { Damage::Changed };
                }
            }
        }
        wrong
    }

    #[inline(always)]
    fn fill_blocks(&self, mut out: &mut [u8], mut file_offset: u64, nonce: u64) {
        let write_key = mix(self.seed ^ mix(nonce));
        while !out.is_empty() {
            let start = (file_offset % BLOCK_BYTES as u64) as usize;
            let (part, rest) = out.split_at_mut(out.len().min(BLOCK_BYTES - start));
            self.fill_block(part, start, self.key(write_key, file_offset / BLOCK_BYTES as u64));
            file_offset = file_offset.wrapping_add(part.len() as u64);
            out = rest;
        }
    }

    fn key(&self, write_key: u64, block: u64) -> u64 {
        if self.duplicate_below > 0 {
            let extent_hash = mix(!write_key ^ (block / EXTENT_BLOCKS));
            if extent_hash < self.duplicate_below {
                let extent = extent_hash % DUPLICATE_EXTENTS;
                return mix(self.seed ^ (extent * EXTENT_BLOCKS + block % EXTENT_BLOCKS));
            }
        }
        mix(write_key ^ block)
    }

    /// Fills `out` with one block's bytes from `start` on.
    #[inline(always)]
    fn fill_block(&self, mut out: &mut [u8], mut start: usize, key: u64) {
        let block = &self.pool[(key as usize % POOL_STARTS) * 64..];
        let key_at = |start: usize| key.rotate_right(start as u32 % 8 * 8);
        if self.random_bytes == SEGMENT_BYTES {
            return combine(out, &block[start..], key_at(start));
        }
        while !out.is_empty() {
            let within = start % SEGMENT_BYTES;
            let (segment, rest) = out.split_at_mut(out.len().min(SEGMENT_BYTES - within));
            let random_bytes = self.random_bytes.saturating_sub(within).min(segment.len());
            let (random, zeros) = segment.split_at_mut(random_bytes);
            combine(random, &block[start..], key_at(start));
            zeros.fill(0);
            start += segment.len();
            out = rest;
        }
    }
}

/// Sets `out` to the start of `source`, XORed with the repeated `key`.
#[inline(always)]
fn combine(out: &mut [u8], source: &[u8], key: u64) {
    let (source_words, source_tail) = source[..out.len()].as_chunks::<8>();
    let (words, tail) = out.as_chunks_mut::<8>();
    for (word, source) in words.iter_mut().zip(source_words) {
        *word = (u64::from_le_bytes(*source) ^ key).to_le_bytes();
    }
    for ((byte, source), key) in tail.iter_mut().zip(source_tail).zip(key.to_le_bytes()) {
        *byte = source ^ key;
    }
}

/// SplitMix64's step, which unlike its finaliser alone does not leave 0 as it is.
fn mix(bits: u64) -> u64 {
    scramble(bits.wrapping_add(0x9e37_79b9_7f4a_7c15))
}
