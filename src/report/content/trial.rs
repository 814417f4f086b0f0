//! What a report says about one trial.

use super::{farm, nfs4, paces, rows, trial_charts, workload};
use crate::data::units::{bandwidth_text, bytes_text, count_text, percent_text};
use crate::data::{Ending, Finding, LargeSends, Measured, Op, Summary, TrialResult, Verdict};
use crate::report::chart::Chart;
use crate::report::elements::block::{Block, Fact, Table, fact};
use crate::report::elements::figures::{
    self, counted, level, micros, narrow_count, rate, seconds, share,
};
use crate::report::elements::tone::Tone;

/// The rest are in the saved result.
const MAX_INCIDENTS_SHOWN: usize = 12;

/// Achieved, of offered.
pub fn rates(trial: &TrialResult) -> String {
    let achieved = rate(trial.achieved_rate);
    match trial.offered_rate {
        Some(offered) => format!("{achieved} of {} calls/s", rate(offered)),
        None => format!("{achieved} calls/s"),
    }
}

/// What a rate of the trial's calls comes to in bytes, where data dominates.
pub fn bandwidth_lead(trial: &TrialResult, calls_per_s: f64) -> String {
    let lead = |bytes: f64| format!("{}, ", bandwidth_text(bytes * calls_per_s));
    trial.bulk_bytes_per_call().map(lead).unwrap_or_default()
}

fn only_transfers(trial: &TrialResult) -> bool {
    trial.all.bytes > 0 && trial.ops.keys().all(|op| matches!(op, Op::Read | Op::Write))
}

/// The one that says more about the load comes first.
fn iops_and_bandwidth(trial: &TrialResult) -> String {
    let iops = format!("{} IOPS", rate(trial.achieved_rate));
    let bandwidth = format!("{} MB/s", rate(trial.bytes_per_s(&trial.all) / 1e6));
    if trial.bulk_bytes_per_call().is_some() { [bandwidth, iops] } else { [iops, bandwidth] }
        .join(", ")
}

pub fn answer(trial: &TrialResult) -> Block {
    let rates = rates(trial);
    let latency = &trial.all.latency_us;
    let rates =
        match trial.depth.filter(|_| !trial.depth_search.is_empty() && only_transfers(trial)) {
            Some(depth) => format!("{}, at a depth of {depth}", iops_and_bandwidth(trial)),
            None => bandwidth_lead(trial, trial.achieved_rate) + &rates,
        };
    let text = match trial.all.counts.timed() {
        0 => rates,
        _ => format!("{rates}, mean {}, p99 {}", micros(latency.mean), micros(latency.p99)),
    } + &qualifiers(trial);
    let cut_short = matches!(trial.ending, Ending::Budget | Ending::Interrupted);
    let tone = Some(Tone::from(trial.verdict)).filter(|&tone| tone != Tone::Good || !cut_short);
    Block::Answer { tone: tone.unwrap_or(Tone::Doubtful), word: trial.verdict.to_string(), text }
}

/// What a headline that rests on the trial must not be read without.
pub fn qualifiers(trial: &TrialResult) -> String {
    trial.findings.iter().filter_map(Finding::qualifier).map(|text| format!("; {text}")).collect()
}

/// How much of the file set the load reached.
pub fn reach(trial: &TrialResult) -> Option<Fact> {
    let hot = trial.hot_files?;
    let text = format!(
        "{} of the calls on files went to {} ({}), and all of them to {} ({})",
        level(hot.share),
        counted(hot.files, "file"),
        bytes_text(hot.bytes),
        count_text(hot.reached_files),
        bytes_text(hot.reached_bytes)
    );
    Some(fact("reached", text))
}

