//! Where a file's bytes are: both types of layout in one form.

use super::devices::{Device, Devices};
use crate::data::LayoutType;
use crate::proto::nfs4::Stateid;
use crate::proto::nfs4::layout::{self, DeviceId, FilesLayout, FlexLayout, GrantedSegment};
use crate::proto::rpc::Caller;
use crate::proto::xdr::Malformed;
use crate::workload::fileset::Handle;

/// Of one file, in all its segments. Each has a bit in a `u128`, as has the metadata server.
pub const MOST_DATA_FILES: usize = 127;
const MALFORMED: &str = "a malformed layout";
/// That of NFSv3.
const MAX_V3_HANDLE_BYTES: usize = 64;

/// One stripe of one mirror.
#[derive(Clone, Copy, Debug)]
pub struct DataFile {
    pub server: u16,
    pub device: DeviceId,
    pub handle: Handle,
    /// `None`: that of the open file.
    pub stateid: Option<Stateid>,
    /// `None`: the user's own.
    pub ids: Option<Caller>,
}

/// A stretch of a file that has one pattern of stripes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Segment {
    pub offset: u64,
    pub end: u64,
    pub allows_reads: bool,
    pub allows_writes: bool,
    pub unit_bytes: u64,
    pub pattern_offset: u64,
    /// A data file has no holes where the other stripes are.
    pub is_dense: bool,
    /// Its data files stand in the layout's list from here on, mirror by mirror.
    pub first_file: usize,
    pub stripes: usize,
    pub mirrors: usize,
    pub best_mirror: usize,
    pub max_read_bytes: u32,
    pub max_write_bytes: u32,
    pub commits_through_mds: bool,
    pub wants_layoutcommit: bool,
    pub forbids_mds: bool,
    pub writes_one_mirror: bool,
}

/// Some bytes that lie together in one data file of each mirror.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stretch {
    pub stripe: usize,
    /// In the data file.
    pub offset: u64,
    pub bytes: u32,
}

/// Why a segment cannot be used, or not yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lack {
    Device(DeviceId),
    Unusable(&'static str),
}

impl From<Malformed> for Lack {
    fn from(_: Malformed) -> Lack {
        Lack::Unusable(MALFORMED)
    }
}

/// What reading a segment needs beside its bytes.
pub struct Context<'a> {
    pub devices: &'a Devices,
    /// The client, and the generation of its id.
    pub client: (u16, u32),
    pub file: &'a Handle,
    pub now_ns: u64,
}

impl Context<'_> {
    fn device(&self, id: DeviceId) -> Result<&Device, Lack> {
        match self.devices.by_key.get(&(self.client.0, self.client.1, id)) {
            Some(&Device::Unusable { cause, until_ns }) if self.now_ns < until_ns => {
                Err(Lack::Unusable(cause))
            }
            None | Some(Device::Asked | Device::Unusable { .. }) => Err(Lack::Device(id)),
            Some(device) => Ok(device),
        }
    }
}

impl Segment {
    #[inline]
    pub fn serves(&self, offset: u64, writes: bool) -> bool {
        (self.offset..self.end).contains(&offset)
            && if writes { self.allows_writes } else { self.allows_reads }
    }

    /// The stretch that begins at `offset` of the file, and has up to `most_bytes`.
    #[inline]
    pub fn stretch_at(&self, offset: u64, most_bytes: u32) -> Stretch {
        let most_bytes = u64::from(most_bytes).min(self.end - offset);
        let in_pattern = offset - self.pattern_offset;
        if self.stripes == 1 {
            let offset = if self.is_dense { in_pattern } else { offset };
            return Stretch { stripe: 0, offset, bytes: most_bytes as u32 };
        }
        let (unit, in_unit) = (in_pattern / self.unit_bytes, in_pattern % self.unit_bytes);
        let (round, stripe) = (unit / self.stripes as u64, unit % self.stripes as u64);
        Stretch {
            stripe: stripe as usize,
            offset: if self.is_dense { round * self.unit_bytes + in_unit } else { offset },
            bytes: most_bytes.min(self.unit_bytes - in_unit) as u32,
        }
    }

    /// Appends its data files to `files`.
    pub fn read(
        granted: &GrantedSegment<'_>,
        context: &Context<'_>,
        files: &mut Vec<DataFile>,
    ) -> Result<Segment, Lack> {
        let blank = Segment {
            offset: granted.offset,
            end: granted.offset.saturating_add(granted.bytes),
            allows_reads: true,
            allows_writes: granted.allows_writes,
            first_file: files.len(),
            mirrors: 1,
            max_read_bytes: u32::MAX,
            max_write_bytes: u32::MAX,
            wants_layoutcommit: true,
            ..Segment::default()
        };
        let segment =
            match granted.layout_type.ok_or(Lack::Unusable("a layout of an unknown type"))? {
                LayoutType::Files => {
                    blank.of_files(&FilesLayout::read(granted.body)?, context, files)?
                }
                LayoutType::Flexfiles => {
                    blank.of_flexfiles(&FlexLayout::read(granted.body)?, context, files)?
                }
            };
        let is_sound = segment.stripes > 0
            && (segment.stripes == 1 || segment.unit_bytes > 0)
            && files.len() - segment.first_file == segment.stripes * segment.mirrors
            && segment.pattern_offset <= segment.offset;
        if is_sound { Ok(segment) } else { Err(Malformed.into()) }
    }

