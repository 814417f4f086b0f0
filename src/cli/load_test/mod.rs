//! What the commands that offer load share: a checked plan, and its execution on a rig.

mod execution;
mod plan;

pub use execution::{CountingRig, campaign, may_clean, open_rig, run};
pub use plan::{LoadTest, plan_of, print_plan};
