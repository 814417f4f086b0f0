//! The operations that make, check and end stateids (RFC 8881, section 8.2).

use super::Compound;
use crate::proto::nfs3::{FileType, SetAttrs};
use crate::proto::nfs4::Status;
use crate::proto::xdr::{Put, Reader};
use crate::server::fs::{Node, NodeId, Place};
use crate::server::nfs4::args::{self, Bitmap, Claim, Creation, Open, Stateid};
use crate::server::nfs4::state::Client;
use crate::server::nfs4::{attrs, from_v3};

/// In `share_access`: which delegation the client wants.
const WISH_MASK: u32 = 0xff00;
const WANT_NO_DELEG: u32 = 0x400;
const WANT_CANCEL: u32 = 0x500;
const DELEGATE_NONE: u32 = 0;
const DELEGATE_NONE_EXT: u32 = 3;
/// Why there is no delegation.
const NOT_WANTED: u32 = 0;
const NOT_SUPP_FTYPE: u32 = 3;
const CANCELLED: u32 = 7;

impl Stateid {
    const ANONYMOUS: Stateid = Stateid { seqid: 0, client: 0, serial: 0 };
    const READ_BYPASS: Stateid = Stateid { seqid: !0, client: !0, serial: !0 };
    /// Stands for the one that an earlier operation of the COMPOUND returned.
    const CURRENT: Stateid = Stateid { seqid: 1, ..Stateid::ANONYMOUS };
    const INVALID: Stateid = Stateid { seqid: !0, ..Stateid::ANONYMOUS };

    #[inline]
    pub(super) fn is_anonymous(self) -> bool {
        self == Stateid::ANONYMOUS || self == Stateid::READ_BYPASS
    }
}

fn access_of(access: u32, deny: u32) -> Result<u32, Status> {
    match (access & 0xff, deny) {
        (0 | 4.., _) | (_, 4..) => Err(Status::INVAL),
        (access, 0) => Ok(access),
        // No share reservations are kept, so none is promised.
        _ => Err(Status::NOTSUPP),
    }
}

impl<'a> Compound<'a> {
    #[inline]
    pub(super) fn resolved(&self, stateid: Stateid) -> Stateid {
        self.current.stateid.filter(|_| stateid == Stateid::CURRENT).unwrap_or(stateid)
    }

    pub(super) fn return_stateid(&mut self, stateid: Stateid) {
        self.out.u32(stateid.seqid);
        self.out.u64(stateid.client);
        self.out.u32(stateid.serial);
        self.current.stateid = Some(stateid);
    }

    /// Runs `act` if `stateid` is one of this client's, for the current file.
    #[inline]
    fn with_open<T>(
        &self,
        stateid: Stateid,
        _in_close: bool,
        act: impl FnOnce(&mut Client, Stateid, u32) -> Result<T, Status>,
    ) -> Result<T, Status> {
        let stateid = self.resolved(stateid);
        let mut client = match self.current.data_file {
            None => self.store.client(self.sequence)?,
            // The file was opened at the metadata server.
            Some(_) => self.store.get().clients.lock(stateid.client).ok_or(Status::BAD_STATEID)?,
        };
        let access = client.opens.find(stateid).and_then(|open| {
            let is_of_this_file = Some(open.file) == self.current.object;
            if is_of_this_file { Ok(open.access) } else { Err(Status::BAD_STATEID) }
        });
        #[cfg(feature = "internals")]
        if access == Err(Status::BAD_STATEID) {
            self.store.get().clients.count_bad_stateid(stateid, _in_close);
        }
        act(&mut client, stateid, access?)
    }

    /// The current file, if `stateid` allows this access to its data.
    #[inline]
    pub(super) fn file_for(&self, needed: u32, stateid: Stateid) -> Result<NodeId, Status> {
        let (id, terms) = (self.require_regular(self.object()?)?, self.at.terms);
        if terms.in_grace {
            Err(Status::GRACE)
        } else if stateid.is_anonymous() {
            if terms.takes_anonymous_stateid { Ok(id) } else { Err(Status::BAD_STATEID) }
        } else {
            let access = self.with_open(stateid, false, |_, _, access| Ok(access))?;
            if access & needed == 0 { Err(Status::OPENMODE) } else { Ok(id) }
        }
    }

