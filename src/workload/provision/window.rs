//! How much of a task one worker may have in flight.
//!
//! A distant or wide server needs many calls at once, and on a slow one as many would time out.
//! So the window opens while replies are quick, and closes when they are not.

use std::ops::RangeInclusive;

use crate::data::Transport;

const QUICK_NS: u64 = 200_000_000;
const SLOW_NS: u64 = 1_000_000_000;

#[derive(Clone, Debug)]
struct Allowance {
    used: u32,
    limit: u32,
    range: RangeInclusive<u32>,
}

impl Allowance {
    fn new(least: u32, first: u32, most: u32) -> Allowance {
        Allowance { used: 0, limit: first.max(least), range: least..=most.max(first).max(least) }
    }

    fn give_back(&mut self, amount: u32, waited_ns: u64) {
        self.used -= amount;
        let limit = match waited_ns {
            ..QUICK_NS => self.limit + amount,
            QUICK_NS..SLOW_NS => self.limit,
            SLOW_NS.. => self.limit.saturating_sub(amount),
        };
        self.limit = limit.clamp(*self.range.start(), *self.range.end());
    }
}

#[derive(Clone, Debug)]
pub struct Window {
    calls: Allowance,
    data_bytes: Allowance,
}

impl Window {
    /// For one of `workers`.
    pub fn new(transport: Transport, workers: usize) -> Window {
        let share = |of_all: u32| of_all / workers as u32;
        if !transport.is_reliable() {
            // Without flow control, more than a server's socket buffer holds would only be lost.
            let (calls, data_bytes) = (Allowance::new(16, 0, 0), Allowance::new(32 << 10, 0, 0));
            return Window { calls, data_bytes };
        }
        Window {
            calls: Allowance::new(8, share(256), share(4096)),
            data_bytes: Allowance::new(1 << 20, share(32 << 20), share(128 << 20)),
        }
    }

    pub fn most_calls(&self) -> u32 {
        *self.calls.range.end()
    }

    pub(super) fn has_room(&self) -> bool {
        [&self.calls, &self.data_bytes].iter().all(|allowance| allowance.used < allowance.limit)
    }

    pub(super) fn take(&mut self, data_bytes: u32) {
        self.calls.used += 1;
        self.data_bytes.used += data_bytes;
    }

    pub(super) fn give_back(&mut self, data_bytes: u32, waited_ns: u64) {
        self.calls.give_back(1, waited_ns);
        self.data_bytes.give_back(data_bytes, waited_ns);
    }
}
