//! What the commands that offer load share: a checked plan, and the running of its steps on rigs.

mod plan;
mod step;

pub use plan::{LoadTest, print_plan};
pub use step::{OpenStep, StepRunner, campaign};
