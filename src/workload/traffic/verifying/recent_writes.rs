//! The last acknowledged write to each block, for as many blocks as a fixed table holds.
//!
//! A block that loses its place to another may hold any version again, as before its first write.

use std::ops::Range;

use crate::sys::memory::huge_vec;

pub const BLOCK_BYTES: u64 = 4096;

/// Times are ticks of the verifier's clock.
#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
pub struct RecentWrite {
    /// Writes that began before this had ended when it began.
    pub floor: u64,
    pub ended: u64,
    slot: u32,
    block: u32,
    /// How far the floor of the write before it lies below its own. 0 if that is not known.
    earlier_by: u32,
    /// Its bytes in the block. An unused entry has none.
    start: u16,
    /// With [`RecentWrite::STABLE`].
    end: u16,
}

const _: () = assert!(size_of::<RecentWrite>() == 32);

impl RecentWrite {
    const STABLE: u16 = 1 << 15;

    /// In the file.
    #[inline]
    pub fn bytes(&self) -> Range<u64> {
        let first = u64::from(self.block) * BLOCK_BYTES;
        first + u64::from(self.start)..first + u64::from(self.end & !Self::STABLE)
    }

    #[inline]
    pub fn is_stable(&self) -> bool {
        self.end & Self::STABLE != 0
    }

    #[inline]
    pub fn earlier_floor(&self) -> Option<u64> {
        (self.earlier_by > 0).then(|| self.floor - u64::from(self.earlier_by))
    }
}

pub struct RecentWrites(Vec<RecentWrite>);

impl RecentWrites {
    pub fn new(blocks: usize) -> RecentWrites {
        let blocks = blocks.next_power_of_two();
        let mut entries = huge_vec(blocks);
        // Written now, so that the load meets no page fault.
        entries.resize(blocks, std::hint::black_box(RecentWrite::default()));
        RecentWrites(entries)
    }

    /// A file's blocks follow each other, so that a large transfer stays in few cache lines.
    #[inline]
    fn place(&self, slot: u32, block: u32) -> usize {
        let first = (u64::from(slot).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as u32;
        first.wrapping_add(block) as usize & (self.0.len() - 1)
    }

    /// That of the block in which `offset` lies.
    #[inline]
    pub fn at(&self, slot: u32, offset: u64) -> Option<&RecentWrite> {
        let block = u32::try_from(offset / BLOCK_BYTES).ok()?;
        Some(&self.0[self.place(slot, block)]).filter(|it| (it.slot, it.block) == (slot, block))
    }

    #[inline]
    pub fn add(&mut self, slot: u32, bytes: Range<u64>, floor: u64, ended: u64, is_stable: bool) {
        let mut offset = bytes.start;
        while offset < bytes.end
            && let Ok(block) = u32::try_from(offset / BLOCK_BYTES)
        {
            let start = offset % BLOCK_BYTES;
            let own = offset..bytes.end.min(offset - start + BLOCK_BYTES);
            let covers =
                |it: &&RecentWrite| it.bytes().start <= own.start && it.bytes().end >= own.end;
            let earlier = self.at(slot, offset).filter(covers);
            let earlier_by = earlier.and_then(|it| floor.checked_sub(it.floor)?.try_into().ok());
            let end = (start + own.end - own.start) as u16;
            let place = self.place(slot, block);
            self.0[place] = RecentWrite {
                floor,
                ended,
                slot,
                block,
                earlier_by: earlier_by.unwrap_or(0),
                start: start as u16,
                end: if is_stable { end | RecentWrite::STABLE } else { end },
            };
            offset = own.end;
        }
    }
}
