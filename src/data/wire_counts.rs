//! All that a command has put on the wire, set-up and retries included.

use super::{PerOp, PerOpcode};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct WireCounts {
    pub calls: PerOp<u64>,
    /// Inside the COMPOUNDs of version 4, as far as their replies show that the server ran them.
    pub operations: PerOpcode<u64>,
}

impl WireCounts {
    pub fn values(&self) -> impl Iterator<Item = u64> {
        self.calls.into_values().chain(self.operations.into_values())
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut u64> {
        self.calls.values_mut().chain(self.operations.values_mut())
    }

    pub fn since(mut self, earlier: &WireCounts) -> WireCounts {
        self.values_mut().zip(earlier.values()).for_each(|(n, was)| *n = n.saturating_sub(was));
        self
    }
}

impl std::ops::Add for WireCounts {
    type Output = WireCounts;

    fn add(mut self, other: WireCounts) -> WireCounts {
        self.values_mut().zip(other.values()).for_each(|(ours, theirs)| *ours += theirs);
        self
    }
}

impl std::iter::Sum for WireCounts {
    fn sum<I: Iterator<Item = WireCounts>>(all: I) -> WireCounts {
        all.fold(WireCounts::default(), std::ops::Add::add)
    }
}
