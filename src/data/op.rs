//! The operations that a workload mixes and a result lists.

use enum_map::{Enum, EnumMap};
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, IntoStaticStr, VariantArray};

/// One call: a procedure of NFSv3, whose number is the discriminant, or a COMPOUND of version 4
/// that does the same. Its name is in lower case.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    Enum,
    Display,
    EnumString,
    IntoStaticStr,
    VariantArray,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
#[repr(u8)]
pub enum Op {
    Null,
    Getattr,
    Setattr,
    Lookup,
    Access,
    Readlink,
    Read,
    Write,
    Create,
    Mkdir,
    Symlink,
    Mknod,
    Remove,
    Rmdir,
    Rename,
    Link,
    Readdir,
    Readdirplus,
    Fsstat,
    Fsinfo,
    Pathconf,
    Commit,
    /// Version 4 alone has this and the rest.
    Open,
    Close,
    /// Makes, keeps or ends a client id or a session. No mix has it, or those of pNFS below.
    Session,
    Layoutget,
    Getdeviceinfo,
    Layoutcommit,
    Layoutreturn,
}

/// One `T` for each operation.
pub type PerOp<T> = EnumMap<Op, T>;

/// Calls that a server tends to serve or hold up together, as in a grace period.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, Enum)]
#[serde(rename_all = "lowercase")]
pub enum CallKind {
    Read,
    Write,
    /// With COMMIT, which a grace period lets through.
    Metadata,
    /// Of names, attributes and open files.
    Change,
}

impl CallKind {
    pub const COUNT: usize = <CallKind as Enum>::LENGTH;
}

impl Op {
    /// Runs `work` on it. With `work` inlined, the compiler makes a copy for each of the two
    /// operations that a load has by the million, and leaves out of it what only others need.
    #[inline(always)]
    pub fn specialised<R>(self, work: impl FnOnce(Op) -> R) -> R {
        match self {
            Op::Getattr => work(Op::Getattr),
            Op::Read => work(Op::Read),
            other => work(other),
        }
    }

    #[inline]
    pub fn kind(self) -> CallKind {
        match self {
            Op::Read => CallKind::Read,
            Op::Write => CallKind::Write,
            Op::Setattr | Op::Open | Op::Close => CallKind::Change,
            _ if (Op::Create as u8..=Op::Link as u8).contains(&(self as u8)) => CallKind::Change,
            _ => CallKind::Metadata,
        }
    }

    /// Those of version 3, in procedure order.
    pub const NFS3: &[Op] = Op::VARIANTS.split_at(Op::Open as usize).0;
    /// Those that a mix may have.
    pub const MIXABLE: &[Op] = Op::VARIANTS.split_at(Op::Session as usize).0;

    pub fn from_procedure(number: u32) -> Option<Op> {
        Op::NFS3.get(number as usize).copied()
    }

    /// Whether it makes or takes an entry of a directory.
    pub fn changes_names(self) -> bool {
        (Op::Create..=Op::Link).contains(&self)
    }

    pub fn changes_something(self) -> bool {
        self.changes_names() || matches!(self, Op::Setattr | Op::Write | Op::Commit)
    }

    /// In its COMPOUND, SEQUENCE included. NULL is none, and those of `Session` differ.
    pub fn compound_operations(self) -> u32 {
        use Op::*;
        match self {
            Null | Session => 0,
            Getdeviceinfo => 2,
            Layoutget | Layoutreturn => 3,
            Getattr | Readlink | Read | Remove | Rmdir | Readdir | Readdirplus => 3,
            Fsstat | Fsinfo | Pathconf | Commit => 3,
            Setattr | Access | Write | Close | Layoutcommit => 4,
            Lookup | Mkdir | Symlink | Mknod | Rename | Open => 5,
            Create => 6,
            Link => 7,
        }
    }

    pub fn name(self) -> &'static str {
        self.into()
    }
}
