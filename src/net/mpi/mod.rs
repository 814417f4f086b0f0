//! Messages between the ranks of one MPI launch.

#[cfg(feature = "mpi")]
#[allow(unsafe_code)]
mod world;

use crate::data::Failure;

/// A communicator. No call waits. Messages from one rank to another arrive in order.
pub trait Comm {
    fn rank(&self) -> usize;
    fn ranks(&self) -> usize;
    fn send(&mut self, to: usize, bytes: Vec<u8>);
    /// A whole message, with its sender. Sends make headway only while this is called.
    fn receive(&mut self) -> Option<(usize, Vec<u8>)>;
    /// Ends in good order, and may wait for the other ranks. One that is dropped without this
    /// ends every rank.
    fn finalize(self: Box<Self>);
}

/// Starts MPI. Call it once, on the main thread.
#[cfg(feature = "mpi")]
pub fn init() -> Result<Box<dyn Comm>, Failure> {
    Ok(Box::new(world::MpiComm::start()?))
}

#[cfg(not(feature = "mpi"))]
pub fn init() -> Result<Box<dyn Comm>, Failure> {
    Err(Failure::new(
        "this wbgen was built without MPI",
        "Build it with `cargo build --release --features mpi`, which on Debian needs \
         libopenmpi-dev and libclang-dev.",
    ))
}
