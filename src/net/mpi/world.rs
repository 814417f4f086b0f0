//! `MPI_COMM_WORLD`. MPI's blocking calls spin, so only its non-blocking ones are used.
//!
//! No result of a call is read, since MPI ends the launch at any error.

use std::collections::VecDeque;
use std::ffi::{c_int, c_void};
use std::ptr::null_mut;
use std::time::Duration;

use super::comm::Comm;
use super::library::{Family, Library};
use crate::data::Failure;

/// A probe that finds nothing lets MPI read its sockets, so that the next may find something.
const PROBES: usize = 2;
const LEAVING_PAUSE: Duration = Duration::from_millis(1);
/// MPICH on UCX's TCP hangs in `MPI_Finalize` if one rank is still reading when another begins it.
const MPICH_QUIET: Duration = Duration::from_millis(500);
/// `MPI_THREAD_FUNNELED` in both families.
const FUNNELED: c_int = 1;
const TAG: c_int = 0;

/// Room for the `MPI_Status` of either family.
#[derive(Default)]
#[repr(C, align(8))]
struct Status([c_int; 8]);

/// What differs between the families. `H` is a handle: a pointer in Open MPI, an `int` in MPICH.
struct Constants<H> {
    world: H,
    byte: H,
    any_source: c_int,
    /// The place of `MPI_SOURCE` in a status.
    source_at: usize,
    /// Before `MPI_Finalize`.
    quiet: Duration,
}

macro_rules! functions {
    ($($field:ident = $name:literal ($($argument:ty),*);)*) => {
        struct Functions<H> {
            $($field: unsafe extern "C" fn($($argument),*) -> c_int,)*
        }

        impl<H> Functions<H> {
            fn of(library: &Library) -> Option<Self> {
                // SAFETY: each has the arguments that the MPI standard gives it.
                unsafe { Some(Functions { $($field: library.function($name)?,)* }) }
            }
        }
    };
}

functions! {
    init = c"MPI_Init_thread"(*mut c_void, *mut c_void, c_int, &mut c_int);
    rank = c"MPI_Comm_rank"(H, &mut c_int);
    size = c"MPI_Comm_size"(H, &mut c_int);
    send = c"MPI_Isend"(*const u8, c_int, H, c_int, c_int, H, &mut H);
    probe = c"MPI_Improbe"(c_int, c_int, H, &mut c_int, &mut H, &mut Status);
    count = c"MPI_Get_count"(&Status, H, &mut c_int);
    receive = c"MPI_Imrecv"(*mut u8, c_int, H, &mut H, &mut H);
    test = c"MPI_Test"(&mut H, &mut c_int, &mut Status);
    finalize = c"MPI_Finalize"();
    abort = c"MPI_Abort"(H, c_int);
}

/// Bytes that MPI is reading or writing. They are not touched until it has finished.
struct Transfer<H> {
    peer: usize,
    bytes: Vec<u8>,
    /// `None` once MPI has finished.
    request: Option<H>,
}

impl<H> Transfer<H> {
    fn poll(&mut self, mpi: &Functions<H>) {
        self.request.take_if(|request| {
            let mut is_done = 0;
            // SAFETY: the request is one that MPI gave, and is tested only until it is done.
            unsafe { (mpi.test)(request, &mut is_done, &mut Status::default()) };
            is_done != 0
        });
    }

    fn is_done(&self) -> bool {
        self.request.is_none()
    }
}

struct World<H: Copy> {
    mpi: Functions<H>,
    constants: Constants<H>,
    rank: c_int,
    ranks: c_int,
    sending: Vec<Transfer<H>>,
    receiving: VecDeque<Transfer<H>>,
    is_finalized: bool,
}

/// Starts MPI. Call it once, on the main thread.
pub fn start(library: &Library) -> Result<Box<dyn Comm>, Failure> {
    let started = match library.family {
        Family::OpenMpi => {
            let handles =
                library.address(c"ompi_mpi_comm_world").zip(library.address(c"ompi_mpi_byte"));
            handles.and_then(|(world, byte)| {
                World::start(
                    library,
                    Constants { world, byte, any_source: -1, source_at: 0, quiet: Duration::ZERO },
                )
            })
        }
        Family::Mpich => {
            let (world, byte): (c_int, c_int) = (0x4400_0000, 0x4c00_010d);
            World::start(
                library,
                Constants { world, byte, any_source: -2, source_at: 2, quiet: MPICH_QUIET },
            )
        }
    };
    started.ok_or_else(|| {
        Failure::new(
            format!("{} lacks a function of MPI 3, or allows a process no threads", library.name),
            "Use an MPI that offers MPI_THREAD_FUNNELED.",
        )
    })
}

