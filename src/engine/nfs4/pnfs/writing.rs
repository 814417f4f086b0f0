//! Adding errands to the load, and writing them.

use super::jobs::{Errand, Kind, PAGE_BYTES, Piece};
use super::layouts::MDS;
use super::state::Pnfs;
use crate::data::Op;
use crate::engine::addresses::Place;
use crate::engine::caller::Added;
use crate::engine::nfs4::client::Client;
use crate::engine::nfs4::{Nfs4State, Ticket, Work};
use crate::proto::nfs3::{self, Stability};
use crate::proto::nfs4::{self, Call, LayoutCall};
use crate::proto::xdr::Writer;

/// More than the arguments of any errand take, without a WRITE's data.
const MAX_ARGUMENT_BYTES: usize = 384;

impl Pnfs {
    /// The piece's address, and the client that has a session there. Version 3 needs none.
    #[inline]
    pub(super) fn way_of(&self, piece: &Piece, clients: &[Client]) -> (u16, Option<u16>) {
        let layout = &self.layouts.all[self.jobs[piece.job].0.layout];
        match layout.files.get(piece.file) {
            Some(file) => {
                let path = self.devices.servers[usize::from(file.server)].paths[piece.path];
                (path.address, path.client)
            }
            None => {
                (clients[usize::from(layout.standing.client)].address, Some(layout.standing.client))
            }
        }
    }

    #[inline]
    pub(in super::super) fn next_errand<T>(
        &mut self,
        clients: &[Client],
    ) -> Option<Added<Ticket<T>>> {
        let number = self.unsent.pop_front()?;
        let at_mds = |client: u16| (clients[usize::from(client)].address, Some(client));
        let of_layout = |layout| at_mds(self.layouts.all[layout].standing.client);
        let (op, (address, client)) = match &self.errands[number] {
            Errand::Piece(piece) => {
                let op = match self.jobs[piece.job].0.kind {
                    Kind::Read => Op::Read,
                    Kind::Write => Op::Write,
                    Kind::Commit | Kind::Return => Op::Commit,
                };
                (op, self.way_of(piece, clients))
            }
            Errand::Get(get) => (Op::Layoutget, of_layout(get.layout)),
            &Errand::DeviceInfo((client, ..)) => (Op::Getdeviceinfo, at_mds(client)),
            &Errand::Commit { job, .. } => (Op::Layoutcommit, of_layout(self.jobs[job].0.layout)),
            &Errand::Return { job, .. } => (Op::Layoutreturn, of_layout(self.jobs[job].0.layout)),
        };
        let work = if client.is_some() { Work::Errand } else { Work::ErrandOfVersion3 };
        let ticket = Ticket {
            task: number,
            has_begun: true,
            ..Ticket::new(work, client.unwrap_or(0).into(), None)
        };
        Some(Added {
            ticket,
            op,
            place: Place { stream: 0, address },
            connection: None,
            is_urgent: false,
        })
    }

    /// For an errand that is about to get its slot.
    fn take_latest_stateid(&mut self, number: u32) {
        let (layout, stateid) = match &mut self.errands[number] {
            Errand::Get(get) => (get.layout, &mut get.stateid),
            Errand::Commit { job, stateid, .. } | Errand::Return { job, stateid } => {
                (self.jobs[*job].0.layout, stateid)
            }
            Errand::Piece(_) | Errand::DeviceInfo(_) => return,
        };
        *stateid = self.layouts.all[layout].standing.stateid.unwrap_or(*stateid);
    }
}

