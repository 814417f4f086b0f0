//! A workload's parameters, and the text that they are read from and written to.

mod blend;
mod distribution;
mod distribution_text;
mod growth;
mod import;
mod limits;
mod notation;
mod overrides;
mod parameters;
mod presets;
mod toml_file;
mod warnings;
mod web_proxy;
mod workload;

pub use distribution::{Count, Dist, Popularity};
pub use growth::Growth;
pub use import::{FSTRESS_FILES, Imported, Input, MAX_INPUT_BYTES, Text};
pub use notation::parse_share;
pub use workload::{DataShape, FileOrder, Pattern, Popularities, Transfers, Tree, Workload};
