//! Faults that change what a call asks of the core, or what its reply says.

use std::collections::HashSet;

use super::{Faults, StaleListing};
use crate::proto::nfs3::{
    Attrs, Call, CreateHow, Entry, FsInfo, FsStat, Listed, Listing, ListingWriter, Page, Reply,
    Results, Stability, Status, Wcc,
};
use crate::server::{MAX_LINKS, MAX_NAME_BYTES};

/// How many of a core's handle's first bytes tell its objects apart.
const IDENTITY_BYTES: usize = 8;
const OTHER_FSID: u64 = 2;

pub struct Reshaper<'a> {
    pub faults: &'a Faults,
    /// The core's own handle for its root.
    pub root: &'a [u8],
    pub fileids_elsewhere: &'a HashSet<u64>,
    /// The one that listings have now, if it is checked.
    pub verifier: Option<u64>,
}

impl Reshaper<'_> {
    /// The handle that clients see for one of the core's.
    pub fn outer(&self, inner: &[u8]) -> Vec<u8> {
        match self.faults.varied_handles {
            false => inner.to_vec(),
            true if inner == self.root => vec![0x2a],
            true => {
                let bytes = IDENTITY_BYTES + usize::from(inner[0]) * 7 % 57;
                inner[..IDENTITY_BYTES].iter().copied().cycle().take(bytes).collect()
            }
        }
    }

    fn inner(&self, outer: &[u8]) -> Result<Vec<u8>, Status> {
        if !self.faults.varied_handles {
            return Ok(outer.to_vec());
        }
        let identity = outer.get(..IDENTITY_BYTES).unwrap_or(&self.root[..IDENTITY_BYTES]);
        let inner = [identity, &self.root[IDENTITY_BYTES..]].concat();
        if self.outer(&inner) == outer { Ok(inner) } else { Err(Status::BADHANDLE) }
    }

    /// The arguments that the core gets.
    pub fn args(&self, call: Call<'_>) -> Result<Vec<u8>, Status> {
        let mut call = call;
        let inner = handles(&mut call).into_iter().map(|handle| self.inner(handle));
        let inner = inner.collect::<Result<Vec<_>, _>>()?;
        handles(&mut call).into_iter().zip(&inner).for_each(|(handle, inner)| *handle = inner);
        let Faults { short_transfer_bytes, advertised_transfer_bytes, .. } = *self.faults;
        if let (Call::Write { stability, .. }, true) =
            (&mut call, self.faults.leaves_writes_unstable)
        {
            *stability = Stability::Unstable;
        }
        match &mut call {
            Call::Read { bytes, .. } | Call::Write { bytes, .. } => {
                let limits = [short_transfer_bytes, advertised_transfer_bytes];
                *bytes = limits.into_iter().flatten().fold(*bytes, u32::min);
            }
            Call::Create {
                how: CreateHow::Guarded(attrs) | CreateHow::Unchecked(attrs), ..
            } if self.faults.no_size_in_create && attrs.size_bytes.is_some() => {
                return Err(Status::INVAL);
            }
            Call::Setattr { attrs, .. }
                if self.faults.no_mode_in_setattr && attrs.mode.is_some() =>
            {
                return Err(Status::PERM);
            }
            Call::Readdir { page, .. } if self.faults.readdir_ignores_cookies => page.cookie = 0,
            Call::Readdir { page, .. } | Call::Readdirplus { page, .. }
                if page.cookie != 0 && self.verifier.is_some_and(|own| own != page.verifier) =>
            {
                if self.faults.stale_listing != Some(StaleListing::Restarted) {
                    return Err(Status::BAD_COOKIE);
                }
                page.cookie = 0;
            }
            _ => {}
        }
        let mut args = Vec::new();
        call.put(&mut args, |_| {});
        Ok(args)
    }

    fn placed(&self, attrs: &Attrs) -> Attrs {
        let elsewhere = self.fileids_elsewhere.contains(&u64::from_be_bytes(attrs.fileid));
        Attrs { fsid: if elsewhere { OTHER_FSID.to_be_bytes() } else { attrs.fsid }, ..*attrs }
    }

    fn optional(&self, attrs: Option<&Attrs>) -> Option<Attrs> {
        attrs.filter(|_| !self.faults.no_attributes).map(|attrs| self.placed(attrs))
    }

    /// The results that the client gets, where they are not the core's.
    pub fn results(&self, call: Call<'_>, reply: Reply<'_>) -> Option<Vec<u8>> {
        let (faults, mut out) = (self.faults, Vec::new());
        match (call, reply) {
            (Call::Getattr(_), Reply::Attrs(attrs)) => {
                Results::Getattr(&self.placed(attrs?)).put(&mut out);
            }
            (_, Reply::Object { handle, attrs }) => {
                let (handle, attrs) = (&self.outer(handle?)[..], self.optional(attrs));
                let (new_handle, attrs) =
                    ((!faults.no_new_handles).then_some(handle), attrs.as_ref());
                match call {
                    Call::Lookup(_) => Results::Lookup { handle, attrs, dir: None },
                    _ => Results::Made { handle: new_handle, attrs, dir: Wcc::default() },
                }
                .put(&mut out);
            }
            (Call::Readdir { page, .. }, Reply::Listing(listing)) => {
                self.list(listing, page, false, &mut out);
            }
            (Call::Readdirplus { page, .. }, Reply::Listing(listing)) => {
                self.list(listing, page, true, &mut out);
            }
            (_, Reply::Fsstat(real)) => {
                let zeros = FsStat {
                    total_bytes: 0,
                    available_bytes: 0,
                    total_files: 0,
                    available_files: 0,
                };
                let full = FsStat { available_bytes: 0, available_files: 0, ..real };
                let stat = match faults {
                    Faults { zero_fsstat: true, .. } => zeros,
                    Faults { full_fsstat: true, .. } => full,
                    _ => real,
                };
                Results::Fsstat { attrs: None, stat }.put(&mut out);
            }
            (_, Reply::Fsinfo(real)) => {
                let most = faults.advertised_transfer_bytes.unwrap_or(real.max_read_bytes);
                let info = FsInfo { max_read_bytes: most, max_write_bytes: most, ..real };
                Results::Fsinfo { attrs: None, info }.put(&mut out);
            }
            _ if faults.no_attributes => without_attributes(call, reply)?.put(&mut out),
            _ => return None,
        }
        Some(out)
    }

    fn list(&self, listing: Listing<'_>, page: Page, plus: bool, out: &mut Vec<u8>) {
        let verifier = self.verifier.unwrap_or(0);
        let mut writer = ListingWriter::new(out, plus, None, verifier, page.max_bytes);
        let all_fitted = listing.entries().all(|entry| {
            // The client's decoder keeps no entry's file id; any number serves in its place.
            let fileid = entry.attrs.map_or(entry.cookie, |attrs| u64::from_be_bytes(attrs.fileid));
            let handle = entry.handle.filter(|_| !self.faults.no_listed_handles);
            let (handle, attrs) = (handle.map(|h| self.outer(h)), self.optional(entry.attrs));
            writer
                .push(fileid, Listed { handle: handle.as_deref(), attrs: attrs.as_ref(), ..entry })
        });
        writer.finish(all_fitted && listing.at_end);
    }
}

