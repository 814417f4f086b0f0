//! What is sure of one file, in whatever order the server runs the calls in flight.
//!
//! A file that grows may have a hole, which reads as zeros. So this keeps how far it surely has
//! none, and it cannot end before that either. It also keeps which writes may still land.

use crate::workload::fileset::Object;
use crate::workload::traffic::io_pattern::Extent;

/// Some writes in flight, none of which began before `since`.
#[derive(Clone, Copy, Debug, Default)]
struct Wave {
    since: u64,
    writes: u32,
}

/// Times are ticks of the verifier's clock.
#[derive(Clone, Copy, Debug)]
pub struct FileOrder {
    /// What the build has written and committed. No call cuts into it.
    pub built_bytes: u64,
    /// There is no hole below this.
    pub solid_bytes: u64,
    /// Where the file ends once the calls in flight have.
    end_bytes: u64,
    /// When it was made, or a truncation last began or ended.
    cut_at: u64,
    /// Two are enough for a bound on the oldest write in flight: the younger one takes all new
    /// writes until the older has ended.
    older: Wave,
    younger: Wave,
    /// The first write of which a copy may land at any time.
    pub oldest_stray: u64,
    truncations: u32,
    /// Between `solid_bytes` and the end, even when the writes in flight have succeeded.
    may_have_hole: bool,
    /// A truncation may yet be run, at any time.
    is_frozen: bool,
    /// It is not to be counted among those that were read, or has been.
    pub is_counted: bool,
}

impl FileOrder {
    pub fn new(file: &Object, is_counted: bool) -> FileOrder {
        let (built_bytes, end_bytes) = (file.built_bytes(), file.size_bytes);
        let (solid_bytes, may_have_hole) = (built_bytes, built_bytes < end_bytes);
        FileOrder {
            built_bytes,
            solid_bytes,
            end_bytes,
            may_have_hole,
            ..Self::empty(0, is_counted)
        }
    }

    pub fn empty(made_at: u64, is_counted: bool) -> FileOrder {
        FileOrder {
            built_bytes: 0,
            solid_bytes: 0,
            end_bytes: 0,
            cut_at: made_at,
            older: Wave::default(),
            younger: Wave::default(),
            oldest_stray: u64::MAX,
            truncations: 0,
            may_have_hole: false,
            is_frozen: false,
            is_counted,
        }
    }

    /// Whether no truncation can have been run since then.
    #[inline]
    pub fn is_uncut_since(&self, tick: u64) -> bool {
        self.cut_at < tick && self.truncations == 0 && !self.is_frozen
    }

    /// Whether none has begun or ended since then.
    #[inline]
    pub fn is_as_at(&self, tick: u64) -> bool {
        self.cut_at < tick
    }

    #[inline]
    fn writes(&self) -> u32 {
        self.older.writes + self.younger.writes
    }

    /// Returns a time before which no write in flight began.
    #[inline]
    pub fn write_began(&mut self, Extent { offset, bytes, .. }: Extent, now: u64) -> u64 {
        self.may_have_hole |= offset > self.end_bytes || self.truncations > 0;
        self.end_bytes = self.end_bytes.max(offset + u64::from(bytes));
        if self.older.writes == 0 {
            self.older = std::mem::replace(&mut self.younger, Wave { since: now, writes: 0 });
        }
        self.younger.writes += 1;
        if self.older.writes > 0 { self.older.since } else { now }
    }

    #[inline]
    pub fn write_ended(&mut self, extent: Extent, began: u64, written_bytes: u32) {
        let Extent { offset, bytes, .. } = extent;
        let wave = if began >= self.younger.since { &mut self.younger } else { &mut self.older };
        wave.writes -= 1;
        self.may_have_hole |= written_bytes < bytes && offset + u64::from(bytes) > self.solid_bytes;
        if self.truncations > 0 || self.is_frozen {
        } else if self.writes() == 0 && !self.may_have_hole {
            self.solid_bytes = self.end_bytes;
        } else if self.is_as_at(began) && offset <= self.solid_bytes {
            self.solid_bytes = self.solid_bytes.max(offset + u64::from(written_bytes));
        }
    }

    pub fn write_may_stray(&mut self, began: u64) {
        self.oldest_stray = self.oldest_stray.min(began);
    }

    pub fn truncation_began(&mut self, size_bytes: u64, now: u64) {
        self.may_have_hole = self.writes() > 0 || self.solid_bytes < size_bytes;
        (self.solid_bytes, self.end_bytes) = (self.solid_bytes.min(size_bytes), size_bytes);
        (self.truncations, self.cut_at) = (self.truncations + 1, now);
    }

    pub fn truncation_ended(&mut self, now: u64) {
        (self.truncations, self.cut_at) = (self.truncations - 1, now);
    }

    pub fn truncation_may_stray(&mut self) {
        self.is_frozen = true;
    }
}
