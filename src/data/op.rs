//! The operations that a workload mixes and a result lists.

use enum_map::{Enum, EnumMap};
use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, FromRepr, IntoStaticStr, VariantArray};

/// An NFS procedure. The discriminant is its number in NFSv3, and its name is in lower case.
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
    FromRepr,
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
}

/// One `T` for each operation.
pub type PerOp<T> = EnumMap<Op, T>;

impl Op {
    /// Every operation, in procedure order.
    pub const ALL: &[Op] = Op::VARIANTS;

    pub fn from_procedure(number: u32) -> Option<Op> {
        Op::from_repr(u8::try_from(number).ok()?)
    }

    /// Whether it makes or takes an entry of a directory.
    pub fn changes_names(self) -> bool {
        (Op::Create..=Op::Link).contains(&self)
    }

    pub fn name(self) -> &'static str {
        self.into()
    }
}
