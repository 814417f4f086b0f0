//! Answers a running server's UDP calls through AF_XDP. Its sockets serve all else.

use std::time::{Duration, Instant};

use super::{LONGEST_SLEEP, Running, SPIN_NS};
use crate::data::{Failure, Transport};
use crate::net::xdp::{Device, Responder};
use crate::proto::xdr::Reader;
use crate::server::Peer;
use crate::sys::cores;

pub struct Bypass<'a> {
    server: &'a Running,
    responder: Responder,
    /// What makes it slower than it could be, in words for the user.
    pub handicaps: Vec<String>,
}

impl<'a> Bypass<'a> {
    pub fn attach(server: &'a Running, interface: &str) -> Result<Bypass<'a>, Failure> {
        let device = Device::attach(interface, &[])?;
        let responder = Responder::open(&device, server.address())?;
        Ok(Bypass { server, responder, handicaps: device.handicaps() })
    }

    /// Serves on this thread, pinned to `cpu` if there is one, until told to stop.
    pub fn run(mut self, cpu: Option<usize>, must_stop: impl Fn() -> bool) -> Result<(), Failure> {
        let is_pinned = cpu.is_some_and(cores::pin);
        let mut last_call = Instant::now();
        while !must_stop() {
            let spins = is_pinned && last_call.elapsed() < Duration::from_nanos(SPIN_NS);
            if self.serve(if spins { Duration::ZERO } else { LONGEST_SLEEP })? > 0 {
                last_call = Instant::now();
            }
        }
        Ok(())
    }

    fn serve(&mut self, wait: Duration) -> Result<usize, Failure> {
        // A batch takes its time from its first call, which may come at the end of the wait.
        let start_batch = || self.server.core().batch(self.server.shared.clock.now_ns());
        let mut batch = None;
        let served = self.responder.serve(wait, |from, call, reply| {
            let peer = Peer { address: from.into(), transport: Transport::Udp };
            batch.get_or_insert_with(start_batch).answer(peer, Reader::new(call), reply);
        });
        served.map_err(|error| Failure::new(error.to_string(), "Bring it up, and start again."))
    }
}
