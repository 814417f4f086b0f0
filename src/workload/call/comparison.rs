//! Holding the data that a READ returns against what the writes carried.

use super::payload::{BLOCK_BYTES, Block, Payload};
use super::version::{self, Versions};
use crate::data::Damage;
use crate::sys::vectors;

/// A shorter run of one version may be pieces of several that only look like one.
const SURE_RUN_BYTES: usize = 32;
/// From the first wrong byte on, the places at which wrong data is asked where it belongs.
const PROBES: [usize; 4] = [0, 16, 512, 1024];

/// How some data differs from what it should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongBytes {
    /// In the file, of the first.
    pub offset: u64,
    pub count: u64,
    pub damage: Damage,
    /// The first that was too old.
    pub version: Option<u32>,
}

impl WrongBytes {
    /// With those that follow them.
    pub fn and(self, more: WrongBytes) -> WrongBytes {
        let (count, version) =
            (self.count.saturating_add(more.count), self.version.or(more.version));
        WrongBytes { offset: self.offset, count, damage: self.damage.max(more.damage), version }
    }
}

/// What some data must meet, beside being that of its file and offset in some version.
#[derive(Clone, Copy, Debug, Default)]
pub struct Demand<'a> {
    /// From there on a zero is right too.
    pub solid_bytes: usize,
    pub versions: Option<Versions<'a>>,
}

/// Places count from the start of the data.
struct Comparison<'a> {
    data: &'a [u8],
    file_offset: u64,
    demand: &'a Demand<'a>,
    has_right_version: bool,
    wrong: Option<WrongBytes>,
}

impl Payload {
    pub fn compare(
        &self,
        data: &[u8],
        file_offset: u64,
        nonce: u64,
        demand: &Demand<'_>,
    ) -> Option<WrongBytes> {
        let mut comparison =
            Comparison { data, file_offset, demand, has_right_version: false, wrong: None };
        vectors::with_widest(
            #[inline(always)]
            || comparison.run(self, nonce),
        );
        let wrong = comparison.wrong?;
        // Right data would be found in the pool too, so only as much is asked as is wrong.
        let from_first = &data[wrong.offset.wrapping_sub(file_offset) as usize..];
        let from_first = &from_first[..from_first.len().min(wrong.count as usize)];
        let damage = match wrong.damage {
            Damage::Changed if self.is_of_another_place(from_first) => Damage::Misplaced,
            damage if damage.is_old_data() && comparison.has_right_version => Damage::Torn,
            damage => damage,
        };
        Some(WrongBytes { damage, ..wrong })
    }

    /// Keys and masks repeat every eight bytes, so the difference of two words is the pool's own.
    #[cold]
    fn is_of_another_place(&self, wrong: &[u8]) -> bool {
        let step = |bytes: &[u8; 16]| {
            let words = u128::from_le_bytes(*bytes);
            words as u64 ^ (words >> 64) as u64
        };
        let mut probes = PROBES.iter().filter_map(|&at| wrong.get(at..)?.first_chunk());
        probes.any(|probe| self.pool.array_windows().any(|pool| step(pool) == step(probe)))
    }
}

impl Comparison<'_> {
    #[inline(always)]
    fn run(&mut self, payload: &Payload, nonce: u64) {
        let (write_key, room, mut at) = (payload.write_key(nonce), &mut [0; BLOCK_BYTES], 0);
        while at < self.data.len() {
            let offset = self.file_offset.wrapping_add(at as u64);
            let (block, start) = (payload.block(write_key, offset), offset as usize % BLOCK_BYTES);
            let found = &self.data[at..self.data.len().min(at + BLOCK_BYTES - start)];
            at += match self.take_run(&block, start, at, found, room) {
                Some(run_bytes) => run_bytes,
                None => self.take_odd_bytes(&block, start, at, found, room),
            };
        }
    }

    /// Takes the bytes of one version with which `found` begins, and says how many those are.
    #[inline(always)]
    fn take_run(
        &mut self,
        block: &Block<'_>,
        start: usize,
        at: usize,
        found: &[u8],
        room: &mut [u8; BLOCK_BYTES],
    ) -> Option<usize> {
        let first = found.first_chunk().filter(|_| block.masked_bytes(start, start + 8) == 8)?;
        let (mask, right) = (block.mask_of(*first, start), &mut room[..found.len()]);
        let version = version::version_with(mask)?;
        block.fill(right, start, mask);
        let run_bytes = if found == right { found.len() } else { equal_bytes(found, right) };
        if block.masked_bytes(start, start + run_bytes) < SURE_RUN_BYTES {
            return None;
        }
        match self.demand.versions.and_then(|versions| versions.damage(version)) {
            Some(damage) => self.note(at, run_bytes, damage, Some(version)),
            None => self.has_right_version = true,
        }
        Some(run_bytes)
    }

    /// Takes bytes that tell no version: a stretch that is alike in all, a hole, or a single one.
    #[inline(never)]
    fn take_odd_bytes(
        &mut self,
        block: &Block<'_>,
        start: usize,
        at: usize,
        found: &[u8],
        room: &mut [u8; BLOCK_BYTES],
    ) -> usize {
        let is_masked = |start| block.masked_bytes(start, start + 1) == 1;
        let zeros = || equal_bytes(found, &[0; BLOCK_BYTES][..found.len()]);
        let bytes =
            if is_masked(start) { zeros().max(1) } else { block.next_masked(start) - start };
        let found = &found[..bytes.min(found.len())];
        if at >= self.demand.solid_bytes && is_masked(start) && found[0] == 0 {
            return found.len();
        }
        let built = &mut room[..found.len()];
        block.fill(built, start, 0);
        if found == built {
            return found.len();
        }
        // A few zeros in a row may be right by chance.
        let solid_bytes = self.demand.solid_bytes.saturating_sub(at).min(found.len());
        let is_hole = block.masked_bytes(start, start + solid_bytes) >= 8;
        for (step, (&found, &built)) in found.iter().zip(&*built).enumerate() {
            let is_right = found == built
                || !is_hole && is_masked(start + step) && version::is_in_a_mask(found ^ built)
                || found == 0 && at + step >= self.demand.solid_bytes;
            if !is_right {
                let damage = if found == 0 { Damage::Zeroed } else { Damage::Changed };
                self.note(at + step, 1, damage, None);
            }
        }
        found.len()
    }

    #[cold]
    fn note(&mut self, at: usize, bytes: usize, damage: Damage, version: Option<u32>) {
        let offset = self.file_offset.wrapping_add(at as u64);
        let more = WrongBytes { offset, count: bytes as u64, damage, version };
        self.wrong = Some(self.wrong.map_or(more, |wrong| wrong.and(more)));
    }
}

/// How many bytes both begin with. They are of one length.
fn equal_bytes(a: &[u8], b: &[u8]) -> usize {
    let chunks = a.as_chunks::<32>().0.iter().zip(b.as_chunks::<32>().0);
    let whole = 32 * chunks.take_while(|(a, b)| a == b).count();
    whole + a[whole..].iter().zip(&b[whole..]).take_while(|(a, b)| a == b).count()
}
