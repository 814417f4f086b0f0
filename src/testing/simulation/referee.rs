//! Holds the report of a trial that is `ok` against the server's own books.
//!
//! It shares no code and no constant with the verdict. Its limits are looser than the verdict's, by
//! what the edges of a window and chance can explain.
//!
//! One allowance is wide. Where a slow server meets a client that is away, and the report warns of
//! lag, the latency may exceed the server's own by the length of one absence.

use std::collections::BTreeMap;

use super::books::{Answer, Exchange};
use super::{BentTrial, farm_audit};
use crate::data::{Arrival, FindingKind, IncidentKind, Op, Pace, Verdict};

/// How the report differs from the books. One that is not `ok` claims nothing.
pub fn objections(trial: &BentTrial) -> Vec<String> {
    let end_ns = (trial.result.duration_s * 1e9) as u64;
    // The final COMMITs come after the window, and so do the last attempts of some calls.
    let is_of_mix = |it: &&Exchange| {
        trial.workload.ops[it.op] > 0.0 && (it.sent_ns < end_ns || it.op != Op::Commit)
    };
    let calls = trial.books.exchanges.iter().filter(is_of_mix).collect();
    let mut referee = Referee { trial, calls, end_ns, objections: Vec::new() };
    if trial.result.verdict == Verdict::Ok {
        referee.rate();
        referee.stretches();
        referee.successes();
        referee.mix();
        referee.data();
        referee.sizes();
        referee.latency();
        referee.reach();
        referee.layouts();
        referee.circumstances();
    }
    [farm_audit::objections(trial, &referee.calls), referee.objections].concat()
}

struct Referee<'a> {
    trial: &'a BentTrial,
    calls: Vec<&'a Exchange>,
    end_ns: u64,
    objections: Vec<String>,
}

fn is_put_off(call: &Exchange) -> bool {
    matches!(call.answer, Some((Answer::TryLater, _)))
}

impl<'a> Referee<'a> {
    fn require(&mut self, holds: bool, what: &str, reported: f64, booked: f64) {
        if !holds {
            self.objections.push(format!("{what}: the report has {reported}, the books {booked}"));
        }
    }

    fn require_near(&mut self, what: &str, reported: f64, booked: f64, share: f64, slack: f64) {
        self.require((reported - booked).abs() <= booked * share + slack, what, reported, booked);
    }

    fn says(&self, is_it: impl Fn(&FindingKind) -> bool) -> bool {
        self.trial.result.findings.iter().any(|finding| is_it(&finding.kind))
    }

    fn has_restarted(&self) -> bool {
        self.trial.bends.contains(&super::Bend::Restart)
    }

