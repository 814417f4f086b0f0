//! Seeded queues with a known peak, behind the same trait as the real rig.

mod cases;
mod filers;
mod rig;
mod server;

pub use cases::{Case, cases};
pub use filers::{CachedDisks, DiskArray};
pub use rig::ModelRig;
pub use server::Server;
