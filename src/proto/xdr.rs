//! XDR (RFC 4506): a borrowed, bounds-checked reader, and writers that do not allocate.

/// The bytes are cut short, or hold a value that the protocol does not allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the message is cut short or malformed")]
pub struct Malformed;

/// For an opaque or a string on which the protocol sets no limit. The message bounds it.
pub const ANY_LENGTH: usize = usize::MAX;

#[inline(always)]
pub const fn padded(bytes: usize) -> usize {
    (bytes + 3) & !3
}

/// Reads a message in place. It never allocates, so no length on the wire can balloon it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reader<'a> {
    rest: &'a [u8],
    dropped_bytes: usize,
}

impl<'a> Reader<'a> {
    pub fn new(message: &'a [u8]) -> Self {
        Reader::of_head(message, message.len())
    }

    /// For a message of `total_bytes` of which only `head` was kept.
    pub fn of_head(head: &'a [u8], total_bytes: usize) -> Self {
        Reader { rest: head, dropped_bytes: total_bytes.saturating_sub(head.len()) }
    }

    /// What is left of the message, as far as it was kept.
    pub fn rest(&self) -> &'a [u8] {
        self.rest
    }

    /// What is left of the message, kept or not.
    pub fn remaining_bytes(&self) -> usize {
        self.rest.len() + self.dropped_bytes
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<&'a [u8; N], Malformed> {
        let (array, rest) = self.rest.split_first_chunk().ok_or(Malformed)?;
        self.rest = rest;
        Ok(array)
    }

    /// Steps over these bytes, if they come next.
    #[inline(always)]
    pub fn skip_if<const N: usize>(&mut self, usual: &[u8; N]) -> bool {
        let split = self.rest.split_first_chunk().filter(|(first, _)| *first == usual);
        split.map(|(_, rest)| self.rest = rest).is_some()
    }

    #[inline]
    pub fn u32(&mut self) -> Result<u32, Malformed> {
        Ok(u32::from_be_bytes(*self.array()?))
    }

    #[inline]
    pub fn u64(&mut self) -> Result<u64, Malformed> {
        Ok(u64::from_be_bytes(*self.array()?))
    }

    #[inline]
    pub fn bool(&mut self) -> Result<bool, Malformed> {
        match self.u32()? {
            0 => Ok(false),
            1 => Ok(true),
            _ => Err(Malformed),
        }
    }

    /// A variable-length opaque or string of at most `max_bytes`.
    #[inline(always)]
    pub fn opaque(&mut self, max_bytes: usize) -> Result<&'a [u8], Malformed> {
        let bytes = self.u32()? as usize;
        if bytes > max_bytes.min(self.rest.len()) {
            return Err(Malformed);
        }
        let (field, rest) = self.rest.split_at_checked(padded(bytes)).ok_or(Malformed)?;
        self.rest = rest;
        Ok(&field[..bytes])
    }

    /// A variable-length array of 32-bit words, still encoded.
    #[inline(always)]
    pub fn words(&mut self) -> Result<&'a [[u8; 4]], Malformed> {
        let bytes = (self.u32()? as usize).checked_mul(4).ok_or(Malformed)?;
        let (field, rest) = self.rest.split_at_checked(bytes).ok_or(Malformed)?;
        self.rest = rest;
        Ok(field.as_chunks().0)
    }

    /// The length of an opaque that ends the message, whose bytes need not have been kept.
    #[inline]
    pub fn trailing_opaque_bytes(&mut self) -> Result<u32, Malformed> {
        let bytes = self.u32()?;
        if bytes as usize > self.remaining_bytes() { Err(Malformed) } else { Ok(bytes) }
    }

    /// A variable-length array. `read` must take at least a word for each item.
    pub fn list<T>(
        &mut self,
        read: fn(&mut Self) -> Result<T, Malformed>,
    ) -> Result<List<'a, T>, Malformed> {
        let list = List { count: self.u32()?, items: *self, read };
        (0..list.count).try_for_each(|_| read(self).map(drop))?;
        Ok(list)
    }

    #[inline(always)]
    pub fn optional<T>(
        &mut self,
        read: impl FnOnce(&mut Self) -> Result<T, Malformed>,
    ) -> Result<Option<T>, Malformed> {
        if self.bool()? { read(self).map(Some) } else { Ok(None) }
    }
}

/// An array whose items have been checked, and are read again one by one.
pub struct List<'a, T> {
    count: u32,
    items: Reader<'a>,
    read: fn(&mut Reader<'a>) -> Result<T, Malformed>,
}

impl<'a, T> List<'a, T> {
    pub fn count(&self) -> usize {
        self.count as usize
    }

    pub fn iter(&self) -> impl Iterator<Item = T> + use<'a, T> {
        let List { count, mut items, read } = *self;
        (0..count).map_while(move |_| read(&mut items).ok())
    }
}

/// Somewhere to write XDR.
pub trait Put {
    /// The next `bytes` of the message, to be overwritten in full.
    fn claim(&mut self, bytes: usize) -> &mut [u8];

    #[inline(always)]
    fn raw(&mut self, bytes: &[u8]) {
        self.claim(bytes.len()).copy_from_slice(bytes);
    }

    #[inline(always)]
    fn u32(&mut self, value: u32) {
        self.raw(&value.to_be_bytes());
    }

    /// Checks for room once.
    #[inline(always)]
    fn u32s<const N: usize>(&mut self, values: [u32; N]) {
        let words = self.claim(4 * N).as_chunks_mut().0;
        for at in 0..N {
            words[at] = values[at].to_be_bytes();
        }
    }

    #[inline(always)]
    fn u64(&mut self, value: u64) {
        self.raw(&value.to_be_bytes());
    }

    #[inline(always)]
    fn bool(&mut self, value: bool) {
        self.u32(value.into());
    }

    /// Writes an opaque's length and padding, and returns its bytes for the caller to fill.
    #[inline(always)]
    fn opaque_room(&mut self, bytes: usize) -> &mut [u8] {
        self.u32(bytes as u32);
        let room = self.claim(padded(bytes));
        if let Some(last_word) = room.last_chunk_mut() {
            *last_word = [0; 4];
        }
        &mut room[..bytes]
    }

    #[inline(always)]
    fn opaque(&mut self, bytes: &[u8]) {
        self.opaque_room(bytes.len()).copy_from_slice(bytes);
    }

    #[inline(always)]
    fn optional<T>(&mut self, value: Option<T>, put: impl FnOnce(&mut Self, T)) {
        self.bool(value.is_some());
        if let Some(value) = value {
            put(self, value);
        }
    }
}

impl Put for Vec<u8> {
    #[inline]
    fn claim(&mut self, bytes: usize) -> &mut [u8] {
        let start = self.len();
        self.resize(start + bytes, 0);
        &mut self[start..]
    }

    #[inline]
    fn raw(&mut self, bytes: &[u8]) {
        self.extend_from_slice(bytes);
    }
}

/// Writes into room that the caller has sized for the whole message.
pub struct Writer<'a> {
    room: &'a mut [u8],
    written_bytes: usize,
}

impl<'a> Writer<'a> {
    pub fn new(room: &'a mut [u8]) -> Self {
        Writer { room, written_bytes: 0 }
    }

    pub fn written_bytes(&self) -> usize {
        self.written_bytes
    }
}

impl Put for Writer<'_> {
    #[inline(always)]
    fn claim(&mut self, bytes: usize) -> &mut [u8] {
        let start = self.written_bytes;
        self.written_bytes += bytes;
        &mut self.room[start..start + bytes]
    }
}
