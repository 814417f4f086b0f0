//! The duplicate request cache: a retransmitted call gets its first reply, and is not run again.

use std::hash::BuildHasher;
use std::net::SocketAddr;

use rustc_hash::FxBuildHasher;

const CAPACITY: u64 = 1 << 16;
/// The results of CREATE are the longest that are kept.
const MAX_RESULTS_BYTES: usize = 248;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Key {
    xid: u32,
    /// Of the peer, the procedure and the arguments: a reused xid on another call is no duplicate.
    digest: u64,
}

impl Key {
    pub fn new(peer: SocketAddr, xid: u32, procedure: u32, args: &[u8]) -> Key {
        Key { xid, digest: FxBuildHasher.hash_one((peer, procedure, args, xid)) }
    }

    fn bucket(self) -> usize {
        (self.digest % CAPACITY) as usize
    }
}

struct Kept {
    key: Key,
    /// The serial number of the entry before this one in its bucket.
    older: u64,
    results_bytes: u8,
    results: [u8; MAX_RESULTS_BYTES],
}

/// A ring of the latest results. Buckets chain by serial number, from 1, so an entry that the ring
/// has overwritten ends its chain without being unlinked.
pub struct ReplayCache {
    ring: Vec<Kept>,
    newest_in_bucket: Vec<u64>,
    newest: u64,
}

impl ReplayCache {
    pub fn new() -> ReplayCache {
        ReplayCache { ring: Vec::new(), newest_in_bucket: vec![0; CAPACITY as usize], newest: 0 }
    }

    pub fn get(&self, key: Key) -> Option<&[u8]> {
        let mut serial = self.newest_in_bucket[key.bucket()];
        while serial > self.newest.saturating_sub(CAPACITY) {
            let kept = &self.ring[((serial - 1) % CAPACITY) as usize];
            if kept.key == key {
                return Some(&kept.results[..kept.results_bytes.into()]);
            }
            serial = kept.older;
        }
        None
    }

    pub fn insert(&mut self, key: Key, results: &[u8]) {
        let older = self.newest_in_bucket[key.bucket()];
        let results_bytes = results.len() as u8;
        let mut kept = Kept { key, older, results_bytes, results: [0; MAX_RESULTS_BYTES] };
        kept.results[..results.len()].copy_from_slice(results);
        match self.ring.get_mut((self.newest % CAPACITY) as usize) {
            Some(oldest) => *oldest = kept,
            None => self.ring.push(kept),
        }
        self.newest += 1;
        self.newest_in_bucket[key.bucket()] = self.newest;
    }
}
