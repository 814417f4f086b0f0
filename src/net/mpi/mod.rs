//! Messages between the ranks of one MPI launch, through the launcher's own library.

mod comm;
#[allow(unsafe_code)]
mod library;
mod search;
#[allow(unsafe_code)]
mod world;

pub use comm::Comm;
pub use library::Family;
pub use search::find_library;
pub use world::start;
