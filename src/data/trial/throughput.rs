//! The replies of a measured window, reading by reading.

use serde::{Deserialize, Serialize};

/// While a closed loop saturates a server, each reading is one of its capacity.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Throughput {
    pub step_s: f64,
    /// Successful replies in each step. `None`: the client lost its cores, so the step says
    /// nothing about the server.
    pub replies: Vec<Option<u64>>,
}

impl Throughput {
    /// Each step's start in the window and its calls per second, where they are known.
    pub fn rates(&self) -> impl Iterator<Item = (f64, f64)> {
        let steps = self.replies.iter().enumerate();
        steps.filter_map(|(n, &replies)| {
            Some((n as f64 * self.step_s, replies? as f64 / self.step_s))
        })
    }

    pub fn length_s(&self) -> f64 {
        self.replies.len() as f64 * self.step_s
    }
}
