//! Lending out runs of pages, which come back in any order.

pub const PAGE_BYTES: usize = 4096;

/// It is not `Copy`, so that it cannot be given back twice.
#[derive(Debug)]
pub struct Extent {
    first: usize,
    pages: usize,
}

impl Extent {
    pub fn start(&self) -> usize {
        self.first * PAGE_BYTES
    }
}

pub struct Pages {
    /// A bit for each page.
    taken: Vec<u64>,
    count: usize,
}

impl Pages {
    pub fn new(bytes: usize) -> Pages {
        let count = bytes / PAGE_BYTES;
        Pages { taken: vec![0; count.div_ceil(64)], count }
    }

    /// The lowest run that fits, so that a light load stays in the caches.
    pub fn take(&mut self, bytes: usize) -> Option<Extent> {
        let (pages, mut first) = (bytes.div_ceil(PAGE_BYTES).max(1), 0);
        loop {
            first = self.next(false, first, self.count);
            if pages > self.count - first {
                return None;
            }
            let end = self.next(true, first, first + pages);
            if end == first + pages {
                self.flip(first, end);
                return Some(Extent { first, pages });
            }
            first = end;
        }
    }

    #[inline]
    pub fn give_back(&mut self, extent: Option<Extent>) {
        if let Some(Extent { first, pages }) = extent {
            self.flip(first, first + pages);
        }
    }

    /// The first such page from `page` on, or else `end`.
    fn next(&self, is_taken: bool, mut page: usize, end: usize) -> usize {
        while page < end {
            let word = self.taken[page / 64];
            match (if is_taken { word } else { !word }) >> (page % 64) {
                0 => page = (page + 1).next_multiple_of(64),
                bits => return end.min(page + bits.trailing_zeros() as usize),
            }
        }
        end
    }

    fn flip(&mut self, mut page: usize, end: usize) {
        while page < end {
            let bits = (end - page).min(64 - page % 64);
            self.taken[page / 64] ^= u64::MAX >> (64 - bits) << (page % 64);
            page += bits;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_lends_what_a_plain_search_finds() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let (mut pages, mut plain) = (Pages::new(300 * PAGE_BYTES), [false; 300]);
        let mut lent: Vec<Extent> = Vec::new();
        for _ in 0..20_000 {
            if !lent.is_empty() && rng.random_bool(0.4) {
                let extent = lent.swap_remove(rng.random_range(0..lent.len()));
                plain[extent.first..][..extent.pages].fill(false);
                pages.give_back(Some(extent));
            }
            let count = (rng.random_range(1..200usize) >> rng.random_range(0..6)).max(1);
            let expected = plain.windows(count).position(|run| !run.contains(&true));
            let extent = pages.take(count * PAGE_BYTES - 1);
            assert_eq!(extent.as_ref().map(|it| it.first), expected);
            expected.inspect(|&first| plain[first..][..count].fill(true));
            lent.extend(extent);
        }
    }
}
