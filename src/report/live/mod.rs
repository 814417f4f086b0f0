//! What is shown while a trial runs: on a terminal, and to Prometheus.

mod prometheus;
mod view;

pub use prometheus::Metrics;
pub use view::Live;
