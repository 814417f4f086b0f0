//! Which parts of an NFS call and its reply may travel in chunks (RFC 8267).

use crate::data::{Op, Opcode};
use crate::proto::rpc::Request;
use crate::proto::xdr::{ANY_LENGTH, Malformed, Reader};
use crate::proto::{nfs3, nfs4};

/// All of a reply of version 3 but its data, names or link, and the same for a READ or a READDIR
/// of version 4.
const PLAIN_REPLY_BYTES: usize = 512;
/// Version 4 sets no limit on attributes. This is several times what those of wbgen's calls take.
const COMPOUND_REPLY_BYTES: usize = 2048;
/// The names of the server, of its scope and of its software may each take a KiB or two.
const EXCHANGE_ID_REPLY_BYTES: usize = 8192;
/// `PATH_MAX`.
const LINK_BYTES: usize = 4096;
/// An opcode and its status.
const OPERATION_BYTES: usize = 8;

/// What a transport must know of a call.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Shape {
    /// Where the bytes start that the server may fetch, and how many there are without padding.
    pub argument_at: usize,
    pub argument_bytes: usize,
    /// The most that the server may place directly. Only padding follows that in the reply.
    pub result_bytes: usize,
    /// The most that the rest of the reply takes.
    pub reply_bytes: usize,
}

/// Takes a whole RPC call.
pub type Binding = fn(&[u8]) -> Shape;

/// A call that it cannot read gets room for an ordinary reply.
pub fn nfs_shape(call: &[u8]) -> Shape {
    let mut shape = Shape { reply_bytes: PLAIN_REPLY_BYTES, ..Shape::default() };
    let args = &mut Reader::new(call);
    _ = Request::read(args).and_then(|request| match (request.program, request.procedure) {
        (nfs3::PROGRAM, procedure) => shape.of_procedure(procedure, args, call.len()),
        (nfs4::PROGRAM, nfs4::COMPOUND) => shape.of_compound(args, call.len()),
        _ => Ok(()),
    });
    shape
}

impl Shape {
    fn take_argument(&mut self, args: &mut Reader<'_>, call_bytes: usize) -> Result<(), Malformed> {
        let at = call_bytes - args.remaining_bytes() + 4;
        (self.argument_bytes, self.argument_at) = (args.opaque(ANY_LENGTH)?.len(), at);
        Ok(())
    }

    fn of_procedure(
        &mut self,
        procedure: u32,
        args: &mut Reader<'_>,
        call_bytes: usize,
    ) -> Result<(), Malformed> {
        let is = |op: Op| procedure == op as u32;
        if is(Op::Read) {
            let (_file, _offset) = (nfs3::read_handle(args)?, args.u64()?);
            self.result_bytes = args.u32()? as usize;
        } else if is(Op::Write) {
            let (_file, _range_and_stability) = (nfs3::read_handle(args)?, args.array::<16>()?);
            self.take_argument(args, call_bytes)?;
        } else if is(Op::Readdir) || is(Op::Readdirplus) {
            let (_dir, _cookie_and_verifier) = (nfs3::read_handle(args)?, args.array::<16>()?);
            let first_limit = args.u32()?;
            self.reply_bytes += if is(Op::Readdir) { first_limit } else { args.u32()? } as usize;
        } else if is(Op::Readlink) {
            self.reply_bytes += LINK_BYTES;
        }
        Ok(())
    }

    /// wbgen's COMPOUNDs move data, if at all, in the first operation after their handle.
    fn of_compound(&mut self, args: &mut Reader<'_>, call_bytes: usize) -> Result<(), Malformed> {
        let (_tag, _minor_version, count) = (args.opaque(ANY_LENGTH)?, args.u32()?, args.u32()?);
        self.reply_bytes = COMPOUND_REPLY_BYTES + OPERATION_BYTES * count as usize;
        for following in (0..count).rev() {
            match Opcode::from_repr(args.u32()?) {
                Some(Opcode::Sequence) => {
                    args.array::<32>()?;
                    continue;
                }
                Some(Opcode::Putfh) => {
                    args.opaque(nfs4::MAX_HANDLE_BYTES)?;
                    continue;
                }
                Some(Opcode::Read) => {
                    let (_stateid_and_offset, bytes) = (args.array::<24>()?, args.u32()? as usize);
                    match following {
                        0 => (self.result_bytes, self.reply_bytes) = (bytes, PLAIN_REPLY_BYTES),
                        _ => self.reply_bytes += bytes,
                    }
                }
                Some(Opcode::Write) => {
                    let _stateid_offset_and_stability = args.array::<28>()?;
                    self.take_argument(args, call_bytes)?;
                }
                Some(Opcode::Readdir) => {
                    let (_page_and_names, bytes) = (args.array::<20>()?, args.u32()? as usize);
                    let rest_bytes =
                        if following == 0 { PLAIN_REPLY_BYTES } else { self.reply_bytes };
                    self.reply_bytes = rest_bytes + bytes;
                }
                Some(Opcode::Readlink) => self.reply_bytes += LINK_BYTES,
                Some(Opcode::ExchangeId) => self.reply_bytes = EXCHANGE_ID_REPLY_BYTES,
                _ => {}
            }
            break;
        }
        Ok(())
    }
}