impl Nfs4State {
    #[inline(never)]
    pub(in super::super) fn write_errand<'r, T>(
        &mut self,
        ticket: &mut Ticket<T>,
        xid: u32,
        connection: usize,
        reserve: impl FnOnce(usize) -> Option<&'r mut [u8]>,
    ) -> Option<usize> {
        let (pnfs, header) = (self.pnfs.as_deref_mut()?, &self.codec.header);
        let data_bytes = match &pnfs.errands[ticket.task] {
            Errand::Piece(piece) if pnfs.jobs[piece.job].0.kind == Kind::Write => {
                piece.bytes as usize
            }
            _ => 0,
        };
        let mut out = Writer::new(reserve(header.bytes() + MAX_ARGUMENT_BYTES + data_bytes)?);
        let client = &mut self.clients[usize::from(ticket.client)];
        if matches!(ticket.work, Work::Errand) && ticket.slot.is_none() {
            ticket.slot = Some(client.slots.take(self.own_connections[connection].into(), xid)?);
            ticket.put_off_by = None;
            client.note_in_use();
            pnfs.take_latest_stateid(ticket.task);
        }
        let sequence = ticket.slot.map(|slot| client.slots.describe(slot).0);
        let dialect = (client.dialect(&self.terms.dialect), pnfs.layout_type);
        let layout_of = |job: u32| &pnfs.layouts.all[pnfs.jobs[job].0.layout];
        let (user, call) = match pnfs.errands[ticket.task] {
            Errand::Piece(Piece { job, file, start, offset, bytes, .. }) => {
                let (layout, job) = (layout_of(job), &pnfs.jobs[job].0);
                let data_file = (file != MDS).then(|| &layout.files[file]);
                let (file, ids) =
                    data_file.map_or((&*layout.handle, None), |it| (&*it.handle, it.ids));
                let stateid = data_file.and_then(|it| it.stateid).unwrap_or(job.stateid);
                let (stable, in_file) = (job.asks_stable, job.offset + u64::from(start));
                let fill = |data: &mut [u8]| self.codec.fill(data, in_file, job.nonce, job.stamp);
                let Some(sequence) = sequence else {
                    let stability = if stable { Stability::FileSync } else { Stability::Unstable };
                    let call = match job.kind {
                        Kind::Read => nfs3::Call::Read { file, offset, bytes },
                        Kind::Write => nfs3::Call::Write { file, offset, bytes, stability },
                        Kind::Commit | Kind::Return => {
                            nfs3::Call::Commit { file, offset: 0, bytes: 0 }
                        }
                    };
                    header.put_for(
                        &mut out,
                        xid,
                        (nfs3::PROGRAM.version, call.op() as u32),
                        job.stamp.user,
                        ids,
                    );
                    call.put(&mut out, fill);
                    return Some(out.written_bytes());
                };
                header.put_for(
                    &mut out,
                    xid,
                    (nfs4::PROGRAM.version, nfs4::COMPOUND),
                    job.stamp.user,
                    ids,
                );
                match job.kind {
                    Kind::Read => Call::Read { file, stateid, offset, bytes }.put(
                        &mut out,
                        dialect.0,
                        sequence,
                        |_| {},
                    ),
                    Kind::Write => LayoutCall::Write { file, stateid, offset, bytes, stable }
                        .put(&mut out, dialect, sequence, fill),
                    Kind::Commit | Kind::Return => {
                        Call::Commit(file).put(&mut out, dialect.0, sequence, |_| {})
                    }
                }
                return Some(out.written_bytes());
            }
            Errand::Get(get) => {
                let (layout, (offset, end)) =
                    (&pnfs.layouts.all[get.layout], get.needed.unwrap_or((0, PAGE_BYTES)));
                let (file, stateid, writes, least_bytes) =
                    (&*layout.handle, get.stateid, get.writes, end - offset);
                (
                    layout.standing.user,
                    LayoutCall::Get { file, stateid, writes, offset, least_bytes },
                )
            }
            Errand::DeviceInfo((.., device)) => (0, LayoutCall::DeviceInfo(device)),
            Errand::Commit { job, written: (_, end), stateid } => {
                let layout = layout_of(job);
                let starts =
                    layout.segments.iter().filter(|it| it.allows_writes).map(|it| it.offset);
                let offset = starts.min().unwrap_or(0).min(end - 1);
                (
                    pnfs.jobs[job].0.stamp.user,
                    LayoutCall::Commit { file: &layout.handle, stateid, offset, end },
                )
            }
            Errand::Return { job, stateid } => {
                let layout = layout_of(job);
                (
                    layout.standing.user,
                    LayoutCall::Return {
                        file: &layout.handle,
                        stateid,
                        fault: layout.standing.fault,
                    },
                )
            }
        };
        header.put_as(&mut out, xid, nfs4::COMPOUND, user, None);
        call.put(&mut out, dialect, sequence?, |_| {});
        Some(out.written_bytes())
    }
}
