//! The transport's header, which goes before each RPC message (RFC 8166, section 4).

use crate::proto::xdr::{Malformed, Put, Reader};

const VERSION: u32 = 1;
const RDMA_MSG: u32 = 0;
const RDMA_NOMSG: u32 = 1;
const RDMA_ERROR: u32 = 4;
const ERR_VERS: u32 = 1;
/// With three empty lists.
pub const BARE_BYTES: usize = 28;
/// With a Read chunk and a Write chunk.
pub const MOST_BYTES: usize = BARE_BYTES + 24 + 24;

/// A run of the client's memory. Each of wbgen's chunks has one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Segment {
    pub handle: u32,
    pub bytes: u32,
    pub offset: u64,
}

impl Segment {
    fn put(self, out: &mut impl Put) {
        out.u32s([self.handle, self.bytes]);
        out.u64(self.offset);
    }

    /// A Write or Reply chunk as it comes back. One that was not used may have no segment.
    fn read_chunk(r: &mut Reader<'_>) -> Result<Segment, Malformed> {
        let segment =
            r.optional(|r| Ok(Segment { handle: r.u32()?, bytes: r.u32()?, offset: r.u64()? }));
        segment.map(Option::unwrap_or_default)
    }

    /// How much of it the server has filled, if `returned` is this one or is empty.
    pub fn filled_bytes(self, returned: Segment) -> Result<usize, Malformed> {
        let is_own = (returned.handle, returned.offset) == (self.handle, self.offset);
        let is_sound = returned.bytes == 0 || is_own && returned.bytes <= self.bytes;
        if is_sound { Ok(returned.bytes as usize) } else { Err(Malformed) }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct CallHeader {
    pub xid: u32,
    pub credits: u32,
    /// With its position in the call. At 0 it holds the whole call.
    pub read: Option<(u32, Segment)>,
    pub write: Option<Segment>,
    pub reply: Option<Segment>,
}

impl CallHeader {
    #[inline]
    pub fn bytes(&self) -> usize {
        let chunks = usize::from(self.read.is_some()) + usize::from(self.write.is_some());
        BARE_BYTES + 24 * chunks + 20 * usize::from(self.reply.is_some())
    }

    #[inline]
    pub fn put(&self, out: &mut impl Put) {
        let kind = if matches!(self.read, Some((0, _))) { RDMA_NOMSG } else { RDMA_MSG };
        out.u32s([self.xid, VERSION, self.credits, kind]);
        if let Some((position, segment)) = self.read {
            out.u32s([1, position]);
            segment.put(out);
        }
        out.bool(false);
        if let Some(segment) = self.write {
            out.u32s([1, 1]);
            segment.put(out);
        }
        out.bool(false);
        out.optional(self.reply, |out, segment| {
            out.u32(1);
            segment.put(out);
        });
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReplyHeader {
    pub xid: u32,
    pub credits: u32,
    pub body: Body,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Body {
    /// The RPC message follows, without what went into the Write chunk.
    Inline {
        write: Segment,
    },
    /// It is in the Reply chunk.
    Long {
        reply: Segment,
    },
    WrongVersion,
    /// `ERR_CHUNK`.
    BadChunks,
}

impl ReplyHeader {
    /// More chunks or segments than wbgen ever offers are malformed too.
    #[inline]
    pub fn read(r: &mut Reader<'_>) -> Result<ReplyHeader, Malformed> {
        let (xid, version, credits, kind) = (r.u32()?, r.u32()?, r.u32()?, r.u32()?);
        let body = match kind {
            RDMA_ERROR if r.u32()? == ERR_VERS => Body::WrongVersion,
            RDMA_ERROR => Body::BadChunks,
            RDMA_MSG | RDMA_NOMSG if version == VERSION => {
                let has_reads = r.bool()?;
                let write = r.optional(Segment::read_chunk)?;
                if has_reads || write.is_some() && r.bool()? {
                    return Err(Malformed);
                }
                let write = write.unwrap_or_default();
                match (kind, r.optional(Segment::read_chunk)?) {
                    (RDMA_MSG, _) => Body::Inline { write },
                    (_, Some(reply)) if write.bytes == 0 => Body::Long { reply },
                    _ => return Err(Malformed),
                }
            }
            _ => return Err(Malformed),
        };
        Ok(ReplyHeader { xid, credits, body })
    }
}
