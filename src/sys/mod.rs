//! Thin wrappers around the operating system and the processor.

pub mod cores;
#[allow(unsafe_code)]
pub mod datagrams;
#[allow(unsafe_code)]
pub mod memory;
