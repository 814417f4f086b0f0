//! Layouts and devices, of the files layout (RFC 8881, 13) and of flexfiles (RFC 8435), read in place.

use std::net::SocketAddr;

use super::{Stateid, read_handle};
use crate::data::LayoutType;
use crate::proto::portmap::parse_universal_address;
use crate::proto::rpc::Caller;
use crate::proto::xdr::{ANY_LENGTH, List, Malformed, Put, Reader};

pub const IOMODE_READ: u32 = 1;
pub const IOMODE_READ_WRITE: u32 = 2;
pub const IOMODE_ANY: u32 = 3;
/// In `nfl_util4`, beside the stripe unit.
pub const FILES_DENSE: u32 = 1;
pub const FILES_COMMIT_THROUGH_MDS: u32 = 2;
const FILES_FLAGS: u32 = 0x3f;
pub const FLEX_NO_LAYOUTCOMMIT: u32 = 1;
pub const FLEX_NO_IO_THROUGH_MDS: u32 = 2;
pub const FLEX_NO_READ_IO: u32 = 4;
pub const FLEX_WRITE_ONE_MIRROR: u32 = 8;

pub type DeviceId = [u8; 16];

/// Unlike that of an open file, it must go out with its latest sequence number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LayoutStateid {
    pub sequence: u32,
    pub name: Stateid,
}

impl LayoutStateid {
    pub fn put(self, out: &mut impl Put) {
        out.u32(self.sequence);
        out.raw(&self.name.0);
    }

    pub fn read(r: &mut Reader<'_>) -> Result<LayoutStateid, Malformed> {
        Ok(LayoutStateid { sequence: r.u32()?, name: Stateid(*r.array()?) })
    }
}

/// The result of LAYOUTGET.
pub struct Grant<'a> {
    pub stateid: LayoutStateid,
    pub segments: List<'a, GrantedSegment<'a>>,
}

pub struct GrantedSegment<'a> {
    pub offset: u64,
    pub bytes: u64,
    pub allows_writes: bool,
    pub layout_type: Option<LayoutType>,
    pub body: Reader<'a>,
}

impl<'a> Grant<'a> {
    pub fn read(result: &'a [u8]) -> Result<Grant<'a>, Malformed> {
        let r = &mut Reader::new(result);
        // wbgen returns every layout before it closes the file.
        let (_return_on_close, stateid) = (r.bool()?, LayoutStateid::read(r)?);
        let segments = r.list(|r| {
            Ok(GrantedSegment {
                offset: r.u64()?,
                bytes: r.u64()?,
                allows_writes: r.u32()? == IOMODE_READ_WRITE,
                layout_type: LayoutType::numbered(r.u32()?),
                body: Reader::new(r.opaque(ANY_LENGTH)?),
            })
        })?;
        Ok(Grant { stateid, segments })
    }
}

pub struct FilesLayout<'a> {
    pub device: DeviceId,
    pub unit_bytes: u32,
    pub flags: u32,
    pub first_stripe: u32,
    pub pattern_offset: u64,
    /// With none, the data servers take the file's own.
    pub handles: List<'a, &'a [u8]>,
}

impl<'a> FilesLayout<'a> {
    pub fn read(mut r: Reader<'a>) -> Result<FilesLayout<'a>, Malformed> {
        let (device, util) = (*r.array()?, r.u32()?);
        Ok(FilesLayout {
            device,
            unit_bytes: util & !FILES_FLAGS,
            flags: util & FILES_FLAGS,
            first_stripe: r.u32()?,
            pattern_offset: r.u64()?,
            handles: r.list(read_handle)?,
        })
    }
}

pub struct FlexLayout<'a> {
    pub unit_bytes: u64,
    /// Each has its stripes.
    pub mirrors: List<'a, List<'a, FlexStripe<'a>>>,
    pub flags: u32,
}

pub struct FlexStripe<'a> {
    pub device: DeviceId,
    pub efficiency: u32,
    pub stateid: Stateid,
    /// One for each of the device's versions.
    pub handles: List<'a, &'a [u8]>,
    /// `None` if they are names and no numbers.
    pub ids: Option<Caller>,
}

impl<'a> FlexLayout<'a> {
    pub fn read(mut r: Reader<'a>) -> Result<FlexLayout<'a>, Malformed> {
        let (unit_bytes, mirrors) = (r.u64()?, r.list(|r| r.list(FlexStripe::read))?);
        // Servers from before the RFC end here.
        Ok(FlexLayout { unit_bytes, mirrors, flags: r.u32().unwrap_or(0) })
    }
}

impl<'a> FlexStripe<'a> {
    fn read(r: &mut Reader<'a>) -> Result<FlexStripe<'a>, Malformed> {
        let number = |text| str::from_utf8(text).ok()?.parse().ok();
        Ok(FlexStripe {
            device: *r.array()?,
            efficiency: r.u32()?,
            stateid: Stateid::read(r)?,
            handles: r.list(read_handle)?,
            ids: (number(r.opaque(ANY_LENGTH)?).zip(number(r.opaque(ANY_LENGTH)?)))
                .map(|(uid, gid)| Caller { uid, gid }),
        })
    }
}

/// The addresses of one data server, each with the name of its transport. One that is no IP address is `None`.
pub type Multipath<'a> = List<'a, (&'a [u8], Option<SocketAddr>)>;

/// The result of GETDEVICEINFO.
pub enum Device<'a> {
    /// Each stripe has its place among the servers.
    Files {
        stripes: List<'a, u32>,
        servers: List<'a, Multipath<'a>>,
    },
    Flex {
        server: Multipath<'a>,
        versions: List<'a, FlexVersion>,
    },
}

#[derive(Clone, Copy, Debug)]
pub struct FlexVersion {
    pub major: u32,
    pub minor: u32,
    pub max_read_bytes: u32,
    pub max_write_bytes: u32,
    /// It takes the user's own ids, and not the layout's.
    pub is_tightly_coupled: bool,
}

impl<'a> Device<'a> {
    pub fn read(result: &'a [u8]) -> Result<Device<'a>, Malformed> {
        let r = &mut Reader::new(result);
        let layout_type = LayoutType::numbered(r.u32()?).ok_or(Malformed)?;
        let r = &mut Reader::new(r.opaque(ANY_LENGTH)?);
        Ok(match layout_type {
            LayoutType::Files => {
                Device::Files { stripes: r.list(Reader::u32)?, servers: r.list(multipath)? }
            }
            LayoutType::Flexfiles => {
                Device::Flex { server: multipath(r)?, versions: r.list(flex_version)? }
            }
        })
    }
}

fn multipath<'a>(r: &mut Reader<'a>) -> Result<Multipath<'a>, Malformed> {
    r.list(|r| Ok((r.opaque(ANY_LENGTH)?, parse_universal_address(r.opaque(ANY_LENGTH)?))))
}

fn flex_version(r: &mut Reader<'_>) -> Result<FlexVersion, Malformed> {
    Ok(FlexVersion {
        major: r.u32()?,
        minor: r.u32()?,
        max_read_bytes: r.u32()?,
        max_write_bytes: r.u32()?,
        is_tightly_coupled: r.bool()?,
    })
}
