//! Which operation of a mix a COMPOUND stands for, as far as its bytes tell.

use super::MAX_HANDLE_BYTES;
use crate::data::{Op, Opcode};
use crate::proto::xdr::{ANY_LENGTH, Malformed, Reader};

/// Takes a COMPOUND's arguments. RMDIR looks like REMOVE, and counts as that.
pub fn purpose_of(mut args: Reader<'_>) -> Result<Op, Malformed> {
    let (_tag, _minor_version, count) = (args.opaque(ANY_LENGTH)?, args.u32()?, args.u32()?);
    for index in 0..count {
        return Ok(match Opcode::from_repr(args.u32()?) {
            Some(Opcode::Sequence) => {
                args.array::<32>()?;
                continue;
            }
            Some(Opcode::Putfh) => {
                args.opaque(MAX_HANDLE_BYTES)?;
                continue;
            }
            Some(Opcode::Savefh) => continue,
            Some(Opcode::Getattr) => {
                let first_word = first_word(&mut args)?;
                let is_closing = index + 1 < count && args.u32() == Ok(Opcode::Close as u32);
                if is_closing { Op::Close } else { purpose_of_getattr(first_word) }
            }
            Some(Opcode::Readdir) => {
                args.array::<24>()?;
                if first_word(&mut args)? & 1 << 19 == 0 { Op::Readdir } else { Op::Readdirplus }
            }
            Some(Opcode::Open) => {
                let (_head, _owner) = (args.array::<20>()?, args.opaque(ANY_LENGTH)?);
                if args.bool()? { Op::Create } else { Op::Open }
            }
            Some(Opcode::Create) => match args.u32()? {
                2 => Op::Mkdir,
                5 => Op::Symlink,
                _ => Op::Mknod,
            },
            Some(Opcode::Lookup | Opcode::Putrootfh) => Op::Lookup,
            Some(Opcode::Access) => Op::Access,
            Some(Opcode::Close) => Op::Close,
            Some(Opcode::Commit) => Op::Commit,
            Some(Opcode::Link) => Op::Link,
            Some(Opcode::Read) => Op::Read,
            Some(Opcode::Readlink) => Op::Readlink,
            Some(Opcode::Remove) => Op::Remove,
            Some(Opcode::Rename) => Op::Rename,
            Some(Opcode::Setattr) => Op::Setattr,
            Some(Opcode::Write) => Op::Write,
            Some(Opcode::Layoutget) => Op::Layoutget,
            Some(Opcode::Getdeviceinfo) => Op::Getdeviceinfo,
            Some(Opcode::Layoutcommit) => Op::Layoutcommit,
            Some(Opcode::Layoutreturn) => Op::Layoutreturn,
            _ => Op::Session,
        });
    }
    Ok(Op::Session)
}

fn first_word(bitmap: &mut Reader<'_>) -> Result<u32, Malformed> {
    let mut first = None;
    for _ in 0..bitmap.u32()? {
        first = first.or(Some(bitmap.u32()?));
    }
    Ok(first.unwrap_or(0))
}

/// By the attributes `files_avail`, `maxread` and `maxname`.
fn purpose_of_getattr(first_word: u32) -> Op {
    let by_bit = [(21, Op::Fsstat), (30, Op::Fsinfo), (29, Op::Pathconf)];
    by_bit.into_iter().find(|(bit, _)| first_word & 1 << bit != 0).map_or(Op::Getattr, |(_, op)| op)
}
