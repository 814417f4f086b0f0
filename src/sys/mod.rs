//! Thin wrappers around the operating system and the processor.

#[allow(unsafe_code)]
pub mod datagrams;
pub mod memory;
