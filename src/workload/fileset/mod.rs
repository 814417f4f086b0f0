//! The files, directories and symlinks that a load acts on.

mod catalogue;
mod dir_key;
mod existing;
mod found_names;
mod layout;
mod name;
mod objects;
mod partition;
mod popularity;
mod root;
mod set_name;
mod shelves;
mod uncommitted;

pub use catalogue::{Catalogue, Dir, Kind, Spare, Spares};
pub use existing::{Found, FoundTree};
pub use found_names::FoundNames;
pub use layout::{Layout, Scale};
pub use name::{Entry, Name, NameText};
pub use objects::{Handle, MAX_HANDLE_BYTES, Object, Objects, ObjectsMut, SizeTrust, State};
pub use partition::{Partition, PartitionChanges};
pub use popularity::{Candidate, Picker};
pub use root::SetRoot;
pub use set_name::{SetIdentity, part_name, set_name};
pub use shelves::is_shelf_number;
pub use uncommitted::{Uncommitted, Verifiers, Writes};
