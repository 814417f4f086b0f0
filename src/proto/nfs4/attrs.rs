//! Attributes: which ones a call asks for or sets, and the few that wbgen reads.

use crate::data::LayoutType;
use crate::proto::xdr::{ANY_LENGTH, Malformed, Put, Reader};

const SUPPORTED_ATTRS: u32 = 0;
const TYPE: u32 = 1;
const SIZE: u32 = 4;
const FSID: u32 = 8;
const LEASE_TIME: u32 = 10;
const FILEHANDLE: u32 = 19;
const FILEID: u32 = 20;
const FILES_AVAIL: u32 = 21;
const FILES_TOTAL: u32 = 23;
const MAXREAD: u32 = 30;
const MAXWRITE: u32 = 31;
const MODE: u32 = 33;
const NUMLINKS: u32 = 35;
const SPACE_AVAIL: u32 = 42;
const SPACE_TOTAL: u32 = 44;
const TIME_ACCESS_SET: u32 = 48;
const TIME_MODIFY_SET: u32 = 54;
const FS_LAYOUT_TYPES: u32 = 62;
const MODE_UMASK: u32 = 81;

/// The attributes numbered below 96.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Bitmap(pub [u32; 3]);

/// Each is what the Linux client asks for.
impl Bitmap {
    #[cfg(feature = "internals")]
    pub const ALL: Bitmap = Bitmap([u32::MAX; 3]);
    /// All that `stat` shows.
    pub const FULL: Bitmap = Bitmap([0x0010_011a, 0x00b0_a23a, 0]);
    /// Enough to tell whether a cached file is still good.
    pub const CHANGES: Bitmap = Bitmap([0x0000_0018, 0x0030_0000, 0]);
    /// The same, and the space that the file takes.
    pub const WRITTEN: Bitmap = Bitmap([0x0000_0018, 0x0030_2000, 0]);
    /// The same as the first, and when it was read.
    pub const CLOSED: Bitmap = Bitmap([0x0000_0018, 0x0030_8000, 0]);
    pub const NAMES: Bitmap = Bitmap([0x0000_0800, 0x0080_0000, 0]);
    pub const NAMES_PLUS: Bitmap = Bitmap([0x0018_091a, 0x00b0_a23a, 0]);
    pub const FSSTAT: Bitmap = Bitmap([0x00e0_0000, 0x0000_1c00, 0]);
    pub const FSINFO: Bitmap = Bitmap([0xc800_0400, 0x4008_0000, 0x0004_2002]);
    pub const PATHCONF: Bitmap = Bitmap([0x3000_0000, 0, 0]);
    /// For set-up: FSINFO's limits and lease, and which attributes and layouts there are.
    pub const CAPABILITIES: Bitmap = Bitmap([0xc000_0401, 0x4000_0000, 0]);

    #[inline]
    pub fn within(self, supported: Bitmap) -> Bitmap {
        Bitmap(std::array::from_fn(|word| self.0[word] & supported.0[word]))
    }

    fn with(mut self, number: u32, is_set: bool) -> Bitmap {
        self.0[number as usize / 32] |= u32::from(is_set) << (number % 32);
        self
    }

    fn has(self, number: u32) -> bool {
        self.0[number as usize / 32] & 1 << (number % 32) != 0
    }

    /// Without the empty words at its end.
    #[inline(always)]
    pub fn put(self, out: &mut impl Put) {
        match self.0 {
            [0, 0, 0] => out.u32(0),
            [first, 0, 0] => out.u32s([1, first]),
            [first, second, 0] => out.u32s([2, first, second]),
            [first, second, third] => out.u32s([3, first, second, third]),
        }
    }

    #[inline(always)]
    pub fn read(reader: &mut Reader<'_>) -> Result<Bitmap, Malformed> {
        reader.words().map(Bitmap::of)
    }

    #[inline]
    fn of(words: &[[u8; 4]]) -> Bitmap {
        Bitmap(std::array::from_fn(|at| words.get(at).map_or(0, |&word| u32::from_be_bytes(word))))
    }
}

/// What holds for all COMPOUNDs to one export.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dialect {
    pub minor_version: u32,
    /// Only these attributes are asked for.
    pub supported: Bitmap,
}

/// What a call sets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct SetAttrs {
    pub size_bytes: Option<u64>,
    pub mode: Option<u32>,
    /// Sets both times to the server's present.
    pub touches: bool,
}

impl SetAttrs {
    /// Under 4.2 the mode goes with a umask where the server takes one (RFC 8275).
    #[inline(always)]
    pub fn put_for_new_object(self, out: &mut impl Put, dialect: Dialect) {
        let takes_umask = dialect.minor_version >= 2 && dialect.supported.has(MODE_UMASK);
        let Some(mode) = self.mode.filter(|_| takes_umask) else { return self.put(out) };
        Bitmap([0; 3]).with(SIZE, self.size_bytes.is_some()).with(MODE_UMASK, true).put(out);
        out.u32(self.size_bytes.map_or(8, |_| 16));
        if let Some(bytes) = self.size_bytes {
            out.u64(bytes);
        }
        out.u32(mode);
        out.u32(0);
    }

