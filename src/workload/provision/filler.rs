//! Writing the files' data, so that a file which has its full size is whole.
//!
//! A file is written one segment after the other. A segment's writes go out together and unstable,
//! and a COMMIT with their verifier ends it (RFC 1813, 3.3.7). The last piece is a stable write
//! that follows the last COMMIT. So whatever crashes, and whenever, a file that is not whole is too
//! short, and has no hole before the segment in which it ends.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::task::TaskError;
use crate::workload::call::CallError;

/// Part of the set's format: a later run goes back to the start of a short file's last segment.
const SEGMENT_BYTES: u64 = 64 << 20;
/// Writes in a row that may move nothing before the build gives up.
const MAX_EMPTY_WRITES: u8 = 8;

#[derive(Clone, Copy, Debug)]
pub struct Chunk {
    pub slot: u32,
    pub offset: u64,
    pub bytes: u32,
    pub stable: bool,
    empty_writes: u8,
}

/// What a file needs next.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    Write(Chunk),
    Commit,
    /// Replies to other writes.
    Wait,
    Whole,
}

struct Segment {
    start: u64,
    end: u64,
    /// No write has been handed out from here on.
    next: u64,
    open_chunks: u32,
    stable: bool,
    /// That of the writes which the server has left unstable.
    verifier: Option<u64>,
    /// A write was refused, or its verifier is not that of the others.
    is_spoilt: bool,
}

pub struct Filler {
    chunk_bytes: u64,
    /// By slot.
    segments: FxHashMap<u32, Segment>,
    /// The slots whose segments have writes to hand out. They take turns, so that all of the
    /// server's addresses are at work.
    turns: VecDeque<u32>,
    server_lacks_commit: bool,
    /// It refuses a write that would leave a hole, so each must follow the one before.
    server_needs_order: bool,
}

impl Filler {
    pub fn new(max_write_bytes: u32) -> Filler {
        let (segments, turns) = Default::default();
        Filler {
            chunk_bytes: max_write_bytes.into(),
            segments,
            turns,
            server_lacks_commit: false,
            server_needs_order: false,
        }
    }

    pub fn open_files(&self) -> usize {
        self.segments.len()
    }

    /// For a file that is too short.
    pub fn begin(&mut self, slot: u32, size_bytes: u64, planned_bytes: u64) -> Step {
        let start = size_bytes.saturating_sub(1) / SEGMENT_BYTES * SEGMENT_BYTES;
        self.go_on(slot, start, planned_bytes, self.server_lacks_commit)
    }

    /// All before `start` is on stable storage.
    fn go_on(&mut self, slot: u32, start: u64, planned_bytes: u64, stable: bool) -> Step {
        if start >= planned_bytes {
            return Step::Whole;
        }
        let last_piece = (planned_bytes - 1) / self.chunk_bytes * self.chunk_bytes;
        // One write before the last is not worth a COMMIT.
        if start + self.chunk_bytes >= last_piece || self.server_needs_order {
            let bytes = (planned_bytes - start).min(self.chunk_bytes) as u32;
            return Step::Write(Chunk {
                slot,
                offset: start,
                bytes,
                stable: true,
                empty_writes: 0,
            });
        }
        let end = last_piece.min((start / SEGMENT_BYTES + 1) * SEGMENT_BYTES);
        let (next, open_chunks, verifier, is_spoilt) = (start, 0, None, false);
        let segment = Segment { start, end, next, open_chunks, stable, verifier, is_spoilt };
        self.segments.insert(slot, segment);
        self.hand_out(slot).map_or(Step::Wait, Step::Write)
    }

    /// A write that follows from no reply.
    pub fn next_chunk(&mut self) -> Option<Chunk> {
        let slot = self.turns.pop_front()?;
        self.hand_out(slot)
    }

    fn hand_out(&mut self, slot: u32) -> Option<Chunk> {
        let segment = self.segments.get_mut(&slot)?;
        let (offset, bytes) = (segment.next, (segment.end - segment.next).min(self.chunk_bytes));
        segment.next += bytes;
        segment.open_chunks += 1;
        if segment.next < segment.end {
            self.turns.push_back(slot);
        }
        Some(Chunk { slot, offset, bytes: bytes as u32, stable: segment.stable, empty_writes: 0 })
    }

    /// `verifier` is given if the server has left the data unstable.
    pub fn wrote(
        &mut self,
        chunk: Chunk,
        bytes: u32,
        verifier: Option<u64>,
        planned_bytes: u64,
    ) -> Result<Step, TaskError> {
        let rest = Chunk {
            offset: chunk.offset + u64::from(bytes),
            bytes: chunk.bytes.checked_sub(bytes).ok_or(CallError::MALFORMED)?,
            empty_writes: if bytes == 0 { chunk.empty_writes + 1 } else { 0 },
            ..chunk
        };
        if rest.empty_writes > MAX_EMPTY_WRITES {
            return Err(TaskError::NoProgress);
        }
        let mut segment = self.segments.get_mut(&chunk.slot);
        if let (Some(segment), Some(verifier), false) = (&mut segment, verifier, chunk.stable) {
            segment.is_spoilt |= *segment.verifier.get_or_insert(verifier) != verifier;
        }
        if rest.bytes > 0 {
            return Ok(Step::Write(rest));
        }
        Ok(match segment {
            Some(_) => self.chunk_ended(chunk.slot, planned_bytes),
            None => self.go_on(chunk.slot, rest.offset, planned_bytes, self.server_lacks_commit),
        })
    }

    /// `None` if the write was in order, so that nothing else is left to try.
    pub fn refused(&mut self, chunk: Chunk, planned_bytes: u64) -> Option<Step> {
        let segment = self.segments.get_mut(&chunk.slot)?;
        (segment.is_spoilt, segment.next) = (true, segment.end);
        self.turns.retain(|&slot| slot != chunk.slot);
        self.server_needs_order = true;
        Some(self.chunk_ended(chunk.slot, planned_bytes))
    }

    fn chunk_ended(&mut self, slot: u32, planned_bytes: u64) -> Step {
        let Some(segment) = self.segments.get_mut(&slot) else { return Step::Wait };
        segment.open_chunks -= 1;
        if segment.open_chunks > 0 || segment.next < segment.end {
            Step::Wait
        } else if segment.verifier.is_some() && !segment.is_spoilt {
            Step::Commit
        } else {
            self.end_segment(slot, None, planned_bytes)
        }
    }

    /// `verifier` is `None` if the server has no COMMIT.
    pub fn committed(&mut self, slot: u32, verifier: Option<u64>, planned_bytes: u64) -> Step {
        self.server_lacks_commit |= verifier.is_none();
        self.end_segment(slot, verifier, planned_bytes)
    }

    /// A segment that may be lost is written again with stable writes, which nothing can undo.
    fn end_segment(&mut self, slot: u32, committed: Option<u64>, planned_bytes: u64) -> Step {
        let Some(segment) = self.segments.remove(&slot) else { return Step::Wait };
        if segment.verifier == committed && !segment.is_spoilt {
            self.go_on(slot, segment.end, planned_bytes, self.server_lacks_commit)
        } else {
            self.go_on(slot, segment.start, planned_bytes, true)
        }
    }
}
