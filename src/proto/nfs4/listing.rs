//! One page of a directory, read in place.

use super::Attrs;
use crate::proto::nfs3::Page;
use crate::proto::xdr::{ANY_LENGTH, Malformed, Reader};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listing<'a> {
    entries: &'a [u8],
    verifier: u64,
    last_cookie: Option<u64>,
    pub at_end: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listed<'a> {
    pub cookie: u64,
    pub name: &'a [u8],
    pub attrs: Attrs<'a>,
}

#[inline(always)]
fn next_listed<'a>(reader: &mut Reader<'a>) -> Result<Option<Listed<'a>>, Malformed> {
    if !reader.bool()? {
        return Ok(None);
    }
    let (cookie, name) = (reader.u64()?, reader.opaque(ANY_LENGTH)?);
    Ok(Some(Listed { cookie, name, attrs: Attrs::read(reader)? }))
}

impl<'a> Listing<'a> {
    pub(super) fn read(reader: &mut Reader<'a>) -> Result<Listing<'a>, Malformed> {
        let (verifier, entries, mut last_cookie) = (reader.u64()?, reader.rest(), None);
        while let Some(entry) = next_listed(reader)? {
            last_cookie = Some(entry.cookie);
        }
        Ok(Listing { entries, verifier, last_cookie, at_end: reader.bool()? })
    }

    pub fn entries(&self) -> impl Iterator<Item = Listed<'a>> + use<'a> {
        let mut reader = Reader::new(self.entries);
        std::iter::from_fn(move || next_listed(&mut reader).ok().flatten()).fuse()
    }

    /// The page after `this` one. `None` at the end, and where asking on would lead nowhere.
    pub fn next_page(&self, this: Page) -> Option<Page> {
        let cookie = self.last_cookie.filter(|&cookie| !self.at_end && cookie != this.cookie)?;
        Some(Page { cookie, verifier: self.verifier, ..this })
    }
}
