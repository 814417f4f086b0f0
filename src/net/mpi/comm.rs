//! The seam between the ranks and whatever carries their messages.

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
