//! Seeded queues with a known peak, behind the same trait as the real rig.

mod cases;
mod filers;
mod rig;
mod server;
mod speed;
mod truth;

pub use cases::{Case, Kind, cases};
pub use filers::{CachedDisks, DiskArray};
pub use rig::ModelRig;
pub use server::{Cache, Queue, Server};
pub use speed::{STEP_S, Speed, Spells};
