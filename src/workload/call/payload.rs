//! The bytes that WRITE calls carry.
//!
//! Each 4 KiB block of a file is a stretch of a small random pool, combined with a key of its
//! own. No run of bytes then recurs for a compressor to find, and the pool stays in the cache.
//!
//! A later run checks a verified set against these bytes, so they are part of its format.

use super::version;
use crate::sys::vectors;
use crate::workload::DataShape;
use crate::workload::random::scramble;

pub(super) const BLOCK_BYTES: usize = 4096;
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
    pub(super) pool: Box<[u8; POOL_BYTES]>,
    seed: u64,
    /// The bytes at the start of each segment that are not zero.
    random_bytes: usize,
    /// An extent whose hash lies below this is a duplicate.
    duplicate_below: u64,
}

/// The makings of one block of one file.
#[derive(Clone, Copy)]
pub(super) struct Block<'a> {
    source: &'a [u8],
    key: u64,
    random_bytes: usize,
    /// It is the same in every version, so that it stays a duplicate.
    is_duplicate: bool,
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
    pub fn fill(&self, out: &mut [u8], file_offset: u64, nonce: u64, version: u32) {
        vectors::with_widest(
            #[inline(always)]
            || self.fill_blocks(out, file_offset, nonce, version),
        );
    }

    #[inline(always)]
    fn fill_blocks(&self, mut out: &mut [u8], mut file_offset: u64, nonce: u64, version: u32) {
        let (write_key, mask) = (self.write_key(nonce), version::mask(version));
        while !out.is_empty() {
            let start = (file_offset % BLOCK_BYTES as u64) as usize;
            let (part, rest) = out.split_at_mut(out.len().min(BLOCK_BYTES - start));
            self.block(write_key, file_offset).fill(part, start, mask);
            file_offset = file_offset.wrapping_add(part.len() as u64);
            out = rest;
        }
    }

    #[inline(always)]
    pub(super) fn write_key(&self, nonce: u64) -> u64 {
        mix(self.seed ^ mix(nonce))
    }

    #[inline(always)]
    pub(super) fn block(&self, write_key: u64, file_offset: u64) -> Block<'_> {
        let block = file_offset / BLOCK_BYTES as u64;
        let extent_hash = || mix(!write_key ^ (block / EXTENT_BLOCKS));
        let is_duplicate = self.duplicate_below > 0 && extent_hash() < self.duplicate_below;
        let key = mix(match is_duplicate {
            true => {
                let extent = extent_hash() % DUPLICATE_EXTENTS;
                self.seed ^ (extent * EXTENT_BLOCKS + block % EXTENT_BLOCKS)
            }
            false => write_key ^ block,
        });
        let source = &self.pool[(key as usize % POOL_STARTS) * 64..];
        Block { source, key, random_bytes: self.random_bytes, is_duplicate }
    }
}

/// Places count from the block's start.
impl Block<'_> {
    /// Fills `out` with the bytes from `start` on.
    #[inline(always)]
    pub(super) fn fill(&self, mut out: &mut [u8], mut start: usize, mask: u64) {
        let key = if self.is_duplicate { self.key } else { self.key ^ mask };
        let key_at = |start: usize| key.rotate_right(start as u32 % 8 * 8);
        if self.random_bytes == SEGMENT_BYTES {
            return combine(out, &self.source[start..], key_at(start));
        }
        while !out.is_empty() {
            let within = start % SEGMENT_BYTES;
            let (segment, rest) = out.split_at_mut(out.len().min(SEGMENT_BYTES - within));
            let random_bytes = self.random_bytes.saturating_sub(within).min(segment.len());
            let (random, zeros) = segment.split_at_mut(random_bytes);
            combine(random, &self.source[start..], key_at(start));
            zeros.fill(0);
            start += segment.len();
            out = rest;
        }
    }

    /// The mask that would give these bytes at `start`.
    #[inline(always)]
    pub(super) fn mask_of(&self, found: [u8; 8], start: usize) -> u64 {
        let source = u64::from_le_bytes(std::array::from_fn(|at| self.source[start + at]));
        (u64::from_le_bytes(found) ^ source).rotate_left(start as u32 % 8 * 8) ^ self.key
    }

    /// How many of the bytes in `start..end` depend on the version.
    #[inline(always)]
    pub(super) fn masked_bytes(&self, start: usize, end: usize) -> usize {
        let random_bytes = if self.is_duplicate { 0 } else { self.random_bytes };
        let below =
            |at: usize| at / SEGMENT_BYTES * random_bytes + (at % SEGMENT_BYTES).min(random_bytes);
        below(end) - below(start)
    }

    /// Where the next such byte may be, after one that is none.
    pub(super) fn next_masked(&self, at: usize) -> usize {
        if self.is_duplicate { BLOCK_BYTES } else { (at + 1).next_multiple_of(SEGMENT_BYTES) }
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
