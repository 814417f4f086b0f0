//! A trial's outages, of the whole server and of each address, in bounded memory.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::ops::Range;

use crate::control::outages::{Outage, OutageFinder, OutageTotals, SHORTEST_OUTAGE_NS, STALL_NS};
use crate::data::{IncidentLog, Interval, Occurrence, Op};

/// Well above two for each stretch of a trial, which is what adding them up leaves.
const MOST_TOTALS: usize = 1024;
/// An address that went out longer than this before the whole server did so on its own.
const TOGETHER_NS: u64 = 250_000_000;

const TRANSFERS: [Op; 2] = [Op::Read, Op::Write];

#[derive(Default)]
pub struct OutageLog {
    /// `None` stands for the whole server.
    finders: BTreeMap<Option<SocketAddr>, OutageFinder>,
    /// Of READs and of WRITEs, which a grace period holds up for longer than the rest.
    transfer_finders: [OutageFinder; 2],
    /// When a connection or a session was last lost.
    disrupted_ns: Option<u64>,
    /// When the latest outage of the whole server ended.
    server_returned_ns: u64,
    end_ns: u64,
    /// When the latest outage of any address began.
    address_went_out_ns: Option<u64>,
    /// Of the whole server. Each is one outage, or all of several that lie within one stretch.
    totals: Vec<(Range<u64>, OutageTotals)>,
    pub stalls: IncidentLog,
}

impl OutageLog {
    /// Takes each of the trial's intervals in turn.
    pub fn add(&mut self, interval: &Interval) {
        self.end_ns = interval.end_ns;
        let addresses = interval
            .rows
            .iter()
            .filter_map(|(key, it)| Some((Some(key.address()?), it.reply_times)));
        for (address, times) in addresses.chain([(None, interval.reply_times)]) {
            let finder = self.finders.entry(address).or_default();
            let ended = finder.push(times.into());
            let began_ns = address.and(finder.ongoing()).map(|outage| outage.start_ns);
            self.address_went_out_ns = self.address_went_out_ns.max(began_ns);
            if let Some(outage) = ended {
                self.enter(address, &outage, false);
            }
        }
        if !interval.disruptions.is_empty() {
            self.disrupted_ns = Some(interval.disruptions.last_ns);
        }
        for (at, op) in TRANSFERS.into_iter().enumerate() {
            let times = interval.arrivals_of(op.kind()).times;
            if let Some(outage) = self.transfer_finders[at].push(times.into()) {
                self.enter_transfers(op, &outage);
            }
        }
    }

    fn enter_transfers(&mut self, op: Op, outage: &Outage) {
        let is_of_restart = self.disrupted_ns.is_some_and(|ns| ns + STALL_NS >= outage.start_ns);
        if is_of_restart && outage.end_ns >= self.server_returned_ns.max(outage.start_ns) + STALL_NS
        {
            let length_ns = outage.length_ns();
            self.stalls.note(outage.start_ns, Occurrence::TransfersStalled { op, length_ns });
        }
    }

    /// Call it after the last interval.
    pub fn finish(&mut self) {
        let ongoing = self.finders.iter_mut().filter_map(|(&to, it)| Some((to, it.finish()?)));
        for (address, outage) in Vec::from_iter(ongoing) {
            self.enter(address, &outage, outage.reaches(self.end_ns));
        }
        for (at, op) in TRANSFERS.into_iter().enumerate() {
            if let Some(outage) = self.transfer_finders[at].finish() {
                self.enter_transfers(op, &outage);
            }
        }
    }

    fn enter(&mut self, address: Option<SocketAddr>, outage: &Outage, outlasted_load: bool) {
        let length_ns = outage.length_ns();
        if address.is_none() && length_ns >= SHORTEST_OUTAGE_NS {
            self.totals.push((outage.start_ns..outage.end_ns, OutageTotals::of_one(length_ns)));
            self.server_returned_ns = outage.end_ns;
        }
        let is_news = match address {
            Some(_) => self.finders.keys().flatten().count() > 1,
            // While one address is out, a mere gap in the calls to the others looks like this.
            None => self.address_went_out_ns.is_none_or(|ns| ns + TOGETHER_NS >= outage.start_ns),
        };
        if length_ns >= STALL_NS && is_news {
            let stall = Occurrence::Stall { length_ns, address, outlasted_load };
            self.stalls.note(outage.start_ns, stall);
        }
    }

    /// Adds up outages that lie within one of the trial's stretches, if there are many. A window
    /// is made of whole stretches, so its totals stay exact.
    pub fn compact<'a>(&mut self, stretches: impl Iterator<Item = &'a Interval>) {
        if self.totals.len() < MOST_TOTALS {
            return;
        }
        let starts_ns = Vec::from_iter(stretches.map(|stretch| stretch.start_ns));
        let stretch_at = |time_ns| starts_ns.partition_point(|&start_ns| start_ns <= time_ns);
        self.totals.dedup_by(|(later, more), (span, totals)| {
            let is_one_stretch = stretch_at(span.start) == stretch_at(later.end);
            if is_one_stretch {
                span.end = later.end;
                totals.add(*more);
            }
            is_one_stretch
        });
    }

    /// An outage that crosses an edge of the window counts with its part inside.
    pub fn within(&self, window: Range<u64>) -> OutageTotals {
        let mut all = OutageTotals::default();
        for (span, totals) in &self.totals {
            let inside_ns = span.end.min(window.end).saturating_sub(span.start.max(window.start));
            let is_inside = inside_ns == span.end - span.start;
            all.add(if is_inside { *totals } else { OutageTotals::of_one(inside_ns) });
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::control::trial::history::History;
    use crate::data::{ReplyTimes, TimeSpan};

    const STEP_NS: u64 = 100_000_000;

    #[test]
    fn a_soak_of_days_keeps_exact_totals_in_flat_memory_and_lists_a_stall_on_its_second_day() {
        let (mut log, mut history) = (OutageLog::default(), History::divisible(160));
        let (steps, stall) = (1_000_000, 900_050..900_058);
        for step in 0..steps {
            let (start_ns, end_ns) = (step * STEP_NS, (step + 1) * STEP_NS);
            let all = TimeSpan { first_ns: start_ns, last_ns: end_ns };
            let is_out = step % 100 < 2 || stall.contains(&step);
            let succeeded = if is_out { TimeSpan::default() } else { all };
            let reply_times = ReplyTimes { succeeded, awaited: all };
            let interval = Interval { start_ns, end_ns, reply_times, ..Interval::default() };
            log.add(&interval);
            history.push(interval);
            log.compact(history.stretches().iter());
            assert!(log.totals.len() < MOST_TOTALS);
        }
        log.finish();
        let stalls = Vec::from_iter(log.stalls.list().iter().map(|it| (it.at_s, it.length_s)));
        assert_eq!(stalls, [(90_005.0, 0.8)]);
        let from_ns = history.stretches()[40].start_ns;
        let brief = (from_ns / STEP_NS..steps).filter(|step| step % 100 < 2).count() as u64;
        assert_eq!(log.within(from_ns..steps * STEP_NS).length_ns, (brief + 8) * STEP_NS);
    }
}
