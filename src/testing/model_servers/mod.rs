//! Seeded queues with a known peak, behind the same trait as the real rig.

mod cases;
mod composed;
mod filers;
mod limiter;
mod rig;
mod server;
mod speed;
mod truth;

pub use cases::{Case, Kind, cases};
pub use composed::{Composed, Family};
pub use filers::{CachedDisks, DiskArray};
pub use limiter::Limit;
pub use rig::ModelRig;
pub use server::{Cache, Flushes, Queue, Server};
pub use speed::{STEP_S, Speed, Spells};
