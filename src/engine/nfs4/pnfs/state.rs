//! All that a caller keeps for pNFS.

use std::collections::VecDeque;

use super::devices::{DataServerId, Devices};
use super::jobs::{Errand, Get, Job, Piece};
use super::layouts::Layouts;
use super::pool::Pool;
use crate::data::LayoutType;
use crate::engine::caller::Whole;
use crate::engine::nfs4::Nfs4Options;

/// A call that would have more goes through the metadata server.
pub const MOST_PIECES: usize = 1024;
/// Entries for so many calls in flight are made beforehand.
const READY_CALLS: usize = 256;

/// What one caller has learnt, so that the next can connect and take its memory before its load.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Cluster {
    data_servers: Vec<DataServerId>,
    widest_layout: usize,
}

impl Cluster {
    pub fn merge(&mut self, other: Cluster) {
        self.data_servers.retain(|known| !other.data_servers.contains(known));
        self.data_servers.extend(other.data_servers);
        self.widest_layout = self.widest_layout.max(other.widest_layout);
    }
}

#[derive(Debug)]
pub struct Pnfs {
    pub(super) layout_type: LayoutType,
    pub(super) opens_to_write: bool,
    pub(super) devices: Devices,
    pub(super) layouts: Layouts,
    pub(super) jobs: Pool<(Job, Vec<u8>)>,
    pub(super) errands: Pool<Errand>,
    /// Errands that are yet to be added.
    pub(super) unsent: VecDeque<u32>,
    /// Room in which a call's pieces are planned.
    pub(super) planned: Vec<Piece>,
    /// The layouts whose returns are yet to begin.
    pub(super) draining: Vec<u32>,
    /// Results of LAYOUTGET that wait for a device.
    pub(super) parked: Vec<(Get, Vec<u8>)>,
    /// Of the errand that ended last.
    pub(super) last_whole: Option<Whole>,
    pub(super) epoch: u64,
    /// By client.
    pub(super) mds_write_verifiers: Vec<Option<u64>>,
    pub(super) has_named_a_refusal: bool,
    pub(super) is_leaving: bool,
}

impl Pnfs {
    /// `most_files` may be open at a time.
    pub fn new(
        layout_type: LayoutType,
        cluster: &Cluster,
        clients: usize,
        most_files: usize,
        options: &Nfs4Options,
    ) -> Pnfs {
        let (mut devices, widest) = (Devices::default(), cluster.widest_layout.max(2));
        for (owner, id) in
            (0..clients as u16).flat_map(|it| cluster.data_servers.iter().map(move |id| (it, id)))
        {
            _ = devices.add_server(owner, id.clone());
        }
        // Each layout may have a job for its return, beside those of the calls.
        let (jobs, errands) = (2 * most_files, 2 * most_files + 4 * MOST_PIECES);
        Pnfs {
            layout_type,
            opens_to_write: options.writes,
            devices,
            layouts: Layouts::new(
                most_files,
                options.open_files as usize + READY_CALLS,
                2 * widest,
            ),
            jobs: Pool::new(jobs),
            errands: Pool::new(errands),
            unsent: VecDeque::with_capacity(errands),
            planned: Vec::with_capacity(MOST_PIECES),
            draining: Vec::with_capacity(most_files),
            parked: Vec::new(),
            last_whole: None,
            epoch: 0,
            mds_write_verifiers: vec![None; clients],
            has_named_a_refusal: false,
            is_leaving: false,
        }
    }

    pub fn cluster(&self) -> Cluster {
        let mut cluster =
            Cluster { data_servers: Vec::new(), widest_layout: self.layouts.widest / 2 };
        for server in &self.devices.servers {
            cluster.merge(Cluster { data_servers: vec![server.id.clone()], widest_layout: 0 });
        }
        cluster
    }

    /// With the session operations of the data servers.
    pub fn most_added_calls(&self) -> usize {
        self.errands.room() + self.errands.count() + 4 * MOST_PIECES
    }

    pub fn take_whole(&mut self) -> Option<Whole> {
        self.last_whole.take()
    }

    pub(super) fn begin_errand(&mut self, errand: Errand) {
        let number = self.errands.take(|| errand);
        self.errands[number] = errand;
        self.unsent.push_back(number);
    }

    pub(super) fn begin_job(&mut self, job: Job) -> u32 {
        let number = self.jobs.take(|| (job, Vec::new()));
        self.jobs[number].0 = job;
        self.layouts.all[job.layout].standing.jobs += 1;
        number
    }

    /// Takes a server's write verifier, and returns the epoch.
    pub(super) fn note_verifier(&mut self, owner: u16, server: Option<u16>, verifier: u64) -> u64 {
        let known = match server {
            Some(server) => &mut self.devices.servers[usize::from(server)].write_verifier,
            None => &mut self.mds_write_verifiers[usize::from(owner)],
        };
        self.epoch += u64::from(known.replace(verifier).is_some_and(|known| known != verifier));
        self.epoch
    }
}
