//! What is shown while a trial runs: on a terminal, and to Prometheus.

mod prometheus;
mod timeline;
mod view;

pub use prometheus::Metrics;
pub use timeline::Timeline;
pub use view::Live;
