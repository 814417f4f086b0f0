//! The operations of pNFS (RFC 8881, 12), and the calls on data files.

use super::{Compound, Store};
use crate::proto::nfs3::{self, SetAttrs};
use crate::proto::nfs4::Status;
use crate::proto::nfs4::layout::{DeviceId, IOMODE_ANY, IOMODE_READ, IOMODE_READ_WRITE};
use crate::proto::rpc::Caller;
use crate::proto::xdr::Put;
use crate::server::fs::NodeId;
use crate::server::nfs4::args::{Layoutget, Stateid};
use crate::server::nfs4::data_servers::DataServers;
use crate::server::nfs4::from_v3;
use crate::server::striping::{DataFile, SYNTHETIC_IDS};

impl Compound<'_> {
    fn data_servers(&self, layout_type: u32) -> Result<&DataServers, Status> {
        let pnfs = self.store.get().pnfs.as_ref().ok_or(Status::NOTSUPP)?;
        (pnfs.striping.layout_type as u32 == layout_type)
            .then_some(pnfs)
            .ok_or(Status::UNKNOWN_LAYOUTTYPE)
    }

    pub(super) fn layoutget(&mut self, asked: Layoutget) -> Result<(), Status> {
        let (pnfs, id) =
            (self.data_servers(asked.layout_type)?, self.require_regular(self.object()?)?);
        if !matches!(asked.iomode, IOMODE_READ | IOMODE_READ_WRITE) {
            return Err(Status::BADIOMODE);
        }
        if self.at.terms.in_grace {
            return Err(Status::GRACE);
        }
        let file = self.fs().reference(id);
        let stateid = self.resolved(asked.stateid);
        let stateid = {
            let mut client = self.store.client(self.sequence)?;
            if client.layouts.find(file, stateid).is_err()
                && client.opens.find(stateid)?.file != file
            {
                return Err(Status::BAD_STATEID);
            }
            client.layouts.grant(file, asked.iomode)?
        };
        let (offset, bytes) = pnfs.striping.segment_around(asked.offset, asked.least_bytes);
        let (body, returns_on_close) = (pnfs.striping.layout_body(self.fs(), id, pnfs.fence), true);
        self.out.bool(returns_on_close);
        self.return_stateid(stateid);
        self.out.u32(1);
        self.out.u64(offset);
        self.out.u64(bytes);
        self.out.u32s([asked.iomode, asked.layout_type]);
        self.out.opaque(&body);
        Ok(())
    }

    pub(super) fn getdeviceinfo(
        &mut self,
        device: DeviceId,
        layout_type: u32,
    ) -> Result<(), Status> {
        let body =
            self.data_servers(layout_type)?.striping.device_body(device).ok_or(Status::NOENT)?;
        let no_notifications = 0;
        self.out.u32(layout_type);
        self.out.opaque(&body);
        self.out.u32(no_notifications);
        Ok(())
    }

    pub(super) fn layoutcommit(
        &mut self,
        stateid: Stateid,
        last_offset: Option<u64>,
    ) -> Result<(), Status> {
        let id = self.require_regular(self.object()?)?;
        let modes =
            self.store.client(self.sequence)?.layouts.find(self.fs().reference(id), stateid)?.modes;
        if modes & IOMODE_READ_WRITE == 0 {
            return Err(Status::BADIOMODE);
        }
        let size_bytes = last_offset
            .map(|it| it.saturating_add(1))
            .filter(|&it| it > self.fs()[id].size_bytes());
        if let Some(size_bytes) = size_bytes {
            let (fs, now) = self.fs_to_change()?;
            fs.set(id, &SetAttrs::with_size(size_bytes), now).map_err(from_v3)?;
        }
        self.out.optional(size_bytes, Put::u64);
        Ok(())
    }

    /// Without a stateid, it is of all files.
    pub(super) fn layoutreturn(
        &mut self,
        iomode: u32,
        stateid: Option<Stateid>,
    ) -> Result<(), Status> {
        if !(IOMODE_READ..=IOMODE_ANY).contains(&iomode) {
            return Err(Status::BADIOMODE);
        }
        let of_file =
            stateid.map(|it| self.object().map(|id| (self.fs().reference(id), it))).transpose()?;
        let left = self.store.client(self.sequence)?.layouts.take_back(of_file, iomode)?;
        self.out.bool(left.is_some());
        left.inspect(|&stateid| self.return_stateid(stateid));
        Ok(())
    }

    /// The mirror that a call acts on, and where its bytes lie in the file.
    #[inline]
    pub(super) fn locate(
        &self,
        id: NodeId,
        bytes: Option<(u64, u32)>,
    ) -> Result<(Option<u8>, u64), Status> {
        match (self.current.data_file, &self.store.get().pnfs) {
            (None, _) => Ok((None, bytes.map_or(0, |(offset, _)| offset))),
            (Some(file), Some(pnfs)) => {
                Ok((Some(file.mirror), pnfs.admit(self.at.node, (id, file), bytes)?))
            }
            (Some(_), None) => Err(Status::STALE),
        }
    }
}

