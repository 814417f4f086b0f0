//! Finds outages: the times in which calls were waiting or failing, and the server served none.
//!
//! A trial's stalls, the verdict on a closed loop and the pauses of a search all come from here.
//!
//! An outage begins at the last success, or when the first unanswered call was due if that is
//! later. Only a success ends it, so a restart and the grace period after it are one outage, and a
//! server that slows to a trickle has none. Time in which no call was due, or the worker was off
//! its core, begins no outage, but one goes on through up to 0.5 s of that.

use std::ops::Range;

use crate::data::{ReplyTimes, TimeSpan};

/// A shorter gap between replies is ordinary jitter.
pub const SHORTEST_OUTAGE_NS: u64 = 150_000_000;
/// From this length on, an outage is listed among a trial's incidents.
pub const STALL_NS: u64 = 500_000_000;
/// An outage goes on through a time in which nothing was awaited, or no worker was watching, if
/// that time is no longer than the outage has been so far, taken within these bounds.
const UNWATCHED_NS: Range<u64> = 100_000_000..500_000_000;
/// Where only the numbers of replies are known, a reading below this share of the usual number
/// counts as one without any.
const TRICKLE_SHARE: f64 = 0.2;

/// One step of a series of replies.
#[derive(Clone, Copy, Debug, Default)]
pub struct Reading {
    /// When the server was first and last seen to serve. `None`: it was not.
    served_ns: Option<(u64, u64)>,
    awaited: TimeSpan,
    /// How long the server would usually take for the few replies that do not count as service.
    trickle_ns: u64,
}

impl From<ReplyTimes> for Reading {
    fn from(ReplyTimes { succeeded, awaited }: ReplyTimes) -> Reading {
        let served_ns = (!succeeded.is_empty()).then_some((succeeded.first_ns, succeeded.last_ns));
        Reading { served_ns, awaited, trickle_ns: 0 }
    }
}

impl Reading {
    /// For a step in which calls were always waiting, and of which only the rate is known. The
    /// replies that are missing are put down to an outage next to it, if there is one.
    fn estimated(step: Range<u64>, rate: f64, usual_rate: f64) -> Reading {
        let awaited = TimeSpan { first_ns: step.start, last_ns: step.end };
        let step_ns = step.end - step.start;
        let serving_ns = (step_ns as f64 * (rate / usual_rate).min(1.0)).round() as u64;
        if rate < usual_rate * TRICKLE_SHARE {
            return Reading { served_ns: None, awaited, trickle_ns: serving_ns };
        }
        let served_ns = Some((step.end - serving_ns, step.start + serving_ns));
        Reading { served_ns, awaited, trickle_ns: 0 }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outage {
    pub start_ns: u64,
    pub end_ns: u64,
    /// The readings without service, counted from the first that the finder got. The outage
    /// begins and ends inside those on either side.
    pub readings: Range<usize>,
    trickle_ns: u64,
}

impl Outage {
    pub fn length_ns(&self) -> u64 {
        (self.end_ns - self.start_ns).saturating_sub(self.trickle_ns)
    }

    /// Whether it was still going on at `time_ns`, for all that anyone saw.
    pub fn reaches(&self, time_ns: u64) -> bool {
        time_ns <= self.end_ns + self.length_ns().clamp(UNWATCHED_NS.start, UNWATCHED_NS.end)
    }
}

/// Several outages, added up.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct OutageTotals {
    pub length_ns: u64,
    /// How long a steady load of one call in each nanosecond would have waited for their ends.
    waiting_ns2: f64,
}

impl OutageTotals {
    pub fn of_one(length_ns: u64) -> OutageTotals {
        OutageTotals { length_ns, waiting_ns2: (length_ns as f64).powi(2) / 2.0 }
    }

    pub fn add(&mut self, other: OutageTotals) {
        self.length_ns += other.length_ns;
        self.waiting_ns2 += other.waiting_ns2;
    }

