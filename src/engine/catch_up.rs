//! How much of the time the server waits for this worker.
//!
//! Being busy does not tell: a worker that takes replies one by one never rests, and could still do
//! many times more in batches. What tells is how much piles up before the worker has caught up.

use crate::net::{READS_PER_TURN, ReadPlan};

/// A turn that reads this much has probably left more in the sockets.
const FULL_TURN_BYTES: u64 = 128 << 10;
/// About what the sockets at both ends hold before the server must stop sending.
const BUFFERED_BYTES: f64 = (2 << 20) as f64;
/// A worker that lost its core for this long may have done so after it polled.
const PAUSE_NS: u64 = 100_000;

/// What a worker took in.
#[derive(Clone, Copy, Debug, Default)]
pub struct Intake {
    pub replies: u64,
    pub bytes: u64,
    /// A read took all that it was allowed to, so more may wait behind it.
    was_cut_short: bool,
}

impl Intake {
    /// Counts one read.
    #[inline]
    pub fn add(&mut self, bytes: usize, plan: ReadPlan) {
        self.bytes += bytes as u64;
        self.was_cut_short |=
            plan == ReadPlan::AtMost { bytes } || plan == ReadPlan::Skip { bytes };
    }
}

/// Follows each spell from one moment at which nothing waited for the worker to the next.
#[derive(Debug, Default)]
pub struct CatchUp {
    /// A closed loop's calls in flight.
    depth: Option<usize>,
    /// As with datagrams, or with very many connections.
    reads_some_per_turn: bool,
    spell: Spell,
    was_paused: bool,
    has_calls_left: bool,
}

#[derive(Debug, Default)]
struct Spell {
    length_ns: u64,
    intake: Intake,
    counted_ns: u64,
}

impl CatchUp {
    pub fn new(depth: Option<usize>, reads_some_per_turn: bool) -> CatchUp {
        CatchUp { depth, reads_some_per_turn, ..CatchUp::default() }
    }

    /// The last batch of calls was full. An open loop shows that as lag.
    #[inline]
    pub fn left_calls(&mut self) {
        self.has_calls_left = self.depth.is_some();
    }

    /// Returns how much more time counts as spent behind. A spell counts in full once it has held
    /// all calls of a closed loop or filled the sockets, and in proportion below that.
    #[inline]
    pub fn turn(&mut self, turn_ns: u64, intake: Intake) -> u64 {
        let spell = &mut self.spell;
        spell.length_ns += turn_ns;
        spell.intake.replies += intake.replies;
        spell.intake.bytes += intake.bytes;
        let mut more_ns = 0;
        if spell.intake.bytes > 0 {
            let of_calls = self.depth.map_or(0.0, |all| spell.intake.replies as f64 / all as f64);
            let weight = of_calls.max(spell.intake.bytes as f64 / BUFFERED_BYTES).min(1.0);
            more_ns = ((spell.length_ns as f64 * weight) as u64).saturating_sub(spell.counted_ns);
            spell.counted_ns += more_ns;
        }
        let is_paused = turn_ns >= PAUSE_NS;
        let has_just_paused = !std::mem::replace(&mut self.was_paused, is_paused) && is_paused;
        let has_more = std::mem::take(&mut self.has_calls_left)
            || intake.was_cut_short
            || intake.bytes >= FULL_TURN_BYTES
            || self.reads_some_per_turn && intake.replies >= READS_PER_TURN as u64;
        if !has_more && !has_just_paused {
            *spell = Spell::default();
        }
        more_ns
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pause_counts_whether_it_came_before_the_poll_or_after() {
        let (pile, nothing) =
            (Intake { replies: 32, bytes: 3200, was_cut_short: false }, Intake::default());
        for (first, second) in [(pile, nothing), (nothing, pile)] {
            let mut catch_up = CatchUp::new(Some(64), false);
            assert_eq!(catch_up.turn(3_000_000, first) + catch_up.turn(0, second), 1_500_000);
            assert_eq!(catch_up.turn(1000, nothing), 0);
        }
    }

    #[test]
    fn datagrams_that_always_fill_the_turn_come_to_count_in_full() {
        let mut catch_up = CatchUp::new(Some(6400), true);
        let full = Intake { replies: 64, bytes: 6400, was_cut_short: false };
        assert_eq!((0..200).map(|_| catch_up.turn(1000, full)).sum::<u64>(), 200_000);
    }

    #[test]
    fn so_do_reads_that_always_take_all_that_they_may() {
        let (mut catch_up, mut full) = (CatchUp::new(None, false), Intake::default());
        full.add(64 << 10, ReadPlan::Skip { bytes: 64 << 10 });
        assert_eq!((0..200).map(|_| catch_up.turn(1000, full)).sum::<u64>(), 200_000);
    }
}
