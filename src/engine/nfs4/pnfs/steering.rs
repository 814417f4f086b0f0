//! What a call of the mix needs under pNFS, once its file is open.

use super::jobs::{Course, Errand, Get, Job, Kind, PAGE_BYTES};
use super::layouts::{MDS, Phase, Standing};
use super::segments::MOST_DATA_FILES;
use super::state::Pnfs;
use crate::data::Op;
use crate::engine::nfs4::client::Client;
use crate::engine::nfs4::open_files::{FileId, FileState, OpenFile};
use crate::engine::nfs4::{Nfs4State, Ticket, Work};
use crate::proto::nfs4::layout::LayoutStateid;
use crate::proto::nfs4::{Done, Stateid};
use crate::workload::Source;
use crate::workload::call::Request;

/// A call that data servers have failed so often goes through the metadata server, if it may.
const DETOURS_BEFORE_MDS: u8 = 2;
/// A file with more is returned, and begins anew.
const MOST_SEGMENTS: usize = 16;

/// It fits into a register, unlike an `Admission`.
pub enum Steered {
    Split,
    Wait,
    NoRoom,
}

impl Nfs4State {
    /// `None` if the call goes to the metadata server now.
    #[inline(never)]
    pub(in super::super) fn steer<S: Source>(
        &mut self,
        source: &S,
        ticket: &mut Ticket<S::Ticket>,
        op: Op,
        xid: u32,
        now_ns: u64,
    ) -> Option<Steered> {
        let has_room = self.has_room_to_wait(ticket);
        let (pnfs, client) =
            (self.pnfs.as_deref_mut()?, &mut self.clients[usize::from(ticket.client)]);
        let course = match (&ticket.work, op) {
            (_, Op::Close) => pnfs.before_close(client, ticket.client, &client.files[ticket.file?]),
            (Work::Asked(asked), Op::Read | Op::Write | Op::Commit | Op::Setattr) => {
                let mut names = Default::default();
                let (kind, offset, bytes, stable) = match source.request(asked, &mut names) {
                    Request::Read { offset, bytes, .. } => (Kind::Read, offset, bytes, false),
                    // A build's COMMIT may fall to another worker, which knows nothing of this WRITE.
                    Request::Write { offset, bytes, stable, .. } => {
                        (Kind::Write, offset, bytes, stable || !S::IS_TIMED)
                    }
                    _ => (Kind::Commit, 0, 0, false),
                };
                let job = |layout, stateid| Job {
                    whole: Some(xid),
                    stateid,
                    stamp: source.stamp(asked),
                    nonce: xid,
                    offset,
                    bytes,
                    asks_stable: stable,
                    keeps_data: kind == Kind::Read && source.checks_data(),
                    ..Job::new(kind, layout)
                };
                match source.request(asked, &mut names) {
                    Request::Commit(file) if S::IS_TIMED => {
                        let layout = pnfs.layouts.find(ticket.client, file)?;
                        pnfs.commit(job(layout, Stateid::ANONYMOUS), now_ns)
                    }
                    Request::Resize { file, .. } => {
                        pnfs.before_resize(pnfs.layouts.find(ticket.client, file)?)
                    }
                    Request::Read { .. } | Request::Write { .. } if bytes > 0 => {
                        let id = ticket.file?;
                        let layout = pnfs.layout_of(client, ticket.client, &client.files[id]);
                        layout.inspect(|&layout| client.files[id].layout_hint = layout);
                        let file = &client.files[id];
                        match layout {
                            Some(layout) => pnfs.transfer(
                                client,
                                job(layout, file.stateid),
                                ticket.detours,
                                now_ns,
                            ),
                            None => Course::NoRoom,
                        }
                    }
                    _ => return None,
                }
            }
            _ => return None,
        };
        let steered = match course {
            Course::Mounted => return None,
            Course::Split(job) => {
                (ticket.task, ticket.is_split) = (job, true);
                Steered::Split
            }
            Course::Wait(layout) if has_room => {
                self.waiters.wait_in(&mut pnfs.layouts.all[layout].waiters, xid);
                Steered::Wait
            }
            Course::Wait(_) | Course::NoRoom => return Some(Steered::NoRoom),
        };
        if let Some(file) = ticket.file.filter(|_| !ticket.holds_file && op != Op::Commit) {
            client.files.pin(file);
            client.files[file].is_reserved |= op == Op::Close;
            ticket.holds_file = true;
        }
        ticket.has_begun = true;
        Some(steered)
    }

