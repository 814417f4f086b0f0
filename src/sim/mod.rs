//! Virtual time and model servers.
