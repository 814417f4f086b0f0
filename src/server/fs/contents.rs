//! The files' data, for a server that keeps it, and what a crash would leave of that.

use std::collections::BTreeMap;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

const PAGE_BYTES: usize = 4096;

/// Snapshots share them. `None` is a hole.
type Page = Option<Arc<[u8; PAGE_BYTES]>>;
/// By file, and by number in it.
type Pages = BTreeMap<(u32, u64), Page>;

#[derive(Clone)]
pub struct Contents {
    pages: Pages,
    /// What is on stable storage, where an unstable write has changed the page or the size.
    stable_pages: Pages,
    stable_sizes: BTreeMap<u32, u64>,
    pub max_bytes: u64,
}

/// The pages that some bytes of a file lie in: each one's number, their place in it, and in them.
fn pieces(offset: u64, bytes: usize) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    let mut done = 0;
    std::iter::from_fn(move || {
        let at = offset + done as u64;
        let start = at as usize % PAGE_BYTES;
        let length = (bytes - done).min(PAGE_BYTES - start);
        done += length;
        (length > 0).then(|| (at / PAGE_BYTES as u64, start..start + length, done - length..done))
    })
}

fn bytes_of(page: &mut Page) -> &mut [u8; PAGE_BYTES] {
    Arc::make_mut(page.get_or_insert_with(|| Arc::new([0; PAGE_BYTES])))
}

fn from(file: u32, first_page: u64) -> RangeInclusive<(u32, u64)> {
    (file, first_page)..=(file, u64::MAX)
}

impl Contents {
    pub fn new(max_bytes: u64) -> Contents {
        let (pages, stable_pages, stable_sizes) = Default::default();
        Contents { pages, stable_pages, stable_sizes, max_bytes }
    }

    pub fn free_bytes(&self) -> u64 {
        let pages = self.pages.len() + self.stable_pages.len();
        self.max_bytes.saturating_sub((pages * PAGE_BYTES) as u64)
    }

    /// `out` holds zeros.
    pub fn read(&self, file: u32, offset: u64, out: &mut [u8]) {
        for (number, in_page, in_data) in pieces(offset, out.len()) {
            if let Some(Some(page)) = self.pages.get(&(file, number)) {
                out[in_data].copy_from_slice(&page[in_page]);
            }
        }
    }

    /// `size_bytes` is the file's before the write.
    pub fn write(&mut self, file: u32, size_bytes: u64, offset: u64, data: &[u8], is_stable: bool) {
        for (number, in_page, in_data) in pieces(offset, data.len()) {
            let (page, data) = (self.pages.entry((file, number)).or_default(), &data[in_data]);
            if !is_stable {
                self.stable_pages.entry((file, number)).or_insert_with(|| page.clone());
            } else if let Some(stable) = self.stable_pages.get_mut(&(file, number)) {
                bytes_of(stable)[in_page.clone()].copy_from_slice(data);
            }
            bytes_of(page)[in_page].copy_from_slice(data);
        }
        if !is_stable {
            self.stable_sizes.entry(file).or_insert(size_bytes);
        } else if let Some(stable_bytes) = self.stable_sizes.get_mut(&file) {
            *stable_bytes = (offset + data.len() as u64).max(*stable_bytes);
        }
    }

    pub fn commit(&mut self, file: u32) {
        self.stable_pages.extract_if(from(file, 0), |_, _| true).for_each(drop);
        self.stable_sizes.remove(&file);
    }

    /// It is stable at once.
    pub fn resize(&mut self, file: u32, size_bytes: u64) {
        let (last, kept_bytes) = (size_bytes / PAGE_BYTES as u64, size_bytes as usize % PAGE_BYTES);
        for pages in [&mut self.pages, &mut self.stable_pages] {
            let beyond = from(file, size_bytes.div_ceil(PAGE_BYTES as u64));
            pages.extract_if(beyond, |_, _| true).for_each(drop);
            if let Some(page) = pages.get_mut(&(file, last)) {
                bytes_of(page)[kept_bytes..].fill(0);
            }
        }
        self.stable_sizes.entry(file).and_modify(|stable_bytes| *stable_bytes = size_bytes);
    }

    /// Undoes the unstable writes, and returns the sizes that their files go back to.
    pub fn crash(&mut self) -> BTreeMap<u32, u64> {
        self.pages.append(&mut self.stable_pages);
        std::mem::take(&mut self.stable_sizes)
    }
}