    fn successful(&self) -> impl Iterator<Item = &'a Exchange> {
        self.calls.iter().copied().filter(|call| call.moved_bytes().is_some())
    }

    fn rate(&mut self) {
        let (result, client) = (&self.trial.result, &self.trial.client);
        let by = |time_ns| {
            self.successful().filter(|it| it.answer.is_some_and(|it| it.1 < time_ns)).count() as f64
        };
        // A client that is away as the window ends has not seen the last replies.
        let (least, most) = (by(self.end_ns - client.paused_ns.end), by(self.end_ns));
        let reported = result.achieved_rate * result.duration_s;
        let is_booked = (least * 0.99 - 3.0..=most + 0.5).contains(&reported);
        self.require(is_booked, "replies in the window", reported, most);
        if let Some(offered) = self.trial.pace.rate().map(|it| it.per_s() * result.duration_s) {
            let answered = self.successful().count() as f64;
            let by_chance = 5.0 * offered.sqrt();
            self.require(
                answered >= offered * 0.97 - by_chance,
                "the offered calls",
                offered,
                answered,
            );
        }
    }

    fn stretches(&mut self) {
        let trial = self.trial;
        let planned = trial.pace.profile().map_or(0, |it| it.stretches().len());
        self.require_near(
            "stretches",
            trial.result.stretches.len() as f64,
            planned as f64,
            0.0,
            0.0,
        );
        for row in &trial.result.stretches {
            let integral = (row.from_rate + row.to_rate) / 2.0 * row.length_s;
            self.require_near("a stretch's calls", row.counts.scheduled as f64, integral, 0.0, 1.0);
            let is_inside =
                |ns: u64| (row.start_s..row.start_s + row.length_s).contains(&(ns as f64 / 1e9));
            let replies =
                self.successful().filter(|it| it.answer.is_some_and(|it| is_inside(it.1))).count();
            // A client that is away as a stretch ends counts some of its replies in the next.
            let unseen =
                row.from_rate.max(row.to_rate) * 3.0 * trial.client.paused_ns.end as f64 / 1e9;
            let reported = row.achieved_rate * row.length_s;
            self.require_near("a stretch's replies", reported, replies as f64, 0.02, 3.0 + unseen);
        }
    }

    fn successes(&mut self) {
        let paths: BTreeMap<&[u8], &str> =
            self.trial.built.iter().map(|it| (&it.handle[..], &*it.path)).collect();
        let mut groups = BTreeMap::<String, (f64, f64)>::new();
        for call in self.calls.iter().filter(|call| !is_put_off(call)) {
            // A call that a restart cut off is sent again, perhaps on another wire.
            if call.answer.is_none() && self.has_restarted() {
                continue;
            }
            // So is a piece that a data server has failed, under a new layout.
            let is_repeat = |later: &Exchange| {
                let extent = |it: &Exchange| it.extent.map(|it| (it.offset, it.bytes));
                (later.op, &later.handle, extent(later)) == (call.op, &call.handle, extent(call))
                    && later.sent_ns > call.sent_ns
            };
            if call.is_at_data_server()
                && call.moved_bytes().is_none()
                && self.successful().any(is_repeat)
            {
                continue;
            }
            let set = paths.get(&call.handle[..]).and_then(|path| path.split('/').next());
            let names = [
                Some("all".into()),
                Some(call.op.to_string()),
                Some(format!("address {}", call.address)),
                set.filter(|_| self.trial.workload.is_blend())
                    .map(|set| format!("the files of {set}")),
            ];
            for name in names.into_iter().flatten() {
                let (calls, bad) = groups.entry(name).or_default();
                (*calls, *bad) = (*calls + 1.0, *bad + f64::from(call.moved_bytes().is_none()));
            }
        }
        for (name, (calls, bad)) in groups {
            let is_op = Op::MIXABLE.iter().any(|op| op.to_string() == name);
            let most = if name == "all" {
                calls * 0.021
            } else {
                5.0 + calls * if is_op { 0.25 } else { 0.04 }
            };
            self.require(
                bad <= most && bad < calls,
                &format!("failures of {name}"),
                0.0,
                bad / calls,
            );
        }
    }

    fn mix(&mut self) {
        let calls = self.successful().count() as f64;
        for (op, &asked) in self.trial.workload.ops.iter().filter(|(_, share)| **share > 0.0) {
            let own = self.successful().filter(|call| call.op == op).count() as f64;
            // One that was put off may succeed after the window, among the final COMMITs.
            let put_off = self.calls.iter().filter(|it| it.op == Op::Commit && is_put_off(it));
            // One that shows a new verifier has not saved its writes, and so has failed.
            let counts = self.trial.result.ops.get(&op).map(|it| it.counts).unwrap_or_default();
            let in_vain = if self.has_restarted() { counts.failed as f64 } else { 0.0 };
            let slack = 3.0 + if op == Op::Commit { put_off.count() as f64 + in_vain } else { 0.0 };
            // A layout's return commits too, outside the mix.
            let own = own
                - self
                    .trial
                    .result
                    .added
                    .get(&op)
                    .filter(|_| op == Op::Commit)
                    .map_or(0, |it| it.counts.ok) as f64;
            self.require_near(&format!("successful {op}s"), counts.ok as f64, own, 0.02, slack);
            self.require_near(
                &format!("the share of {op}"),
                asked,
                own / calls,
                0.0,
                0.02 + 2.0 / calls.sqrt(),
            );
        }
    }

    fn data(&mut self) {
        let built_bytes: BTreeMap<&[u8], u64> =
            self.trial.built.iter().map(|it| (&it.handle[..], it.size_bytes)).collect();
        for op in [Op::Read, Op::Write] {
            let (mut moved, mut due, mut left_unstable) = (0.0, 0.0, 0.0);
            for call in self.successful().filter(|call| call.op == op) {
                let Some((extent, (answer, _))) = call.extent.zip(call.answer) else { continue };
                let file_bytes =
                    built_bytes.get(&call.handle[..]).map_or(0, |&it| it).max(extent.file_bytes);
                let there = if op == Op::Read {
                    file_bytes.saturating_sub(extent.offset)
                } else {
                    u64::MAX
                };
                moved += f64::from(call.moved_bytes().unwrap_or(0));
                due += there.min(extent.bytes.into()) as f64;
                left_unstable += f64::from(
                    extent.is_stable && matches!(answer, Answer::Done { is_stable: false, .. }),
                );
            }
            let reported = self.trial.result.ops.get(&op).map_or(0, |it| it.bytes) as f64;
            self.require_near(&format!("bytes of {op}"), reported, moved, 0.02, 25_000.0);
            let is_said = self.says(|kind| matches!(kind, FindingKind::SomeShortTransfers { .. }));
            let most_short = if is_said { 0.1 } else { 0.02 };
            self.require(moved >= due * (1.0 - most_short), &format!("whole {op}s"), due, moved);
            self.require(left_unstable == 0.0, "WRITEs left unstable", 0.0, left_unstable);
        }
    }

    /// Transfers go whole, or in even calls whose size the report gives.
    fn sizes(&mut self) {
        let asked =
            self.trial.workload.parts().map(|(part, _)| part.read.bytes.max()).fold(0.0, f64::max);
        for op in [Op::Read, Op::Write] {
            let extents =
                self.calls.iter().filter(|call| call.op == op).filter_map(|call| call.extent);
            let sizes = Vec::from_iter(extents.map(|extent| f64::from(extent.bytes)));
            let is_split = |it: &&crate::data::Finding| {
                it.kind == FindingKind::TransfersSplit && it.subject.as_deref() == Some(op.name())
            };
            let split = self.trial.result.findings.iter().find(is_split);
            let stated = split.and_then(|finding| finding.value).unwrap_or(asked);
            // Only the end of a file makes a smaller one.
            let usual =
                sizes.iter().filter(|&&bytes| bytes > stated * 0.6 && bytes < stated * 1.4).count();
            let holds = sizes.len() < 20 || usual * 4 >= sizes.len() * 3;
            self.require(
                holds,
                &format!("{op}s of about {stated} bytes"),
                sizes.len() as f64,
                usual as f64,
            );
        }
    }

    fn latency(&mut self) {
        let waits_us =
            self.successful().filter_map(|it| Some((it.answer?.1 - it.sent_ns) as f64 / 1e3));
        let calls = self.successful().count() as f64;
        let mut booked_us = waits_us.sum::<f64>() / calls;
        // The books see no wait before a call is sent. But an even schedule says when all were due.
        if let Pace::Open { rate, arrival: Arrival::Uniform } = self.trial.pace
            && calls == (rate.per_s() * self.trial.result.duration_s).ceil()
        {
            let answers_us = self.successful().filter_map(|it| Some(it.answer?.1 as f64 / 1e3));
            booked_us = answers_us.sum::<f64>() / calls - (calls - 1.0) / 2.0 / rate.per_s() * 1e6;
        }
        let (reported_us, limit_us) =
            (self.trial.result.all.latency_us.mean, self.trial.plan.max_latency_s * 1e6);
        self.require(reported_us >= booked_us * 0.95, "the mean latency", reported_us, booked_us);
        self.require(booked_us <= limit_us * 1.05, "the limit on latency", limit_us, booked_us);
        if let Some(true_us) = self.trial.undisturbed_mean_us {
            let is_said = self.says(|kind| matches!(kind, FindingKind::NotableLag { .. }));
            // Late calls leave in a heap, which a slow server works off within one more absence.
            let has_heaps = is_said && self.trial.bends.contains(&super::Bend::SlowServer);
            let heap_us =
                if has_heaps { self.trial.client.paused_ns.end as f64 / 1e3 } else { 0.0 };
            let most_us = true_us * if is_said { 2.5 } else { 1.6 } + 20.0 + heap_us;
            self.require(reported_us <= most_us, "the server's own latency", reported_us, true_us);
        }
    }

    /// The books know a file by its handle, which a LOOKUP lacks and a new file changes.
    fn reach(&mut self) {
        if self.trial.workload.ops[Op::Lookup] > 0.0 {
            return;
        }
        let mut by_file = BTreeMap::<&[u8], u64>::new();
        for call in self.calls.iter().filter(|call| !is_put_off(call)) {
            *by_file.entry(&call.handle).or_default() += 1;
        }
        let mut counts = Vec::from_iter(by_file.into_values());
        counts.sort_unstable_by(|a, b| b.cmp(a));
        let (all, mut so_far) = (counts.iter().sum::<u64>(), 0);
        let lacking = counts.iter().take_while(|&&calls| {
            so_far += calls;
            so_far * 10 < all * 9
        });
        let (booked, hot) = (lacking.count() as f64 + 1.0, self.trial.result.hot_files);
        self.require_near("hot files", hot.map_or(0.0, |it| it.files as f64), booked, 0.05, 1.0);
    }

    fn layouts(&mut self) {
        let bytes = |is_direct: bool| {
            let own = self.successful().filter(|it| it.is_at_data_server() == is_direct);
            own.filter_map(Exchange::moved_bytes).map(f64::from).sum::<f64>()
        };
        let (direct, indirect, result) = (bytes(true), bytes(false), &self.trial.result);
        let reported = result.all.counts.direct_bytes as f64;
        self.require_near("bytes at data servers", reported, direct, 0.02, 25_000.0);
        if result.protocol.as_ref().is_some_and(|it| it.pnfs) {
            let is_said = self.says(|kind| matches!(kind, FindingKind::SomeLayoutsUnused));
            let most = (direct + indirect) * if is_said { 0.52 } else { 0.02 } + 25_000.0;
            self.require(indirect <= most, "bytes through the metadata server", most, indirect);
        }
    }

    fn circumstances(&mut self) {
        let result = &self.trial.result;
        let minor_version = result.protocol.as_ref().map(|it| it.nfs_version.minor());
        let mounted = self.calls.iter().filter(|it| !it.is_at_data_server());
        let others = mounted.filter(|it| Some(it.minor_version) != minor_version).count();
        self.require(others == 0, "calls of another version", 0.0, others as f64);

        let has_restarted = self.has_restarted();
        let restarts =
            result.incidents.iter().filter(|it| it.kind == IncidentKind::ServerRestarted).count();
        self.require(
            restarts <= usize::from(has_restarted),
            "restarts",
            restarts as f64,
            has_restarted.into(),
        );

        let has_lost_connections = has_restarted && self.trial.client.transport.is_stream();
        self.require(!has_lost_connections || !result.incidents.is_empty(), "incidents", 0.0, 1.0);

        // A call may be put off many times, but then it has waited for most of a second.
        let refusals = self.calls.iter().filter(|call| is_put_off(call)).count() as f64;
        let is_said = self.says(|kind| matches!(kind, FindingKind::Throttled { .. }));
        let holds = is_said || has_restarted || refusals < self.successful().count() as f64 * 0.06;
        self.require(holds, "calls told to try later", 0.0, refusals);
    }
}
