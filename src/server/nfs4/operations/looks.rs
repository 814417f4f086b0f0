//! The operations that only look at the file system.

use super::{Compound, READING, Store};
use crate::proto::nfs4::Status;
use crate::proto::xdr::Put;
use crate::server::fs::ALL_RIGHTS;
use crate::server::nfs4::args::{Bitmap, Stateid};
use crate::server::nfs4::{attrs, from_v3};

/// A cookie is the next entry's slot plus this, since 1 and 2 are reserved.
const COOKIE_BASE: u64 = 2;
/// The end of a listing's entries, and whether that is the directory's end.
const LISTING_END_BYTES: usize = 8;

impl Compound<'_> {
    pub(super) fn access(&mut self, rights: u32) -> Result<(), Status> {
        self.object()?;
        let (supported, granted) = (rights & ALL_RIGHTS, rights & ALL_RIGHTS);
        self.out.u32(supported);
        self.out.u32(granted);
        Ok(())
    }

    #[inline]
    pub(super) fn getattr(&mut self, wanted: Bitmap) -> Result<(), Status> {
        let id = self.object()?;
        if wanted & attrs::WRITE_ONLY != 0 {
            return Err(Status::INVAL);
        }
        let Store { fs, pnfs, .. } = self.store.get();
        let layout_type = pnfs.as_ref().map(|it| it.striping.layout_type);
        attrs::put(self.out, fs, id, wanted, (self.at.terms, layout_type));
        Ok(())
    }

    #[inline]
    pub(super) fn read(&mut self, stateid: Stateid, offset: u64, bytes: u32) -> Result<(), Status> {
        let id = self.file_for(READING, stateid)?;
        let (mirror, offset) = self.locate(id, Some((offset, bytes)))?;
        let left_bytes = self.fs()[id].size_bytes().saturating_sub(offset);
        let bytes = left_bytes.min(bytes.min(self.at.terms.max_transfer_bytes).into());
        self.out.bool(bytes == left_bytes);
        // A `Vec` hands out zeroed room.
        self.store.get().fs.read(id, mirror, offset, self.out.opaque_room(bytes as usize));
        Ok(())
    }

    pub(super) fn readlink(&mut self) -> Result<(), Status> {
        let target = self.store.get().fs[self.object()?].target();
        self.out.opaque(target.map_err(|_| Status::WRONG_TYPE)?);
        Ok(())
    }

    pub(super) fn commit(&mut self) -> Result<(), Status> {
        let id = self.require_regular(self.object()?)?;
        self.fs().commit(id, self.locate(id, None)?.0);
        self.out.u64(self.at.write_verifier);
        Ok(())
    }

    pub(super) fn list(
        &mut self,
        cookie: u64,
        max_bytes: u32,
        wanted: Bitmap,
    ) -> Result<(), Status> {
        let fs = &self.store.get().fs;
        let dir = fs[self.object()?].dir().map_err(from_v3)?;
        if (1..=COOKIE_BASE).contains(&cookie) {
            return Err(Status::BAD_COOKIE);
        }
        if wanted & attrs::WRITE_ONLY != 0 {
            return Err(Status::INVAL);
        }
        let first = usize::try_from(cookie.saturating_sub(COOKIE_BASE)).unwrap_or(usize::MAX);
        let room_bytes = self.reply_limit.0.saturating_sub(self.reply_bytes());
        let (out, mut at_end) = (&mut *self.out, true);
        let end = out.len() + room_bytes.min(max_bytes as usize);
        let verifier = 0;
        out.u64(verifier);
        let entries_at = out.len();
        for (slot, name, id) in dir.entries_from(first) {
            let entry_at = out.len();
            out.bool(true);
            out.u64(slot as u64 + 1 + COOKIE_BASE);
            out.opaque(name);
            attrs::put(out, fs, id, wanted, (self.at.terms, None));
            if out.len() + LISTING_END_BYTES > end {
                out.truncate(entry_at);
                at_end = false;
                break;
            }
        }
        if !at_end && out.len() == entries_at || out.len() + LISTING_END_BYTES > end {
            return Err(Status::TOOSMALL);
        }
        out.bool(false);
        out.bool(at_end);
        Ok(())
    }
}