/// Reasons, warnings and incidents.
pub fn findings(trial: &TrialResult) -> Vec<Fact> {
    let reasons = trial
        .reasons
        .iter()
        .filter(|_| shown_verdict(trial).is_some())
        .map(|reason| fact("reason", reason));
    let warnings = trial.warnings.iter().map(|warning| fact("warning", warning));
    let incidents = (trial.distinct_incidents().take(MAX_INCIDENTS_SHOWN))
        .map(|incident| fact("incident", format!("at {:.2} s: {}", incident.at_s, incident.text)));
    let more = trial.distinct_incidents().skip(MAX_INCIDENTS_SHOWN).count();
    let unlisted =
        match trial.unlisted_incidents.values().fold(0, |a, &b| u64::saturating_add(a, b)) {
            0 => String::new(),
            count => format!(", which only counts another {count}"),
        };
    let more = (more > 0)
        .then(|| fact("incident", format!("and {more} more in the saved result{unlisted}")));
    reasons
        .chain(workload::corruptions(trial.verification.as_ref()))
        .chain(warnings)
        .chain(incidents)
        .chain(more)
        .collect()
}

/// `offered` is the load in words.
pub fn facts(trial: &TrialResult, offered: String) -> Vec<Fact> {
    let mut facts = vec![fact("offered", offered), fact("achieved", achieved(trial))];
    facts.extend(only_transfers(trial).then(|| fact("transfers", iops_and_bandwidth(trial))));
    facts.extend(trial.estimate.as_ref().map(|estimate| {
        let (low, high) = (micros(estimate.low_us), micros(estimate.high_us));
        let confidence = level(estimate.confidence);
        fact("mean", format!("between {low} and {high}, at {confidence} confidence"))
    }));
    facts.extend([fact("window", window(trial)), fact("calls", calls(trial))]);
    facts.extend(workload::facts(trial).into_iter().chain(nfs4::facts(trial)));
    if !trial.errors.is_empty() {
        let errors = trial.errors.iter().map(|(name, n)| format!("{} {name}", count_text(*n)));
        facts.push(fact("errors", errors.collect::<Vec<_>>().join(", ")));
    }
    if trial.files > 0 {
        let (files, size) = (counted(trial.files, "file"), bytes_text(trial.file_bytes));
        facts.push(fact("file set", format!("{files}, {size}")));
    }
    facts.extend(reach(trial));
    if trial.final_commit.files > 0 {
        let files = counted(trial.final_commit.files, "file");
        let took = micros(trial.final_commit.duration_s * 1e6);
        facts.push(fact("commit", format!("{files} in {took}, after the load")));
    }
    let threads = counted(trial.threads as u64, "thread");
    let connections = counted(trial.connections as u64, "connection");
    let busy = percent_text(trial.busy_share);
    facts.push(fact("client", format!("{threads}, {connections}, busiest worker {busy} busy")));
    facts.extend(trial.client.large_sends.map(large_sends));
    facts.extend(trial.clients.iter().flat_map(farm::facts));
    facts
}

fn large_sends(how: LargeSends) -> Fact {
    let text = match how {
        LargeSends::ZeroCopy => "large WRITEs left without a copy",
        LargeSends::Copied => "large WRITEs were copied, since this route has no zero-copy",
        LargeSends::Refused => {
            "large WRITEs were copied; zero-copy needs Linux 6.2, and room under `ulimit -l`"
        }
    };
    fact("sends", text)
}

pub fn offered(trial: &TrialResult) -> String {
    match trial.offered_rate {
        Some(offered) => format!("{} calls/s", rate(offered)),
        None => figures::closed_loop(trial.depth.unwrap_or(0)),
    }
}

fn achieved(trial: &TrialResult) -> String {
    let mut text = format!("{} calls/s", rate(trial.achieved_rate));
    for (op, verb) in [(Op::Read, "read"), (Op::Write, "written")] {
        if let Some(measured) = trial.ops.get(&op) {
            let moved = trial.bytes_per_s(measured) / 1e6;
            text += &format!(", {} MB/s {verb}", rate(moved));
        }
    }
    text
}

fn window(trial: &TrialResult) -> String {
    let ending = match trial.ending {
        Ending::Duration => "",
        Ending::Accurate => "; ended at the accuracy asked for",
        Ending::Decided => "; ended once the verdict was clear",
        Ending::TimeLimit => "; ended at wbgen's own time limit",
        Ending::Budget => "; out of budget",
        Ending::Interrupted => "; interrupted",
    };
    let warmup = match trial.warmup_s {
        0.0 => "with no warm-up".into(),
        warmup_s => format!("after {} of warm-up", seconds(warmup_s)),
    };
    format!("{} {warmup}{ending}", seconds(trial.duration_s))
}

