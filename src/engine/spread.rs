//! Which address gets a call. It follows from the calls before it and never from the server's
//! replies, so a slow address keeps its share.
//!
//! READ, WRITE, COMMIT and a truncation go to their file's home. Any other call goes to an address
//! that has had few so far.

use super::addresses::{Addresses, Place};
use super::round_robin::RoundRobin;

/// Evens calls out among some takers, in constant time for each.
#[derive(Debug)]
struct Tally {
    given_calls: Vec<u64>,
    cursor: usize,
    least_given: usize,
}

impl Tally {
    fn new(takers: usize) -> Tally {
        Tally { given_calls: vec![0; takers], cursor: 0, least_given: 0 }
    }

    /// Gives `calls` to the chosen taker, or else to one that has had few.
    #[inline]
    fn give(&mut self, chosen: Option<u16>, calls: u64) -> usize {
        let given = &mut self.given_calls;
        let taker = chosen.map(usize::from).unwrap_or_else(|| {
            self.cursor = if self.cursor + 1 == given.len() { 0 } else { self.cursor + 1 };
            if given[self.cursor] <= given[self.least_given] {
                self.least_given = self.cursor;
            }
            self.least_given
        });
        given[taker] += calls;
        taker
    }
}

#[derive(Debug)]
pub(super) struct Spread {
    /// Each export's addresses. Empty for a worker with one address.
    by_stream: Vec<(Vec<u16>, Tally)>,
    undrawn: RoundRobin,
}

impl Spread {
    pub fn none() -> Spread {
        Spread { by_stream: Vec::new(), undrawn: RoundRobin::new(&[1.0], 1, 0) }
    }

    pub fn over(addresses: &Addresses) -> Spread {
        let exports = addresses.by_stream().iter().filter(|_| addresses.count() > 1);
        Spread {
            by_stream: exports.map(|own| (own.clone(), Tally::new(own.len()))).collect(),
            undrawn: addresses.round_robin(0),
        }
    }

    /// `home` counts among the export's own addresses. Calls without one even out the others.
    #[inline]
    pub fn place(&mut self, stream: u16, home: Option<u16>, calls: u64) -> Place {
        let own = self.by_stream.get_mut(usize::from(stream));
        Place { stream, address: own.map_or(0, |(own, tally)| own[tally.give(home, calls)]) }
    }

    /// For calls that are dropped from the schedule without ever being drawn.
    pub fn place_undrawn(&mut self, calls: u64) -> Place {
        let stream = self.undrawn.stream();
        self.undrawn.advance(calls);
        self.place(stream as u16, None, calls)
    }
}
