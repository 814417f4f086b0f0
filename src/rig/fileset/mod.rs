//! Keeps wbgen's folder on the export: locks it, and builds or removes the file set in it.

pub mod capacity;
pub mod claim;
pub mod clean;
mod crew;
pub mod existing;
pub mod folder;
pub mod lock;
pub mod metadata;
pub mod populate;
pub mod probe;
mod provisioner;
pub mod read_back;