impl<H: Copy + Default + 'static> World<H> {
    fn start(library: &Library, constants: Constants<H>) -> Option<Box<dyn Comm>> {
        let (mpi, mut threading, mut rank, mut ranks) = (Functions::of(library)?, 0, 0, 0);
        // SAFETY: MPI takes null for the program's arguments, and the constants are this family's.
        unsafe {
            (mpi.init)(null_mut(), null_mut(), FUNNELED, &mut threading);
            (mpi.rank)(constants.world, &mut rank);
            (mpi.size)(constants.world, &mut ranks);
        }
        let (sending, receiving) = Default::default();
        let world = Box::new(World {
            mpi,
            constants,
            rank,
            ranks,
            sending,
            receiving,
            is_finalized: false,
        });
        if threading < FUNNELED {
            world.finalize();
            return None;
        }
        Some(world)
    }

    fn begin_receiving(&mut self) -> Option<Transfer<H>> {
        let Constants { world, byte, any_source, source_at, .. } = self.constants;
        let (mut is_found, mut count, mut status) = (0, 0, Status::default());
        let [mut message, mut request] = [H::default(); 2];
        // SAFETY: MPI writes only to these places. The buffer has the message's length, and its
        // transfer keeps it until MPI has finished.
        unsafe {
            (self.mpi.probe)(any_source, TAG, world, &mut is_found, &mut message, &mut status);
            (is_found != 0).then(|| {
                (self.mpi.count)(&status, byte, &mut count);
                let mut bytes = vec![0; count as usize];
                (self.mpi.receive)(bytes.as_mut_ptr(), count, byte, &mut message, &mut request);
                Transfer { peer: status.0[source_at] as usize, bytes, request: Some(request) }
            })
        }
    }

    /// The first whole message that no earlier one of its sender holds up.
    fn take_received(&mut self) -> Option<(usize, Vec<u8>)> {
        self.receiving.iter_mut().for_each(|transfer| transfer.poll(&self.mpi));
        let queue = &self.receiving;
        let is_next = |at: usize| queue.range(..at).all(|earlier| earlier.peer != queue[at].peer);
        let at = (0..queue.len()).find(|&at| queue[at].is_done() && is_next(at))?;
        self.receiving.remove(at).map(|received| (received.peer, received.bytes))
    }
}

impl<H: Copy + Default + 'static> Comm for World<H> {
    fn rank(&self) -> usize {
        self.rank as usize
    }

    fn ranks(&self) -> usize {
        self.ranks as usize
    }

    fn send(&mut self, to: usize, bytes: Vec<u8>) {
        let (Constants { world, byte, .. }, mut request) = (&self.constants, H::default());
        let count = c_int::try_from(bytes.len()).expect("no message has 2 GiB");
        // SAFETY: the transfer keeps the bytes until MPI has finished.
        unsafe {
            (self.mpi.send)(bytes.as_ptr(), count, *byte, to as c_int, TAG, *world, &mut request)
        };
        self.sending.push(Transfer { peer: to, bytes, request: Some(request) });
    }

    fn receive(&mut self) -> Option<(usize, Vec<u8>)> {
        self.sending.iter_mut().for_each(|transfer| transfer.poll(&self.mpi));
        self.sending.retain(|transfer| !transfer.is_done());
        while let Some(transfer) = (0..PROBES).find_map(|_| self.begin_receiving()) {
            self.receiving.push_back(transfer);
        }
        self.take_received()
    }

    fn finalize(mut self: Box<Self>) {
        while !self.sending.is_empty() || !self.receiving.is_empty() {
            if self.receive().is_none() {
                std::thread::sleep(LEAVING_PAUSE);
            }
        }
        std::thread::sleep(self.constants.quiet);
        // SAFETY: no transfer is left, and no call follows.
        unsafe { (self.mpi.finalize)() };
        self.is_finalized = true;
    }
}

impl<H: Copy> Drop for World<H> {
    fn drop(&mut self) {
        if !self.is_finalized {
            // SAFETY: MPI is running. This ends the process before the transfers are freed.
            unsafe { (self.mpi.abort)(self.constants.world, 1) };
        }
    }
}
