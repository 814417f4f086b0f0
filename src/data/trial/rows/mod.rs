//! A trial's calls, split up by address, export, part of a blend or rank. All are one kind of row:
//! the rig lists them as [`RowFacts`], each interval has a `RowRecord` for them, and the result a [`Row`].

mod dimension;
mod key;
mod rank;
mod row;
mod saved;

pub use dimension::Dimension;
pub use key::{RowKey, RowName};
pub use rank::{RankFacts, RankFigures, rank_name};
pub use row::{Row, RowFacts, Rows, Trouble};
