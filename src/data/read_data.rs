//! What a READ has returned, under any protocol version.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReadData<'a> {
    pub bytes: &'a [u8],
    /// The server says that the file ends here. Otherwise it is free to give less than was asked.
    pub at_end: bool,
}
