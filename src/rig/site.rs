//! A mounted export with the means to send it pipelined calls.

use std::sync::Arc;

use super::folder::Folder;
use super::placement::Cores;
use super::seat::Seat;
use super::server::Server;
use super::wiring::Wiring;
use super::{Console, Interrupt};
use crate::data::{Failure, Setup, Target};
use crate::engine::{CALL_OVERHEAD_BYTES, Nfs3Caller};
use crate::workload::{DataShape, Payload};

/// After an interrupt, calls in flight get this long to end.
pub const DRAIN_NS: u64 = 2_000_000_000;
/// Room for a reply's header, beside its listing or link target.
pub const REPLY_HEAD_BYTES: usize = 8 << 10;

pub struct Site {
    pub setup: Setup,
    pub server: Server,
    pub wiring: Wiring,
    pub cores: Cores,
    pub seat: Seat,
    pub payload: Payload,
    pub console: Arc<dyn Console>,
    pub interrupt: Interrupt,
}

impl Site {
    pub fn open(
        target: &Target,
        setup: Setup,
        cores: Cores,
        data: DataShape,
        console: Arc<dyn Console>,
        interrupt: Interrupt,
    ) -> Result<Site, Failure> {
        let server = Server::mount(target, &setup, &interrupt)?;
        let wiring = Wiring::new(&setup, &server.addresses, &*console, interrupt.clone())?;
        // Not from the run's seed: a repeated run must not write what a filer has seen before.
        let payload = Payload::new(data, rand::random());
        Ok(Site { setup, server, wiring, cores, seat: Seat::ALONE, payload, console, interrupt })
    }

    pub fn max_message_bytes(&self) -> usize {
        self.server.export.max_write_bytes as usize + CALL_OVERHEAD_BYTES
    }

    pub fn caller<S>(&self, source: S, connections: usize) -> Nfs3Caller<S> {
        Nfs3Caller::new(
            source,
            self.server.header.clone(),
            self.payload.clone(),
            rand::random(),
            connections,
        )
    }

    /// wbgen's folder, if it exists. One that wbgen did not make is refused.
    pub fn find_folder(&mut self) -> Result<Option<Folder>, Failure> {
        Folder::find(&mut self.server.client, self.server.export.root, &self.setup.dir)
    }
}