    pub(super) fn open(&mut self, open: Open<'a>) -> Result<(), Status> {
        let (object, access) = (self.object()?, access_of(open.access, open.deny)?);
        let has_reclaimed = self.store.client(self.sequence)?.has_reclaimed;
        let place = match (open.claim, self.at.terms.in_grace, has_reclaimed) {
            (Claim::Delegation, ..) => return Err(Status::NOTSUPP),
            (Claim::Handle, ..) if !self.at.terms.opens_by_handle => return Err(Status::INVAL),
            (Claim::Previous, true, false) | (Claim::Handle, false, true) => None,
            (Claim::Name(name), false, true) => Some(self.place(self.current, name)?),
            (Claim::Previous, ..) => return Err(Status::NO_GRACE),
            _ => return Err(Status::GRACE),
        };
        let share = self.store.get().clients.room_for_an_open(self.at.terms)?;
        let before = self.fs()[object].ctime;
        let (id, attrs_set) = match (place, open.creation) {
            (Some(place), Some(creation)) => self.create_file(place, creation)?,
            (Some(place), None) => (place.occupant.ok_or(Status::NOENT)?, 0),
            (None, Some(_)) => return Err(Status::INVAL),
            (None, None) => (object, 0),
        };
        self.focus_on(self.require_regular(id)?);
        let file = self.fs().reference(id);
        let stateid = self.store.client(self.sequence)?.opens.open(
            open.owner,
            self.at.caller.uid,
            file,
            access,
            share,
        );
        self.return_stateid(stateid);
        self.put_change(object, before);
        let result_flags = 0;
        self.out.u32(result_flags);
        attrs::put_bitmap(self.out, attrs_set);
        let delegation: &[u32] = match open.access & WISH_MASK {
            0 => &[DELEGATE_NONE],
            WANT_NO_DELEG => &[DELEGATE_NONE_EXT, NOT_WANTED],
            WANT_CANCEL => &[DELEGATE_NONE_EXT, CANCELLED],
            _ => &[DELEGATE_NONE_EXT, NOT_SUPP_FTYPE],
        };
        delegation.iter().for_each(|&word| self.out.u32(word));
        Ok(())
    }

    /// Also returns which attributes it has set.
    fn create_file(
        &mut self,
        place: Place<'_>,
        how: Creation<'_>,
    ) -> Result<(NodeId, Bitmap), Status> {
        let (asked, verifier) = match how {
            Creation::Unchecked(asked) | Creation::Guarded(asked) => (asked, None),
            Creation::Exclusive { attrs, .. } if attrs.bitmap & attrs::WRITE_ONLY != 0 => {
                return Err(Status::INVAL);
            }
            Creation::Exclusive { verifier, attrs } => (attrs, Some(verifier)),
        };
        let (wishes, caller) = (attrs::wishes(asked)?, self.at.caller);
        let attrs_set = asked.bitmap | verifier.map_or(0, |_| attrs::VERIFIER_TIMES);
        let (fs, now) = self.fs_to_change()?;
        match (place.occupant, how) {
            (None, _) => {
                let node = Node::new(FileType::Regular, None, caller, now).with(wishes, now);
                let node = verifier.into_iter().fold(node.map_err(from_v3)?, Node::with_verifier);
                Ok((fs.make(place, node, now).map_err(from_v3)?, attrs_set))
            }
            // Of the attributes, only a size of 0 applies to a file that exists.
            (Some(id), Creation::Unchecked(_)) => {
                let truncates = wishes.size_bytes == Some(0)
                    && fs.set(id, &SetAttrs::with_size(0), now).is_ok();
                Ok((id, if truncates { attrs::SIZE_ALONE } else { 0 }))
            }
            (Some(id), Creation::Exclusive { verifier, .. }) if fs[id].has_verifier(verifier) => {
                Ok((id, attrs_set))
            }
            _ => Err(Status::EXIST),
        }
    }

    pub(super) fn close(&mut self, stateid: Stateid) -> Result<(), Status> {
        self.object()?;
        self.with_open(stateid, true, |client, stateid, _| {
            if client.opens.find(stateid)?.uid != self.at.caller.uid {
                return Err(Status::WRONG_CRED);
            }
            client.opens.close(stateid);
            Ok(())
        })?;
        self.return_stateid(Stateid::INVALID);
        Ok(())
    }

    pub(super) fn downgrade(
        &mut self,
        stateid: Stateid,
        access: u32,
        deny: u32,
    ) -> Result<(), Status> {
        let (_, kept) = (self.object()?, access_of(access, deny)?);
        let stateid = self.with_open(stateid, false, |client, stateid, held| {
            if kept & !held != 0 {
                return Err(Status::INVAL);
            }
            Ok(Stateid { seqid: client.opens.find(stateid)?.set_access(kept), ..stateid })
        })?;
        self.return_stateid(stateid);
        Ok(())
    }

    pub(super) fn test_stateids(
        &mut self,
        count: u32,
        mut stateids: Reader<'_>,
    ) -> Result<(), Status> {
        let mut client = self.store.client(self.sequence)?;
        self.out.u32(count);
        for _ in 0..count {
            let stateid = args::stateid(&mut stateids).map_err(|_| Status::BADXDR)?;
            self.out.u32(client.opens.find(stateid).err().map_or(0, |status| status.0));
        }
        Ok(())
    }

    /// It is for revoked state, and none is ever revoked: an open ends with CLOSE or with its client.
    pub(super) fn free_stateid(&mut self, stateid: Stateid) -> Result<(), Status> {
        self.store.client(self.sequence)?.opens.find(stateid)?;
        Err(Status::LOCKS_HELD)
    }
}