    /// What they alone would add to the mean latency of a steady load of this length.
    pub fn mean_wait_ns(&self, window_ns: f64) -> f64 {
        self.waiting_ns2 / window_ns
    }
}

/// Takes a series reading by reading, and keeps only the outage that is going on.
#[derive(Debug, Default)]
pub struct OutageFinder {
    readings: usize,
    last_served_ns: u64,
    ongoing: Option<Outage>,
}

impl OutageFinder {
    /// Returns the outage that this reading shows to be over.
    pub fn push(&mut self, Reading { served_ns, awaited, trickle_ns }: Reading) -> Option<Outage> {
        let index = self.readings;
        self.readings += 1;
        let goes_on = !awaited.is_empty()
            && self.ongoing.as_ref().is_some_and(|it| it.reaches(awaited.first_ns));
        if let Some(outage) = self.ongoing.as_mut().filter(|_| goes_on) {
            let until_ns = served_ns.map_or(u64::MAX, |(first_ns, _)| first_ns);
            if awaited.first_ns <= until_ns {
                outage.end_ns = outage.end_ns.max(awaited.last_ns.min(until_ns));
            }
        }
        let is_over = served_ns.is_some() || !(goes_on || awaited.is_empty());
        let ended = if is_over { self.finish() } else { None };
        if let Some((_, last_ns)) = served_ns {
            self.last_served_ns = last_ns;
        }
        let start_ns = awaited.first_ns.max(self.last_served_ns);
        if start_ns <= awaited.last_ns {
            let outage = self.ongoing.get_or_insert(Outage {
                start_ns,
                end_ns: awaited.last_ns,
                readings: 0..0,
                trickle_ns: 0,
            });
            if served_ns.is_none() {
                let first = if outage.readings.is_empty() { index } else { outage.readings.start };
                outage.readings = first..index + 1;
                outage.trickle_ns += trickle_ns;
            }
        }
        ended
    }

    /// A wait is no outage until it has left a reading without service.
    pub fn ongoing(&self) -> Option<&Outage> {
        self.ongoing.as_ref().filter(|outage| !outage.readings.is_empty())
    }

    /// Ends the outage that is going on.
    pub fn finish(&mut self) -> Option<Outage> {
        let outage = self.ongoing().cloned();
        self.ongoing = None;
        outage
    }
}

/// The outages in a series of rates, such as a search saves, of a server that always had calls
/// waiting. A rate that is not known shows none.
pub fn outages_in_rates(
    rates: impl Iterator<Item = Option<f64>>,
    step_s: f64,
    usual_rate: f64,
) -> Vec<Outage> {
    let (mut finder, step_ns) = (OutageFinder::default(), (step_s * 1e9).round() as u64);
    // Also on a server that is out for most of the time, a step without replies is an outage.
    let usual_rate = usual_rate.max(f64::MIN_POSITIVE);
    let mut outages = Vec::from_iter(rates.zip(0u64..).filter_map(|(rate, at)| {
        let step = at.saturating_mul(step_ns)..(at + 1).saturating_mul(step_ns);
        finder.push(Reading::estimated(step, rate.unwrap_or(usual_rate), usual_rate))
    }));
    outages.extend(finder.finish());
    outages
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: u64 = 1_000_000;
    const NONE: (u64, u64) = (1, 0);

    type Span = (u64, u64);

    /// Takes each reading's successes and waits, and gives the outages, all in milliseconds.
    fn found(readings: &[(Span, Span)]) -> Vec<Span> {
        let span = |(first, last)| TimeSpan { first_ns: first * MS, last_ns: last * MS };
        let mut finder = OutageFinder::default();
        let mut outages = Vec::from_iter(readings.iter().filter_map(|&(succeeded, awaited)| {
            finder.push(ReplyTimes { succeeded: span(succeeded), awaited: span(awaited) }.into())
        }));
        outages.extend(finder.finish());
        outages.iter().map(|it| (it.start_ns / MS, it.end_ns / MS)).collect()
    }

    #[test]
    fn an_outage_runs_from_the_last_success_or_the_first_wait_to_the_next_success() {
        let rest = [(NONE, (20, 199)), ((230, 299), (20, 260))];
        assert_eq!(found(&[&[((0, 40), (20, 99))], &rest[..]].concat()), [(40, 230)]);
        assert_eq!(found(&[&[((0, 10), (20, 99))], &rest[..]].concat()), [(20, 230)]);
    }

    #[test]
    fn silence_with_nothing_awaited_is_no_outage_and_ends_one() {
        assert_eq!(found(&[((0, 40), NONE), (NONE, NONE), (NONE, NONE), ((350, 360), NONE)]), []);
        let apart = [(NONE, (0, 99)), (NONE, (0, 190)), (NONE, NONE), (NONE, (900, 901))];
        assert_eq!(found(&apart), [(0, 190), (900, 901)]);
        assert_eq!(found(&[(NONE, (0, 99)), (NONE, NONE), ((290, 299), NONE)]), [(0, 99)]);
    }

    #[test]
    fn a_brief_absence_does_not_split_a_long_outage() {
        let readings = [(NONE, (0, 399)), (NONE, NONE), (NONE, (650, 699)), ((720, 799), NONE)];
        assert_eq!(found(&readings), [(0, 699)]);
    }

    #[test]
    fn rates_give_an_outage_the_length_of_the_replies_that_are_missing() {
        let rates = [100.0, 60.0, 0.0, 10.0, 70.0, 100.0, 30.0, 30.0, 100.0];
        let [outage] = &outages_in_rates(rates.map(Some).into_iter(), 0.1, 100.0)[..] else {
            panic!("not one outage");
        };
        assert_eq!((outage.readings.clone(), outage.length_ns()), (2..4, 260 * MS));
    }
}
