//! Thin wrappers around the operating system and the processor.

#[allow(unsafe_code)]
pub mod allocator;
pub mod core_claims;
pub mod core_times;
pub mod cores;
#[allow(unsafe_code)]
pub mod datagrams;
pub mod limits;
pub mod links;
#[allow(unsafe_code)]
pub mod memory;
pub mod netlink;
pub mod qdisc;
pub mod routes;
#[allow(unsafe_code)]
pub mod segmentation;
#[allow(unsafe_code)]
pub mod socket_counters;
#[allow(unsafe_code)]
pub mod socket_options;
#[allow(unsafe_code)]
pub mod stdout;
#[allow(unsafe_code)]
pub mod vectors;
