//! Each target has `seeds`, and a `check` that must pass for any input. `.fuzz/` includes this.

pub mod calls;
pub mod counters;
pub mod frames;
mod inputs;
pub mod journals;
pub mod layouts;
pub mod plans;
pub mod rdma;
pub mod records;
pub mod replies;
pub mod results;
pub mod tls;
pub mod workloads;