fn calls(trial: &TrialResult) -> String {
    let counts = &trial.all.counts;
    let [scheduled, ok, failed, timed_out, unsent] =
        [counts.scheduled, counts.ok, counts.failed, counts.timed_out, counts.unsent]
            .map(count_text);
    let mut text = format!(
        "{scheduled} due: {ok} ok, {failed} failed, {timed_out} timed out, {unsent} unsent"
    );
    if counts.put_off > 0 {
        text += &format!("; {} told to try later", count_text(counts.put_off));
    }
    if counts.retransmitted > 0 {
        text += &format!("; {}", counted(counts.retransmitted, "retransmission"));
    }
    if trial.stray_replies > 0 {
        text += &format!("; late or unknown replies: {}", count_text(trial.stray_replies));
    }
    text
}

pub fn details(trial: &TrialResult) -> Vec<Block> {
    details_with(trial, trial_charts::of_trial(trial))
}

pub fn details_with(trial: &TrialResult, charts: Vec<Chart>) -> Vec<Block> {
    let charts = Block::Charts(charts);
    let parts = nfs4::added_calls(trial)
        .into_iter()
        .chain(workload::burst_table(trial))
        .chain(paces::stretch_table(trial))
        .chain(paces::depth_table(trial))
        .chain(rows::tables(trial));
    [percentiles(trial), charts, operations(trial)].into_iter().chain(parts).collect()
}

fn percentiles(trial: &TrialResult) -> Block {
    let row = |name: &str, s: Summary| {
        let figures = [s.mean, s.stddev, s.p50, s.p90, s.p95, s.p99, s.p999, s.max].map(micros);
        [name.to_string()].into_iter().chain(figures).collect()
    };
    let all = &trial.all;
    Block::Table(Table::new(
        &["", "mean", "stddev", "p50", "p90", "p95", "p99", "p99.9", "max"],
        [row("latency", all.latency_us), row("service", all.service_us), row("lag", all.lag_us)],
    ))
}

/// A row for each operation, the commonest first.
fn operations(trial: &TrialResult) -> Block {
    let mut ops: Vec<_> = trial.ops.iter().filter(|(_, op)| op.counts.scheduled > 0).collect();
    ops.sort_by_key(|(_, op)| std::cmp::Reverse(op.counts.scheduled));
    let all = &trial.all;
    let rows = ops.into_iter().map(|(op, Measured { counts, latency_us, histograms, .. })| {
        vec![
            op.to_string(),
            percent_text(share(counts.scheduled as f64, all.counts.scheduled as f64)),
            micros(latency_us.mean),
            micros(latency_us.stddev),
            micros(latency_us.p99),
            percent_text(share(histograms.latency.sum_ns(), all.histograms.latency.sum_ns())),
            narrow_count(counts.failed),
            narrow_count(counts.retransmitted),
            narrow_count(counts.timed_out.saturating_add(counts.unsent)),
        ]
    });
    let header =
        ["operation", "share", "mean", "stddev", "p99", "time", "errors", "resent", "cancelled"];
    Block::Table(Table::new(&header, rows))
}

/// None for a search's closed loop that went well: it is meant to saturate the server.
pub fn shown_verdict(trial: &TrialResult) -> Option<String> {
    let saturates = trial.purpose.is_some() && trial.depth.is_some();
    match trial.verdict {
        _ if !trial.is_whole() => Some("cut short".into()),
        Verdict::Ok | Verdict::Saturated if saturates => None,
        verdict => Some(verdict.to_string()),
    }
}

/// A finished trial of a search, for the log that grows above the live view.
pub fn trial_line(number: usize, result: &TrialResult) -> String {
    let mean = micros(result.all.latency_us.mean);
    let verdict = shown_verdict(result).map_or(String::new(), |verdict| format!(", {verdict}"));
    let purpose = result.purpose.map_or(String::new(), |purpose| purpose.to_string());
    format!("trial {number:>2}: {purpose:6} {:>28}, mean {mean:>7}{verdict}", rates(result))
}
