//! Virtual time and model servers.

#[cfg(feature = "internals")]
pub mod model;
#[cfg(feature = "internals")]
pub mod wire;