impl Store {
    /// Turns a call of version 3 on a data file into one on its file, and returns the mirror.
    #[inline]
    pub fn redirect(
        &self,
        call: &mut nfs3::Call<'_>,
        node: u32,
        caller: Caller,
    ) -> Result<Option<u8>, nfs3::Status> {
        let Some(pnfs) = &self.pnfs else { return Ok(None) };
        let (handle, offset, bytes) = match call {
            nfs3::Call::Read { file, offset, bytes }
            | nfs3::Call::Write { file, offset, bytes, .. } => (file, offset, Some(*bytes)),
            nfs3::Call::Commit { file, offset, .. } => (file, offset, None),
            _ => return Ok(None),
        };
        let Some((own, file)) = DataFile::of(handle) else { return Ok(None) };
        if caller != SYNTHETIC_IDS {
            return Err(nfs3::Status::ACCES);
        }
        let admitted =
            pnfs.admit(node, (self.fs.resolve(own)?, file), bytes.map(|it| (*offset, it)));
        (*handle, *offset) = (
            own,
            admitted.map_err(|it| {
                if it == Status::STALE { nfs3::Status::STALE } else { nfs3::Status::INVAL }
            })?,
        );
        Ok(Some(file.mirror))
    }
}

#[cfg(feature = "internals")]
impl Store {
    pub fn recall_layout(&self, session: [u8; 16]) -> Option<Vec<u8>> {
        use crate::proto::nfs4::callback::{CB_LAYOUTRECALL, CB_SEQUENCE, RECALL_OF_A_FILE};
        let mut client = self.clients.lock((u128::from_be_bytes(session) >> 64) as u64)?;
        let (file, stateid, number) = client.layouts.recall()?;
        let (mut out, layout_type) = (Vec::new(), self.pnfs.as_ref()?.striping.layout_type as u32);
        // No tag, the minor version, no ident, and two operations.
        out.u32s([0, 1, 0, 2, CB_SEQUENCE]);
        out.raw(&session);
        out.u32s([
            number,
            0,
            0,
            0,
            0,
            CB_LAYOUTRECALL,
            layout_type,
            IOMODE_ANY,
            0,
            RECALL_OF_A_FILE,
        ]);
        out.opaque(&self.fs.handle(self.fs.follow(file).ok()?));
        out.u64(0);
        out.u64(u64::MAX);
        out.u32(stateid.seqid);
        out.u64(stateid.client);
        out.u32(stateid.serial);
        Some(out)
    }

    pub fn revoke_layouts(&mut self) {
        self.pnfs.iter_mut().for_each(|pnfs| pnfs.fence = pnfs.fence.wrapping_add(1));
        self.clients.retain(|client| client.layouts.take_back(None, IOMODE_ANY).is_ok());
    }
}
