//! Limits that a filer puts on a tenant's rate.

use std::collections::VecDeque;

use crate::engine::pause_ns;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Limit {
    /// So many calls in each window. The rest wait for the next, or are told to try later.
    Quota { per_s: f64, window_s: f64, refuses_excess: bool },
    /// It holds the tokens of `burst_s`.
    Bucket { per_s: f64, burst_s: f64 },
}

impl Limit {
    pub fn per_s(self) -> f64 {
        let (Limit::Quota { per_s, .. } | Limit::Bucket { per_s, .. }) = self;
        per_s
    }
}

/// How much of a limit is used up.
#[derive(Default)]
pub struct Limiter {
    /// The calls of each window from `first_window` on.
    calls: VecDeque<f64>,
    first_window: usize,
    /// When the bucket will be full again.
    full_at_s: f64,
}

impl Limiter {
    /// As after a long overload.
    pub fn use_up(&mut self, limit: Limit) {
        if let Limit::Bucket { burst_s, .. } = limit {
            self.full_at_s = burst_s;
        }
    }

    /// When a call that comes at `time_s` gets through. `None`: not by `deadline_s`.
    pub fn pass(&mut self, limit: Limit, time_s: f64, deadline_s: f64) -> Option<f64> {
        match limit {
            Limit::Bucket { per_s, burst_s } => {
                let pass_s =
                    Some(time_s.max(self.full_at_s - burst_s)).filter(|&it| it <= deadline_s)?;
                self.full_at_s = self.full_at_s.max(pass_s) + 1.0 / per_s;
                Some(pass_s)
            }
            Limit::Quota { per_s, window_s, refuses_excess } => {
                let window_at = |time_s: f64| (time_s / window_s) as usize;
                let stale = window_at(time_s).saturating_sub(self.first_window + 1);
                self.calls.drain(..stale.min(self.calls.len()));
                self.first_window += stale;
                let mut attempt = (time_s, 0);
                while attempt.0 <= deadline_s {
                    let at = window_at(attempt.0).saturating_sub(self.first_window);
                    self.calls.resize(self.calls.len().max(at + 1), 0.0);
                    if self.calls[at] < per_s * window_s {
                        self.calls[at] += 1.0;
                        return Some(attempt.0);
                    }
                    attempt = match refuses_excess {
                        true => (attempt.0 + pause_ns(attempt.1) as f64 / 1e9, attempt.1 + 1),
                        false => ((self.first_window + at + 1) as f64 * window_s + 1e-9, 0),
                    };
                }
                None
            }
        }
    }
}
