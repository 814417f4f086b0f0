//! Judges a measured window.

use super::client::ClientEvidence;
use super::evidence::{Evidence, LatencyLimit, MAX_FAILED_SHARE};
use super::rows::JudgedRows;
use super::warnings::warnings;
use super::{connections, outages};
use crate::data::{
    Finding, FindingKind, IncidentKind, OpRecord, Relief, Rows, TrialEnd, Trouble, Verdict,
    Verification,
};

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
    /// All findings, with the deciding ones first and the warnings last, and the rows.
    pub fn judge(&self) -> (Vec<Finding>, Rows) {
        let rows = JudgedRows::new(self);
        let mut saturation = self.saturation(rows.findings(Trouble::Saturated));
        let mut client_limits = ClientEvidence::of_all(self).limits(!saturation.is_empty());
        client_limits.extend(rows.findings(Trouble::GeneratorLimited));
        let mut findings = self.faults();
        if saturation.is_empty() && client_limits.is_empty() {
            findings.extend(self.losses().into_iter().chain(self.mix_error()));
            saturation.extend(outages::finding(self));
        }
        // A limit of the client is never reported as the server's. But rows are judged without
        // the lag, so lag does not explain one that is saturated.
        let has_only_lag = client_limits.iter().all(|finding| finding.kind.is_own_lag());
        saturation.retain(|finding| match finding.kind {
            FindingKind::RowSaturated { .. } | FindingKind::MoreRows { .. } => has_only_lag,
            _ => client_limits.is_empty(),
        });
        findings.extend([client_limits, saturation].concat());
        findings.extend([Trouble::Failing, Trouble::Slow].map(|it| rows.findings(it)).concat());
        findings.extend(warnings(self, &rows.rows, Verdict::of(&findings)));
        (findings, rows.rows)
    }

    /// Adds what all calls show to the `findings` about single rows.
    fn saturation(&self, mut findings: Vec<Finding>) -> Vec<Finding> {
        let crowding = connections::crowding(self);
        let relief = Relief {
            is_closed_loop: self.is_closed_loop(),
            has_few_connections: crowding.is_some(),
        };
        let crossed = self.latency_limits().into_iter().filter(LatencyLimit::is_crossed);
        let overall = crossed.map(|LatencyLimit { quantile, limit_s, latency_s, .. }| {
            let kind = match quantile {
                None => FindingKind::MeanLatency { relief },
                Some(quantile) => FindingKind::TailLatency { quantile, relief },
            };
            kind.against(latency_s, limit_s)
        });
        findings.extend(overall.chain(self.shortfall(relief)));
        findings.extend(crowding.filter(|_| !findings.is_empty()));
        findings
    }

    fn shortfall(&self, relief: Relief) -> Option<Finding> {
        self.pace.rate()?;
        let (counts, window) = (&self.all.counts, self.window);
        let answerable = window.scheduled.saturating_sub(counts.failed + counts.without_target);
        let missing = answerable.saturating_sub(window.arrived_ok);
        // Even the quickest replies are missing from a window that opens before they can arrive.
        let unfilled_ns = self.all.latency.quantile_ns(0.05).saturating_sub(window.start_ns);
        let edge_share = (unfilled_ns as f64 + SHORTFALL_PAUSE_NS) / self.length_ns();
        let explained = answerable as f64 * (SHORTFALL_SHARE + edge_share) + 2.0;
        (missing as f64 > explained).then(|| {
            FindingKind::Shortfall { relief }
                .against(window.arrived_ok as f64, window.scheduled as f64)
        })
    }

    /// What makes a window invalid however hard the server was pressed.
    fn faults(&self) -> Vec<Finding> {
        let counts = &self.all.counts;
        let (due, resolved) = (counts.scheduled, counts.resolved());
        let has_lost_folder = self.end.incidents.has(IncidentKind::FolderLost);
        let faults = [
            (self.window.scheduled == 0).then(|| FindingKind::NoCalls.into()),
            (due != resolved)
                .then(|| FindingKind::CallsUnaccounted.against(resolved as f64, due as f64)),
            super::data::corruption(self),
            self.failed_calls(),
            self.missing_objects(),
            has_lost_folder.then(|| FindingKind::FolderLost.into()),
        ];
        faults.into_iter().flatten().collect()
    }

    fn failed_calls(&self) -> Option<Finding> {
        let counts = &self.all.counts;
        if self.share_of_calls(counts.failed - counts.vanished - counts.corrupt) < MAX_FAILED_SHARE
        {
            return None;
        }
        let errors = self.window.errors.iter().filter(|(name, _)| *name != Verification::ERROR);
        let error = errors.max_by_key(|(_, count)| **count).map(|(name, _)| name.clone());
        let failing = self.window.ops.iter().filter(|(_, it)| it.counts.failed > it.counts.ok);
        let kind = FindingKind::FailedCalls { error, ops: failing.map(|(&op, _)| op).collect() };
        Some(kind.against(self.share_of_calls(counts.failed), MAX_FAILED_SHARE))
    }

    /// Too much has gone: from an existing tree through others, or from the file set through the mix.
    fn missing_objects(&self) -> Option<Finding> {
        let (counts, &TrialEnd { files, vanished_files, .. }) = (&self.all.counts, self.end);
        let of_calls = self.share_of_calls(counts.vanished);
        let most_files = files as f64 * MAX_VANISHED_FILE_SHARE;
        if vanished_files > 0 && vanished_files as f64 >= most_files {
            Some(FindingKind::FilesVanished { files }.against(vanished_files as f64, most_files))
        } else if of_calls >= MAX_VANISHED_SHARE {
            Some(FindingKind::CallsMetVanished.against(of_calls, MAX_VANISHED_SHARE))
        } else {
            let kind = match counts.vanished {
                0 => FindingKind::FileSetUsedUp,
                _ => FindingKind::AllVanished,
            };
            (counts.without_target > 0).then(|| kind.against(counts.without_target as f64, 0.0))
        }
    }

    fn losses(&self) -> Option<Finding> {
        let share = self.share_of_calls(self.all.counts.lost());
        (share >= MAX_FAILED_SHARE).then(|| FindingKind::LostCalls.against(share, MAX_FAILED_SHARE))
    }

    fn mix_error(&self) -> Option<Finding> {
        let sent = |record: &OpRecord| record.counts.resolved() - record.counts.unsent;
        let calls = Some(sent(self.all)).filter(|&calls| calls >= MIN_CALLS_FOR_MIX)? as f64;
        self.mix.iter().find_map(|(op, &intended)| {
            let share = self.window.ops.get(&op).map_or(0, sent) as f64 / calls;
            let by_chance = 4.0 * (intended * (1.0 - intended) / calls).sqrt();
            ((share - intended).abs() > MAX_MIX_ERROR.max(by_chance))
                .then(|| FindingKind::MixMissed.against(share, intended).about(op.name()))
        })
    }
}
