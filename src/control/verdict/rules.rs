//! Judges a measured window.

use super::evidence::{
    Evidence, FULL_LINK_SHARE, Limit, MAX_FAILED_SHARE, MORE_CLIENT, are_losses_own,
    own_losses_text, throttling, troubled,
};
use super::{addresses, connections, outages, ranks};
use crate::data::units::{count_text, percent_text, time_text};
use crate::data::{IncidentKind, OpRecord, TrialEnd, Trouble, Verdict, Verification, advice};

/// Replies may fall short by this share of the calls, and by a pause this long at the window's end.
const SHORTFALL_SHARE: f64 = 0.02;
const SHORTFALL_PAUSE_NS: f64 = 100e6;
/// SPEC SFS's limit.
const MAX_MIX_ERROR: f64 = 0.015;
/// Such calls are answered quickly, and more would flatter the latency.
const MAX_VANISHED_SHARE: f64 = 0.1;
/// A file that has gone gets no more calls, so the load crowds onto the rest.
const MAX_VANISHED_FILE_SHARE: f64 = 0.5;
const MIN_CALLS_FOR_MIX: u64 = 1000;

impl Evidence<'_> {
    /// The verdict and its reasons, the deciding ones first.
    pub fn judge(&self) -> (Verdict, Vec<String>) {
        let mut saturation = self.saturation();
        let client_limits = self.client_limits(!saturation.is_empty());
        let mut faults = self.faults();
        if saturation.is_empty() && client_limits.is_empty() {
            faults.extend(self.losses().into_iter().chain(self.mix_error()));
            saturation.extend(outages::reason(self));
        }
        let (verdict, strain) = match (client_limits.is_empty(), saturation.is_empty()) {
            (false, _) => (Verdict::GeneratorLimited, client_limits),
            (true, false) => (Verdict::Saturated, saturation),
            (true, true) => (Verdict::Ok, Vec::new()),
        };
        let odd_ones = addresses::reasons(self, &[Trouble::Failing, Trouble::Slow]);
        (
            if faults.is_empty() { verdict } else { Verdict::Invalid },
            [faults, strain, odd_ones].concat(),
        )
    }

    /// Each limit on latency, with the figure that it applies to and the lag's like figure.
    fn limits(&self) -> [Limit; 2] {
        let OpRecord { latency, lag, .. } = self.all;
        let tail = self.plan.max_tail;
        let mean = Limit::on_mean(self.plan, latency.mean_ns(), lag.mean_ns());
        let tail = Limit {
            name: format!("p{}", (tail.quantile * 100.0) as f32),
            flag: "--max-tail",
            limit_ns: tail.limit_s * 1e9,
            latency_ns: latency.quantile_ns(tail.quantile) as f64,
            lag_ns: lag.quantile_ns(tail.quantile) as f64,
        };
        [mean, tail]
    }

    fn saturation(&self) -> Vec<String> {
        let crowding = connections::suspicion(self);
        let load = if self.is_closed_loop() { "--depth" } else { "the rate" };
        let first = if crowding.is_some() { "add --connections, or " } else { "" };
        let remedy = format!("{first}lower {load}");
        let crossed = self.limits().into_iter().filter(Limit::is_crossed);
        let overall = crossed.map(|Limit { name, flag, limit_ns, latency_ns, .. }| {
            format!(
                "the {name} latency of {} is above the limit of {}; {remedy}, or raise {flag}",
                time_text(latency_ns),
                time_text(limit_ns)
            )
        });
        let mut reasons = addresses::reasons(self, &[Trouble::Saturated]);
        reasons.extend(overall.chain(self.shortfall(&remedy)));
        reasons.extend(crowding.filter(|_| !reasons.is_empty()));
        reasons
    }

    fn shortfall(&self, remedy: &str) -> Option<String> {
        self.pace.rate()?;
        let counts = &self.all.counts;
        let answerable =
            self.window.scheduled.saturating_sub(counts.failed + counts.without_target);
        let missing = answerable.saturating_sub(self.window.arrived_ok);
        // Even the quickest replies are missing from a window that opens before they can arrive.
        let unfilled_ns = self.all.latency.quantile_ns(0.05).saturating_sub(self.window.start_ns);
        let edge_share = (unfilled_ns as f64 + SHORTFALL_PAUSE_NS) / self.length_ns();
        let explained = answerable as f64 * (SHORTFALL_SHARE + edge_share) + 2.0;
        (missing as f64 > explained).then(|| {
            format!(
                "the server answered only {} of {} calls within the window; {remedy}",
                count_text(self.window.arrived_ok),
                count_text(self.window.scheduled)
            )
        })
    }

    fn client_limits(&self, is_saturated: bool) -> Vec<String> {
        let mut reasons = Vec::from_iter(self.decisive_lag());
        // Only then is the rate what something could bear, and not what was offered.
        let is_pressed = is_saturated || self.is_closed_loop();
        let throttled = || throttling(&self.all.counts, &self.end.client).filter(|_| is_pressed);
        reasons.extend(self.own_losses(is_saturated).or_else(throttled));
        let link_share = self.end.client.link_share.unwrap_or(0.0);
        if link_share >= FULL_LINK_SHARE && is_pressed {
            reasons.push(format!(
                "the client's link ran at {} of its speed; use a faster link, or more hosts",
                percent_text(link_share)
            ));
        }
        if is_pressed {
            reasons.extend(self.slow_worker(self.busy_share(), self.behind_share()));
        }
        reasons.extend(ranks::limit(self));
        reasons
    }

    fn decisive_lag(&self) -> Option<String> {
        let [mean, tail] = self.limits();
        let crossed = || [&mean, &tail].into_iter().filter(|limit| limit.is_crossed());
        let limit = match crossed().next() {
            _ if mean.is_mostly_lag() => &mean,
            Some(first) if crossed().all(Limit::is_crossed_by_lag) => first,
            _ => return None,
        };
        Some(format!(
            "wbgen's own lag makes up {} of the {} latency of {}; {MORE_CLIENT}, or lower the load",
            time_text(limit.lag_ns),
            limit.name,
            time_text(limit.latency_ns)
        ))
    }

    /// Calls lost on this machine, where they are most of the losses and the losses matter.
    fn own_losses(&self, is_saturated: bool) -> Option<String> {
        let counts = &self.all.counts;
        let matters = self.share_of_calls(counts.lost()) >= MAX_FAILED_SHARE
            || is_saturated && self.troubles_explain_latency(troubled(counts));
        (matters && are_losses_own(counts, &self.end.client))
            .then(|| own_losses_text(counts, &self.end.client))
    }

    /// Whether that many calls, were they the slowest, could make up half of all the waiting.
    fn troubles_explain_latency(&self, troubled: u64) -> bool {
        let latency = &self.all.latency;
        troubled > 0 && troubled as f64 * latency.max_ns() as f64 >= latency.sum_ns() / 2.0
    }

    /// What makes a window invalid however hard the server was pressed.
    fn faults(&self) -> Vec<String> {
        let counts = &self.all.counts;
        let mut faults = Vec::new();
        if self.window.scheduled == 0 {
            faults.push("no call was due in the window; raise --rate or --duration".into());
        }
        if counts.scheduled != counts.resolved() {
            faults.push(format!(
                "{} calls were due, but {} are accounted for; this is a fault in wbgen, please \
                 report it",
                count_text(counts.scheduled),
                count_text(counts.resolved())
            ));
        }
        faults.extend(super::data::corruption(self));
        let changed_tree = self.changed_tree();
        if self.share_of_calls(counts.failed - counts.vanished - counts.corrupt) >= MAX_FAILED_SHARE
        {
            let errors = self.window.errors.iter().filter(|(name, _)| *name != Verification::ERROR);
            let commonest = errors.max_by_key(|(_, count)| **count);
            let status = commonest.map_or("", |(name, _)| name);
            let failing = self
                .window
                .ops
                .iter()
                .filter(|(_, record)| record.counts.failed > record.counts.ok);
            faults.push(format!(
                "{} of the calls failed{}, and the limit is 1%; {}",
                percent_text(self.share_of_calls(counts.failed)),
                commonest.map_or(String::new(), |(name, _)| format!(", most with {name}")),
                advice::for_failed_calls(&Vec::from_iter(failing.map(|(&op, _)| op)), status)
            ));
        }
        if let Some(change) = changed_tree {
            faults.push(format!("{change}; load a snapshot, or a tree that changes less"));
        } else if counts.without_target > 0 {
            faults.push(format!(
                "{} calls found nothing left in the file set to act on; add --balance if the mix \
                 removes more than it makes, and otherwise raise --files",
                count_text(counts.without_target)
            ));
        }
        if self.end.incidents.iter().any(|incident| incident.kind == IncidentKind::FolderLost) {
            faults.push("another run took over wbgen's folder; give each run its own --dir".into());
        }
        faults
    }

    /// What others have done to an existing tree, if that is too much.
    fn changed_tree(&self) -> Option<String> {
        let (counts, TrialEnd { files, vanished_files, .. }) = (&self.all.counts, self.end);
        let of_calls = self.share_of_calls(counts.vanished);
        if *vanished_files > 0 && *vanished_files as f64 >= *files as f64 * MAX_VANISHED_FILE_SHARE
        {
            let (gone, all) = (count_text(*vanished_files), count_text(*files));
            Some(format!("{gone} of the {all} files had gone, and the limit is half"))
        } else if of_calls >= MAX_VANISHED_SHARE {
            let share = percent_text(of_calls);
            Some(format!("{share} of the calls met an object that had gone, and the limit is 10%"))
        } else {
            let is_used_up = counts.vanished > 0 && counts.without_target > 0;
            is_used_up.then(|| "all objects of a kind that the mix needs had gone".into())
        }
    }

    fn losses(&self) -> Option<String> {
        let lost = self.all.counts.lost();
        (self.share_of_calls(lost) >= MAX_FAILED_SHARE).then(|| {
            format!(
                "{} of the calls got no reply, and the limit is 1%; look for loss on the network, \
                 or raise --timeout",
                percent_text(self.share_of_calls(lost))
            )
        })
    }

    fn mix_error(&self) -> Option<String> {
        let sent = |record: &OpRecord| record.counts.resolved() - record.counts.unsent;
        let calls = Some(sent(self.all)).filter(|&calls| calls >= MIN_CALLS_FOR_MIX)? as f64;
        self.mix.iter().find_map(|(op, &intended)| {
            let share = self.window.ops.get(&op).map_or(0, sent) as f64 / calls;
            let by_chance = 4.0 * (intended * (1.0 - intended) / calls).sqrt();
            ((share - intended).abs() > MAX_MIX_ERROR.max(by_chance)).then(|| {
                format!(
                    "{op} made up {} of the calls in place of {}, and the limit is 1.5 points; \
                     raise --duration or --files",
                    percent_text(share),
                    percent_text(intended)
                )
            })
        })
    }
}
