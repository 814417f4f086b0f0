//! Equipment for the tests and benchmarks. None of it is in the product's binary.

mod dice;
pub mod faulty_server;
pub mod model_servers;
pub mod rdma;
pub mod simulation;