    #[inline(always)]
    pub fn put(self, out: &mut impl Put) {
        let SetAttrs { size_bytes, mode, touches } = self;
        let bitmap = Bitmap([0; 3]).with(SIZE, size_bytes.is_some()).with(MODE, mode.is_some());
        bitmap.with(TIME_ACCESS_SET, touches).with(TIME_MODIFY_SET, touches).put(out);
        out.u32(size_bytes.map_or(0, |_| 8) + mode.map_or(0, |_| 4) + if touches { 8 } else { 0 });
        if let Some(bytes) = size_bytes {
            out.u64(bytes);
        }
        if let Some(mode) = mode {
            out.u32(mode);
        }
        if touches {
            // SET_TO_SERVER_TIME4, twice.
            out.u64(0);
        }
    }
}

/// A `fattr4` as it lies on the wire. A load never looks inside.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Attrs<'a> {
    mask: &'a [[u8; 4]],
    values: &'a [u8],
}

/// `None` for one that the server did not give.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Values<'a> {
    pub supported: Option<Bitmap>,
    /// An `nfs_ftype4`.
    pub file_type: Option<u32>,
    pub size_bytes: Option<u64>,
    /// Major and minor.
    pub fsid: Option<(u64, u64)>,
    pub lease_s: Option<u32>,
    pub handle: Option<&'a [u8]>,
    pub fileid: Option<u64>,
    pub links: Option<u32>,
    pub available_files: Option<u64>,
    pub total_files: Option<u64>,
    pub max_read_bytes: Option<u64>,
    pub max_write_bytes: Option<u64>,
    pub available_bytes: Option<u64>,
    pub total_bytes: Option<u64>,
    /// The first that wbgen knows.
    pub layout_type: Option<LayoutType>,
}

impl<'a> Attrs<'a> {
    #[inline(always)]
    pub fn read(reader: &mut Reader<'a>) -> Result<Attrs<'a>, Malformed> {
        Ok(Attrs { mask: reader.words()?, values: reader.opaque(ANY_LENGTH)? })
    }

    /// Those before the first value that cannot be read.
    pub fn values(self) -> Values<'a> {
        let (mut values, mut reader) = (Values::default(), Reader::new(self.values));
        let bitmap = Bitmap::of(self.mask);
        // None of the attributes between those two is asked for together with the second.
        let is_between = (SPACE_TOTAL + 1..FS_LAYOUT_TYPES).any(|number| bitmap.has(number));
        let bitmap = if is_between { bitmap.within(Bitmap([u32::MAX, 0x1fff, 0])) } else { bitmap };
        let mut present =
            (0..=SPACE_TOTAL).chain([FS_LAYOUT_TYPES]).filter(|&number| bitmap.has(number));
        _ = present.try_for_each(|number| values.read(number, &mut reader));
        values
    }
}

impl<'a> Values<'a> {
    fn read(&mut self, number: u32, r: &mut Reader<'a>) -> Result<(), Malformed> {
        match number {
            SUPPORTED_ATTRS => self.supported = Some(Bitmap::read(r)?),
            TYPE => self.file_type = Some(r.u32()?),
            SIZE => self.size_bytes = Some(r.u64()?),
            FSID => self.fsid = Some((r.u64()?, r.u64()?)),
            LEASE_TIME => self.lease_s = Some(r.u32()?),
            FILEHANDLE => self.handle = Some(super::read_handle(r)?),
            FILEID => self.fileid = Some(r.u64()?),
            NUMLINKS => self.links = Some(r.u32()?),
            FILES_AVAIL => self.available_files = Some(r.u64()?),
            FILES_TOTAL => self.total_files = Some(r.u64()?),
            MAXREAD => self.max_read_bytes = Some(r.u64()?),
            MAXWRITE => self.max_write_bytes = Some(r.u64()?),
            SPACE_AVAIL => self.available_bytes = Some(r.u64()?),
            SPACE_TOTAL => self.total_bytes = Some(r.u64()?),
            FS_LAYOUT_TYPES => {
                let mut types = r.words()?.iter().map(|&word| u32::from_be_bytes(word));
                self.layout_type = types.find_map(LayoutType::numbered);
            }
            // The rest are stepped over by their sizes (RFC 8881, 5.6 and 5.7).
            2 | 5..=7 | 9 | 11 | 13..=18 | 25 | 26 | 28 | 29 | MODE | 34 => _ = r.u32()?,
            3 | 22 | 27 | 38..=41 | 43 => _ = r.u64()?,
            32 | 36 | 37 => _ = r.opaque(ANY_LENGTH)?,
            _ => return Err(Malformed),
        }
        Ok(())
    }
}
