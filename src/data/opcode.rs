//! The operations inside the COMPOUNDs that wbgen sends.

use enum_map::{Enum, EnumMap};
use serde::{Deserialize, Serialize};
use strum::FromRepr;

/// The discriminant is its number in RFC 8881.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, Enum, FromRepr,
)]
#[serde(rename_all = "snake_case")]
#[repr(u32)]
pub enum Opcode {
    Access = 3,
    Close = 4,
    Commit = 5,
    Create = 6,
    Getattr = 9,
    Getfh = 10,
    Link = 11,
    Lookup = 15,
    Open = 18,
    Putfh = 22,
    Putrootfh = 24,
    Read = 25,
    Readdir = 26,
    Readlink = 27,
    Remove = 28,
    Rename = 29,
    Restorefh = 31,
    Savefh = 32,
    Setattr = 34,
    Write = 38,
    BindConnToSession = 41,
    ExchangeId = 42,
    CreateSession = 43,
    DestroySession = 44,
    Getdeviceinfo = 47,
    Layoutcommit = 49,
    Layoutget = 50,
    Layoutreturn = 51,
    Sequence = 53,
    DestroyClientid = 57,
    ReclaimComplete = 58,
}

pub type PerOpcode<T> = EnumMap<Opcode, T>;

impl Opcode {
    /// With its place in a [`PerOpcode`]. The derived ways to both are calls, which a reply makes often.
    #[inline(always)]
    pub fn numbered(number: u32) -> Option<(Opcode, usize)> {
        const BY_NUMBER: [Option<(Opcode, u8)>; 64] = {
            let (mut all, mut number, mut place) = ([None; 64], 0, 0);
            while number < all.len() {
                if let Some(opcode) = Opcode::from_repr(number as u32) {
                    (all[number], place) = (Some((opcode, place)), place + 1);
                }
                number += 1;
            }
            all
        };
        BY_NUMBER.get(number as usize).copied()?.map(|(opcode, place)| (opcode, place.into()))
    }
}
