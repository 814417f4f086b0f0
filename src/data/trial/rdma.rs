//! What RDMA's credits and buffers did to a trial.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RdmaFacts {
    /// For how long a call was held back for want of a credit, on the worker where that was longest.
    pub credit_wait_s: f64,
    /// What a connection had when one last waited there.
    pub credits: u64,
    /// The same for want of registered memory.
    pub buffer_wait_s: f64,
    /// With `ERR_CHUNK`.
    pub refused_calls: u64,
    pub registered_bytes: u64,
}

impl RdmaFacts {
    pub fn sum(one: Option<RdmaFacts>, other: Option<RdmaFacts>) -> Option<RdmaFacts> {
        let (Some(a), Some(b)) = (one, other) else { return one.or(other) };
        Some(RdmaFacts {
            buffer_wait_s: a.buffer_wait_s.max(b.buffer_wait_s),
            refused_calls: a.refused_calls + b.refused_calls,
            registered_bytes: a.registered_bytes + b.registered_bytes,
            ..if a.credit_wait_s >= b.credit_wait_s { a } else { b }
        })
    }
}