    fn of_files(
        self,
        layout: &FilesLayout<'_>,
        context: &Context<'_>,
        files: &mut Vec<DataFile>,
    ) -> Result<Segment, Lack> {
        let Device::Files(stripes) = context.device(layout.device)? else {
            return Err(Malformed.into());
        };
        let is_dense = layout.flags & layout::FILES_DENSE != 0;
        for step in 0..stripes.len() {
            let stripe = (step + layout.first_stripe as usize) % stripes.len();
            let (server_at, server) = stripes[stripe];
            // RFC 8881, 13.4.2 and 13.4.3.
            let handle = match layout.handles.count() {
                0 => Some(*context.file),
                1 => layout.handles.iter().next().map(Handle::new),
                _ => layout
                    .handles
                    .iter()
                    .nth(if is_dense { stripe } else { server_at as usize })
                    .map(Handle::new),
            };
            let (device, handle) = (layout.device, handle.ok_or(Malformed)?);
            push(files, DataFile { server, device, handle, stateid: None, ids: None })?;
        }
        Ok(Segment {
            unit_bytes: layout.unit_bytes.into(),
            pattern_offset: layout.pattern_offset,
            is_dense,
            stripes: stripes.len(),
            commits_through_mds: layout.flags & layout::FILES_COMMIT_THROUGH_MDS != 0,
            ..self
        })
    }

    fn of_flexfiles(
        mut self,
        layout: &FlexLayout<'_>,
        context: &Context<'_>,
        files: &mut Vec<DataFile>,
    ) -> Result<Segment, Lack> {
        let mut best_efficiency = 0;
        for (mirror_at, mirror) in layout.mirrors.iter().enumerate() {
            if mirror_at > 0 && mirror.count() != self.stripes {
                return Err(Lack::Unusable("mirrors with unlike stripes"));
            }
            self.stripes = mirror.count();
            for stripe in mirror.iter() {
                let Device::Flex(device) = context.device(stripe.device)? else {
                    return Err(Malformed.into());
                };
                let is_version_3 =
                    context.devices.servers[usize::from(device.server)].id.minor_version.is_none();
                let handle = stripe.handles.iter().nth(device.version_at);
                let handle = handle.filter(|it| !is_version_3 || it.len() <= MAX_V3_HANDLE_BYTES);
                let ids = match (device.is_tightly_coupled, stripe.ids) {
                    (true, _) => None,
                    (false, None) => {
                        return Err(Lack::Unusable("a layout whose user or group is no number"));
                    }
                    (false, ids) => ids,
                };
                let (server, handle) = (device.server, Handle::new(handle.ok_or(Malformed)?));
                push(
                    files,
                    DataFile {
                        server,
                        device: stripe.device,
                        handle,
                        stateid: Some(stripe.stateid),
                        ids,
                    },
                )?;
                self.max_read_bytes = self.max_read_bytes.min(device.max_read_bytes);
                self.max_write_bytes = self.max_write_bytes.min(device.max_write_bytes);
                if stripe.efficiency > best_efficiency {
                    (best_efficiency, self.best_mirror) = (stripe.efficiency, mirror_at);
                }
            }
        }
        let has = |flag| layout.flags & flag != 0;
        Ok(Segment {
            allows_reads: !(self.allows_writes && has(layout::FLEX_NO_READ_IO)),
            unit_bytes: layout.unit_bytes,
            mirrors: layout.mirrors.count(),
            wants_layoutcommit: !has(layout::FLEX_NO_LAYOUTCOMMIT),
            forbids_mds: has(layout::FLEX_NO_IO_THROUGH_MDS),
            writes_one_mirror: has(layout::FLEX_WRITE_ONE_MIRROR),
            ..self
        })
    }
}

fn push(files: &mut Vec<DataFile>, file: DataFile) -> Result<(), Lack> {
    (files.len() < MOST_DATA_FILES)
        .then(|| files.push(file))
        .ok_or(Lack::Unusable("a layout with over 127 stripes and mirrors"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_lie_where_the_rfcs_examples_have_them() {
        let sparse = Segment { end: u64::MAX, unit_bytes: 4096, stripes: 3, ..Segment::default() };
        let dense = Segment { is_dense: true, ..sparse };
        let stretch = |stripe, offset, bytes| Stretch { stripe, offset, bytes };
        assert_eq!(sparse.stretch_at(7 * 4096 + 96, 9000), stretch(1, 7 * 4096 + 96, 4000));
        assert_eq!(dense.stretch_at(7 * 4096 + 96, 10), stretch(1, 2 * 4096 + 96, 10));
        let later = Segment { offset: 8192, end: 8200, pattern_offset: 4096, ..dense };
        assert_eq!(later.stretch_at(8192, 100), stretch(1, 0, 8));
    }
}
