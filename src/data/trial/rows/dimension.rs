//! The ways in which a trial's calls are split into rows.

use serde::{Deserialize, Serialize};

/// In the order of the reports. Its name is also its CSV column and its Prometheus label.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::Display,
    strum::VariantArray,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Dimension {
    /// Of a blend.
    Part,
    Address,
    Export,
    Rank,
    /// Of pNFS. Its calls are pieces of the mix's, so its rows do not add up to the trial.
    DataServer,
}

/// All that differs between the dimensions, apart from the columns of their tables.
pub struct Traits {
    /// The key of its rows in a saved trial, and their name in a sentence.
    pub plural: &'static str,
    /// The key of a row's name.
    pub name_key: &'static str,
    /// Goes before a row's name in a sentence, where the name alone would not say what it is.
    pub name_prefix: &'static str,
    /// Where to look if a row stands out.
    pub suspect: &'static str,
    /// Whether all rows get the same kind of calls, so that their latencies should be alike.
    pub has_like_loads: bool,
}

impl Dimension {
    pub const ALL: &[Dimension] = <Dimension as strum::VariantArray>::VARIANTS;

    pub const fn traits(self) -> Traits {
        match self {
            Dimension::Part => Traits {
                plural: "parts",
                name_key: "name",
                name_prefix: "the part ",
                suspect: "that part's operations and files",
                has_like_loads: false,
            },
            Dimension::Address => Traits {
                plural: "addresses",
                name_key: "address",
                name_prefix: "",
                suspect: "that node and the path to it",
                has_like_loads: true,
            },
            Dimension::Export => Traits {
                plural: "exports",
                name_key: "target",
                name_prefix: "",
                suspect: "that volume and the node that holds it",
                has_like_loads: true,
            },
            Dimension::DataServer => Traits {
                plural: "data_servers",
                name_key: "address",
                name_prefix: "the data server ",
                suspect: "that server and the path to it",
                has_like_loads: true,
            },
            Dimension::Rank => Traits {
                plural: "ranks",
                name_key: "rank",
                name_prefix: "",
                suspect: "that host, its link and the addresses that it loads",
                has_like_loads: true,
            },
        }
    }
}
