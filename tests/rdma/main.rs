//! RPC-over-RDMA without a card. `tests/real_servers/rdma.rs` has Linux's server.

mod calls;
mod layouts;
mod refusals;
mod requester;
mod simulation;