    /// Takes what the metadata server has said to a WRITE or a COMMIT, and gives it the epoch.
    #[inline(never)]
    pub(in super::super) fn note_mounted(
        &mut self,
        client: u16,
        file: Option<FileId>,
        done: &mut Option<Done<'_>>,
    ) {
        let Some(pnfs) = self.pnfs.as_deref_mut() else { return };
        if let Some(Done::Write { verifier, .. } | Done::Commit { verifier }) = done {
            *verifier = pnfs.note_verifier(client, None, *verifier);
        }
        if let (Some(Done::Write { stable: false, .. }), Some(file)) = (done, file) {
            let own = &self.clients[usize::from(client)];
            match pnfs.layout_of(own, client, &own.files[file]) {
                Some(layout) => pnfs.layouts.all[layout].standing.unstable |= 1 << MDS,
                None => pnfs.epoch += 1,
            }
        }
    }
}

impl Pnfs {
    #[inline(always)]
    fn layout_of(&mut self, client: &Client, number: u16, file: &OpenFile) -> Option<u32> {
        if self.layouts.is_of(file.layout_hint, number, &file.handle) {
            return Some(file.layout_hint);
        }
        self.layouts.find(number, &file.handle).or_else(|| {
            let (generation, user) = (client.generation, file.purpose.user);
            let added = self.layouts.add(
                &file.handle,
                Standing { client: number, generation, user, ..Standing::default() },
            );
            if added.is_none() {
                // Only files that were lost without a CLOSE can fill the table.
                self.return_all(|layout| {
                    layout.standing.client == number
                        && client.files.find(&layout.handle, |_| true).is_none()
                });
            }
            added
        })
    }

    #[inline(always)]
    fn transfer(&mut self, client: &Client, job: Job, detours: u8, now_ns: u64) -> Course {
        let (layout, writes) = (&self.layouts.all[job.layout], job.kind == Kind::Write);
        if layout.standing.phase != Phase::InUse || layout.standing.generation != client.generation
        {
            return self.await_return(job.layout);
        }
        let end = job.offset.saturating_add(job.bytes.into());
        let Some(gap) = layout.first_gap(job.offset, end, writes) else {
            return self.split(job, detours >= DETOURS_BEFORE_MDS, now_ns);
        };
        let is_full = layout.segments.len() >= MOST_SEGMENTS
            || layout.files.len() > MOST_DATA_FILES / 2 && layout.segments.len() > 1;
        match layout.standing {
            Standing { is_getting: true, .. } => Course::Wait(job.layout),
            Standing { refused_until_ns, .. } if now_ns < refused_until_ns => Course::Mounted,
            _ if is_full => self.await_return(job.layout),
            _ if self.errands.room() == 0 => Course::NoRoom,
            _ => {
                // As on Linux, the first layout goes by how the file is open.
                let writes = writes || self.opens_to_write && layout.segments.is_empty();
                let has_any = layout
                    .segments
                    .iter()
                    .any(|it| if writes { it.allows_writes } else { it.allows_reads });
                let needed = has_any.then_some((gap / PAGE_BYTES * PAGE_BYTES, end));
                let stateid = LayoutStateid { sequence: 0, name: job.stateid };
                let standing = &mut self.layouts.all[job.layout].standing;
                (standing.is_getting, standing.user) = (true, job.stamp.user);
                self.begin_errand(Errand::Get(Get { layout: job.layout, writes, needed, stateid }));
                Course::Wait(job.layout)
            }
        }
    }

    fn commit(&mut self, job: Job, now_ns: u64) -> Course {
        match self.layouts.all[job.layout].standing.phase {
            Phase::InUse => self.split_commit(job, now_ns),
            _ => Course::Wait(job.layout),
        }
    }

    /// The layout goes back before the last CLOSE of its file.
    fn before_close(&mut self, client: &Client, number: u16, file: &OpenFile) -> Course {
        let stays_open = |other: &OpenFile| {
            !std::ptr::eq(other, file) && other.state == FileState::Open && !other.is_reserved
        };
        match self.layouts.find(number, &file.handle) {
            Some(layout) if client.files.find(&file.handle, stays_open).is_none() => {
                self.await_return(layout)
            }
            _ => Course::Mounted,
        }
    }

    /// A LAYOUTCOMMIT that came after it would give the file its old size again.
    fn before_resize(&mut self, number: u32) -> Course {
        let layout = &self.layouts.all[number];
        match layout.standing.written.1 > 0 || layout.standing.jobs > 0 {
            true => self.await_return(number),
            false => Course::Mounted,
        }
    }
}
