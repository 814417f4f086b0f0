//! `MPI_COMM_WORLD`. MPI's blocking calls spin, so only its non-blocking ones are used.

use std::collections::VecDeque;
use std::ptr::NonNull;
use std::time::Duration;

use mpi::Threading;
use mpi::environment::Universe;
use mpi::request::{Request, StaticScope};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Equivalence, Source};

use super::Comm;
use crate::data::Failure;

/// A probe that finds nothing lets MPI read its sockets, so that the next may find something.
const PROBES: usize = 2;
const LEAVING_PAUSE: Duration = Duration::from_millis(1);

/// Bytes that MPI is reading or writing. They leak if it never finishes.
struct Transfer {
    peer: usize,
    bytes: NonNull<[u8]>,
    /// `None` once MPI has finished.
    request: Option<Request<'static, [u8]>>,
}

impl Transfer {
    fn begin(
        peer: usize,
        bytes: Vec<u8>,
        start: impl FnOnce(&'static mut [u8]) -> Request<'static, [u8]>,
    ) -> Transfer {
        let mut bytes = NonNull::from(Box::leak(bytes.into_boxed_slice()));
        // SAFETY: the bytes are leaked, and only `take_bytes` frees them, after the request that
        // holds this borrow is gone.
        Transfer { peer, bytes, request: Some(start(unsafe { bytes.as_mut() })) }
    }

    fn poll(&mut self) {
        self.request = self.request.take().and_then(|request| request.test().err());
    }

    fn is_done(&self) -> bool {
        self.request.is_none()
    }

    fn take_bytes(self) -> Vec<u8> {
        assert!(self.is_done());
        // SAFETY: the pointer is a leaked box's, MPI has let go of it, and `self` ends here.
        unsafe { Box::from_raw(self.bytes.as_ptr()) }.into_vec()
    }
}

pub struct MpiComm {
    world: SimpleCommunicator,
    sending: Vec<Transfer>,
    receiving: VecDeque<Transfer>,
    /// Dropping it finalises MPI, which waits for all ranks.
    universe: Option<Universe>,
}

impl MpiComm {
    pub fn start() -> Result<MpiComm, Failure> {
        match mpi::initialize_with_threading(Threading::Funneled) {
            Some((universe, threading)) if threading >= Threading::Funneled => Ok(MpiComm {
                world: universe.world(),
                sending: Vec::new(),
                receiving: VecDeque::new(),
                universe: Some(universe),
            }),
            _ => Err(Failure::new(
                "this MPI library does not allow a process to have threads",
                "Build wbgen with one that offers MPI_THREAD_FUNNELED.",
            )),
        }
    }

    fn advance_sends(&mut self) {
        self.sending.iter_mut().for_each(Transfer::poll);
        self.sending.extract_if(.., |sent| sent.is_done()).for_each(|sent| drop(sent.take_bytes()));
    }

    /// The first whole message that no earlier one of its sender holds up.
    fn take_received(&mut self) -> Option<(usize, Vec<u8>)> {
        self.receiving.iter_mut().for_each(Transfer::poll);
        let queue = &self.receiving;
        let is_next = |at: usize| queue.range(..at).all(|earlier| earlier.peer != queue[at].peer);
        let at = (0..queue.len()).find(|&at| queue[at].is_done() && is_next(at))?;
        self.receiving.remove(at).map(|received| (received.peer, received.take_bytes()))
    }
}

impl Comm for MpiComm {
    fn rank(&self) -> usize {
        self.world.rank() as usize
    }

    fn ranks(&self) -> usize {
        self.world.size() as usize
    }

    fn send(&mut self, to: usize, bytes: Vec<u8>) {
        let peer = self.world.process_at_rank(to as i32);
        let start = |bytes: &'static mut [u8]| peer.immediate_send(StaticScope, &*bytes);
        self.sending.push(Transfer::begin(to, bytes, start));
    }

    fn receive(&mut self) -> Option<(usize, Vec<u8>)> {
        self.advance_sends();
        let anyone = self.world.any_process();
        let probe = || (0..PROBES).find_map(|_| anyone.immediate_matched_probe());
        while let Some((message, status)) = probe() {
            let bytes = vec![0; status.count(u8::equivalent_datatype()) as usize];
            let start = |bytes| message.immediate_matched_receive_into(StaticScope, bytes);
            self.receiving.push_back(Transfer::begin(status.source_rank() as usize, bytes, start));
        }
        self.take_received()
    }

    fn finalize(mut self: Box<Self>) {
        while !self.sending.is_empty() || !self.receiving.is_empty() {
            if self.receive().is_none() {
                std::thread::sleep(LEAVING_PAUSE);
            }
        }
        self.universe = None;
    }
}

impl Drop for MpiComm {
    fn drop(&mut self) {
        if self.universe.is_some() {
            self.world.abort(1);
        }
    }
}
