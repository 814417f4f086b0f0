//! The simulated client machine.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use crate::data::{LayoutType, NfsVersion, StateidUse, Transport};
use crate::engine::nfs4::Cluster;

#[derive(Clone, Debug)]
pub struct Client {
    pub transport: Transport,
    pub version: NfsVersion,
    pub stateid: StateidUse,
    pub open_files: u32,
    /// The kind of layout that it asks for.
    pub pnfs: Option<LayoutType>,
    /// What its workers have learnt of the data servers.
    pub cluster: Rc<RefCell<Cluster>>,
    pub workers: u32,
    /// Of the server. Every worker is connected to each.
    pub addresses: usize,
    /// To each address.
    pub connections_per_worker: usize,
    /// Each connection is a client of its own.
    pub is_farm: bool,
    pub timeout_ns: u64,
    pub retries: u8,
    pub first_xid: u32,
    pub files: u64,
    /// With a journal. The server then keeps data.
    pub verifies: bool,
    pub is_hard_mount: bool,
    pub max_transfer_bytes: u32,
    pub turn_cost_ns: u64,
    pub call_cost_ns: u64,
    /// Of each KiB that a worker reads.
    pub read_cost_ns: u64,
    /// The workers do not run.
    pub paused_ns: Range<u64>,
    /// The pause comes again and again, this far apart.
    pub pause_period_ns: u64,
}

impl Client {
    /// Under version 4.
    pub(super) fn ids_per_worker(&self) -> usize {
        self.addresses * if self.is_farm { self.connections_per_worker } else { 1 }
    }

    /// The pause that `time_ns` falls into.
    pub(super) fn pause_at(&self, time_ns: u64) -> Option<Range<u64>> {
        let shift_ns = time_ns - time_ns % self.pause_period_ns;
        Some(self.paused_ns.start + shift_ns..self.paused_ns.end + shift_ns)
            .filter(|pause| pause.contains(&time_ns))
    }
}

impl Default for Client {
    fn default() -> Client {
        Client {
            transport: Transport::UNIVERSAL,
            version: NfsVersion::V3,
            stateid: StateidUse::Open,
            open_files: 64,
            pnfs: None,
            cluster: Rc::default(),
            workers: 1,
            addresses: 1,
            connections_per_worker: 1,
            is_farm: false,
            timeout_ns: 10_000_000_000,
            retries: 3,
            first_xid: 1,
            files: 1000,
            verifies: false,
            is_hard_mount: false,
            max_transfer_bytes: 32 << 10,
            turn_cost_ns: 100,
            call_cost_ns: 200,
            read_cost_ns: 0,
            paused_ns: 0..0,
            pause_period_ns: u64::MAX,
        }
    }
}
