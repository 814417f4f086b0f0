//! The server's half of RPC-over-RDMA. It shares no code with the client's, and panics at anything
//! that RFC 8166 or 8267 forbids a client.

use std::ops::Range;

use crate::data::{Op, Opcode};
use crate::proto::rdma::Thresholds;
use crate::proto::rpc::Request;
use crate::proto::xdr::{ANY_LENGTH, Malformed, Put, Reader, padded};
use crate::proto::{nfs3, nfs4};

pub const DATA_HANDLE: u32 = 0x5eed;
pub const DATA_OFFSET: u64 = 7 << 40;

/// The ways in which sound servers differ.
#[derive(Clone, Copy, Debug)]
pub struct Habits {
    pub thresholds: Thresholds,
    /// As Linux does. Others answer inline whatever fits.
    pub fills_any_reply_chunk: bool,
    /// Else an unused chunk comes back with no segment.
    pub echoes_unused_segments: bool,
}

/// What has happened, so that a test can see that it covers each case.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub calls: u64,
    pub read_chunks: u64,
    pub long_calls: u64,
    pub write_chunks: u64,
    pub long_replies: u64,
    pub refused_calls: u64,
    pub shrunk_grants: u64,
    pub closed_connections: u64,
    pub most_calls_at_once: usize,
}

/// A call as it was sent. Its chunks are ranges of the client's data.
#[derive(Debug)]
pub struct Offer {
    pub xid: u32,
    /// With its position.
    pub read: Option<(usize, Range<usize>)>,
    pub write: Option<Range<usize>>,
    pub reply: Option<Range<usize>>,
    inline: Vec<u8>,
}

fn segment(r: &mut Reader<'_>) -> Result<Range<usize>, Malformed> {
    assert_eq!(r.u32()?, DATA_HANDLE);
    let (bytes, start) = (r.u32()? as usize, (r.u64()? - DATA_OFFSET) as usize);
    Ok(start..start + bytes)
}

fn chunk(r: &mut Reader<'_>) -> Result<Range<usize>, Malformed> {
    assert_eq!(r.u32()?, 1, "wbgen's chunks have one segment");
    segment(r)
}

/// The procedure or the operation that moves data, if it is one of these.
fn is_op(call: &[u8], op: Op) -> bool {
    let mut args = Reader::new(call);
    match Request::read(&mut args).expect("it is an RPC call") {
        Request { program: nfs3::PROGRAM, procedure, .. } => procedure == op as u32,
        _ => nfs4::purpose_of(args) == Ok(op),
    }
}

/// Where the data of a READ's reply starts, and how long it is.
fn read_data(call: &[u8], reply: &[u8]) -> Option<(usize, usize)> {
    let results = Reader::new(&reply[8..]);
    let data = match Request::read(&mut Reader::new(call)).ok()?.program {
        nfs3::PROGRAM => {
            nfs3::Reply::read(Op::Read, results).ok().and(nfs3::Reply::read_data(results))
        }
        _ => nfs4::Reply::read_data(results),
    }?;
    Some((data.bytes.as_ptr().addr() - reply.as_ptr().addr(), data.bytes.len()))
}

impl Offer {
    pub fn read(message: &[u8]) -> Result<Offer, Malformed> {
        let r = &mut Reader::new(message);
        let (xid, version, credits, is_long) = (r.u32()?, r.u32()?, r.u32()?, r.bool()?);
        assert!(version == 1 && credits > 0);
        let read = r.optional(|r| Ok((r.u32()? as usize, segment(r)?)))?;
        assert!(read.is_none() || !r.bool()?);
        let write = r.optional(chunk)?;
        assert!(write.is_none() || !r.bool()?);
        let reply = r.optional(chunk)?;
        assert_eq!(is_long, matches!(read, Some((0, _))));
        assert_eq!(is_long, r.rest().is_empty());
        Ok(Offer { xid, read, write, reply, inline: r.rest().into() })
    }

    /// The whole call. `fetched` is the content of its Read chunk.
    pub fn call(&self, fetched: &[u8]) -> Vec<u8> {
        let position = self.read.as_ref().map_or(0, |(position, _)| *position);
        let (head, tail) = self.inline.split_at(position);
        let call = [head, fetched, &[0; 3][..padded(fetched.len()) - fetched.len()], tail].concat();
        assert_eq!(call[..4], self.xid.to_be_bytes());
        if position > 0 {
            assert!(is_op(&call, Op::Write));
            assert_eq!(Reader::new(&call[position - 4..]).opaque(ANY_LENGTH), Ok(fetched));
            assert!(tail.is_empty() || tail[..4] == (Opcode::Getattr as u32).to_be_bytes());
        }
        assert!(self.write.is_none() || is_op(&call, Op::Read));
        call
    }

    /// `ERR_CHUNK`.
    pub fn refusal(&self, credits: u32) -> Vec<u8> {
        let mut message = Vec::new();
        message.u32s([self.xid, 1, credits, 4, 2]);
        message
    }

    /// Writes into the chunks in `data`, and returns the message that is to be sent.
    pub fn answer(
        &self,
        (call, mut reply): (&[u8], Vec<u8>),
        credits: u32,
        habits: Habits,
        data: &mut [u8],
        tally: &mut Tally,
    ) -> Vec<u8> {
        let mut written_bytes = 0;
        if let Some(chunk) = &self.write
            && let Some((start, bytes)) = read_data(call, &reply)
        {
            data[chunk.clone()][..bytes].copy_from_slice(&reply[start..][..bytes]);
            reply.drain(start..start + padded(bytes));
            (written_bytes, tally.write_chunks) = (bytes, tally.write_chunks + 1);
        }
        let put_chunk = |out: &mut Vec<u8>, chunk: &Range<usize>, bytes: usize| {
            out.optional(
                (bytes > 0 || habits.echoes_unused_segments).then_some(chunk),
                |out, chunk| {
                    out.u32s([DATA_HANDLE, bytes as u32]);
                    out.u64(DATA_OFFSET + chunk.start as u64);
                },
            )
        };
        let header = |long: Option<&Range<usize>>| {
            let mut out = Vec::new();
            out.u32s([self.xid, 1, credits, long.is_some().into(), 0]);
            if let Some(chunk) = &self.write {
                out.bool(true);
                put_chunk(&mut out, chunk, written_bytes);
            }
            out.bool(false);
            out.optional(long, |out, chunk| put_chunk(out, chunk, reply.len()));
            out
        };
        let inline = [&header(None)[..], &reply].concat();
        let fits = inline.len() <= habits.thresholds.reply_bytes;
        if fits && !(habits.fills_any_reply_chunk && self.reply.is_some()) {
            return inline;
        }
        let chunk = self.reply.as_ref().expect("a long reply needs a Reply chunk");
        data[chunk.clone()][..reply.len()].copy_from_slice(&reply);
        tally.long_replies += 1;
        header(Some(chunk))
    }
}