fn without_attributes<'a>(call: Call<'_>, reply: Reply<'a>) -> Option<Results<'a>> {
    let (attrs, none) = (None, Wcc::default());
    Some(match (call, reply) {
        (Call::Setattr { .. } | Call::Remove(_) | Call::Rmdir(_), _) => Results::Changed(none),
        (Call::Rename { .. }, _) => Results::Rename { from_dir: none, to_dir: none },
        (Call::Link { .. }, _) => Results::Link { attrs, dir: none },
        (Call::Pathconf(_), _) => {
            Results::Pathconf { attrs, max_links: MAX_LINKS, max_name_bytes: MAX_NAME_BYTES as u32 }
        }
        (_, Reply::Access { rights }) => Results::Access { attrs, rights },
        (_, Reply::Readlink { target }) => Results::Readlink { attrs, target },
        (Call::Read { bytes: asked, .. }, Reply::Read { bytes }) => {
            Results::Read { attrs, bytes, at_end: bytes == 0 && asked > 0 }
        }
        (_, Reply::Write { bytes, stable, verifier }) => {
            let committed = if stable { Stability::FileSync } else { Stability::Unstable };
            Results::Write { file: none, bytes, committed, verifier }
        }
        (_, Reply::Commit { verifier }) => Results::Commit { file: none, verifier },
        _ => return None,
    })
}

fn handles<'a, 'call>(call: &'call mut Call<'a>) -> Vec<&'call mut &'a [u8]> {
    match call {
        Call::Null => vec![],
        Call::Getattr(handle)
        | Call::Readlink(handle)
        | Call::Fsstat(handle)
        | Call::Fsinfo(handle)
        | Call::Pathconf(handle) => vec![handle],
        Call::Setattr { object, .. } | Call::Access { object, .. } => vec![object],
        Call::Read { file, .. } | Call::Write { file, .. } | Call::Commit { file, .. } => {
            vec![file]
        }
        Call::Readdir { dir, .. } | Call::Readdirplus { dir, .. } => vec![dir],
        Call::Lookup(entry)
        | Call::Remove(entry)
        | Call::Rmdir(entry)
        | Call::Create { entry, .. }
        | Call::Mkdir { entry, .. }
        | Call::Symlink { entry, .. }
        | Call::Mknod { entry, .. } => vec![&mut entry.dir],
        Call::Rename { from, to } => vec![&mut from.dir, &mut to.dir],
        Call::Link { file, entry: Entry { dir, .. } } => vec![file, dir],
    }
}
