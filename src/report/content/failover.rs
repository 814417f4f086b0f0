//! The report of a load that was held through outages.

use super::{read_back, trial, trial_charts};
use crate::data::units::count_text;
use crate::data::{Failover, OutageRow, Saved, Stalls, TrialResult};
use crate::report::chart::{Along, Axis, Chart, Ink, Region, Unit};
use crate::report::elements::block::{Block, Fact, Table, fact};
use crate::report::elements::figures::{self, counted, micros};
use crate::report::elements::section::Section;
use crate::report::elements::tone::Tone;

const DAY_MS: u64 = 86_400_000;
const STALL_COLUMNS: [&str; 5] = ["stall", "reads", "writes", "metadata", "changes"];

pub fn section(saved: &Saved, failover: &Failover, trial: &TrialResult) -> Section {
    let offered =
        saved.plan.as_ref().and_then(figures::load).unwrap_or_else(|| trial::offered(trial));
    let baseline = failover.baseline_us.map(|us| fact("baseline", format!("mean {}", micros(us))));
    let data = match &saved.read_back {
        Some(read_back) => read_back::facts(read_back),
        None => vec![fact("data", "not read back, so nothing is known of lost writes")],
    };
    let errors =
        failover.outages.iter().zip(1..).filter_map(|(outage, number)| errors(outage, number));
    // The table says what the incidents would.
    let findings = trial::findings(trial).into_iter().filter(|it| it.name != "incident");
    let facts = findings.chain(errors).chain(baseline).chain(data).chain(recovery(trial));
    let charts = trial_charts::over_time(trial).map(|chart| on_wall_clock(chart, failover, trial));
    let tables = [outages(&failover.outages), addresses(&failover.outages)];
    Section {
        answer: Some(answer(failover, trial)),
        facts: facts.chain(trial::facts(trial, offered)).collect(),
        details: tables
            .into_iter()
            .flatten()
            .chain(trial::details_with(trial, charts.into()))
            .collect(),
    }
}

fn seconds(s: f64) -> String {
    format!("{s:.2} s")
}

fn answer(failover: &Failover, trial: &TrialResult) -> Block {
    let all = || failover.outages.iter();
    let stall = seconds(all().map(|outage| outage.stalls.stall_s).fold(0.0, f64::max));
    let recovery =
        match all().map(|it| it.recovery_s).try_fold(0.0, |most, it| it.map(|it| it.max(most))) {
            Some(recovery_s) => format!("recovered after {}", seconds(recovery_s)),
            None => "not recovered".into(),
        };
    let outages = match failover.outages.len() {
        0 => "no outage".into(),
        1 => format!("stalled for {stall}, {recovery}"),
        count => format!("{count} outages; at worst stalled for {stall}, {recovery}"),
    };
    let lost =
        failover.lost_writes.map_or("writes not checked".into(), |it| counted(it, "lost write"));
    let tone =
        Some(Tone::from(trial.verdict)).filter(|&tone| tone != Tone::Good || trial.is_whole());
    let (word, text) = (trial.verdict.to_string(), format!("{outages}; {lost}"));
    Block::Answer { tone: tone.unwrap_or(Tone::Doubtful), word, text }
}

fn errors(outage: &OutageRow, number: usize) -> Option<Fact> {
    let each =
        Vec::from_iter(outage.errors.iter().map(|(name, n)| format!("{} {name}", count_text(*n))));
    let text = format!("in outage {number}, applications would have seen {}", each.join(", "));
    (!each.is_empty()).then(|| fact("warning", text))
}

/// What wbgen did as a hard mount.
fn recovery(trial: &TrialResult) -> Option<Fact> {
    let sessions = trial.sessions.unwrap_or_default();
    let counts = [
        (trial.verification.as_ref().map_or(0, |it| it.rewrites), "unstable write", "sent again"),
        (sessions.reclaimed_files, "open file", "reclaimed"),
        (sessions.reclaims_refused, "reclaim", "refused"),
    ];
    let done = counts.iter().filter(|(count, ..)| *count > 0);
    let done =
        Vec::from_iter(done.map(|(count, what, how)| format!("{} {how}", counted(*count, what))));
    (!done.is_empty()).then(|| fact("recovery", done.join(", ")))
}

fn stall_cells(stalls: Stalls) -> [String; 5] {
    let Stalls { stall_s, read_stall_s, write_stall_s, metadata_stall_s, change_stall_s } = stalls;
    [Some(stall_s), read_stall_s, write_stall_s, metadata_stall_s, change_stall_s]
        .map(|stall_s| stall_s.map_or("-".into(), seconds))
}

fn outages(outages: &[OutageRow]) -> Option<Block> {
    let rows = outages.iter().zip(1..).map(|(outage, number)| {
        let time = outage.began.split_once('T').map_or(&*outage.began, |(_, time)| time);
        let recovery = outage.recovery_s.map_or("never".into(), seconds);
        [&[format!("{number}: {time}")], &stall_cells(outage.stalls)[..], &[recovery]].concat()
    });
    let header = [&["outage"], &STALL_COLUMNS[..], &["recovery"]].concat();
    (!outages.is_empty()).then(|| Block::Table(Table::new(&header, rows)))
}

fn addresses(outages: &[OutageRow]) -> Option<Block> {
    let rows = outages.iter().zip(1..).flat_map(|(outage, number)| {
        outage.addresses.iter().map(move |it| {
            [&[format!("{number}: {}", it.address)], &stall_cells(it.stalls)[..]].concat()
        })
    });
    let header = [&["address"], &STALL_COLUMNS[..]].concat();
    outages.iter().any(|it| it.addresses.len() > 1).then(|| Block::Table(Table::new(&header, rows)))
}

fn on_wall_clock(chart: Chart, failover: &Failover, trial: &TrialResult) -> Chart {
    let zero_ms = trial.started_at().map(|at| at.unix_ns / 1_000_000 % DAY_MS);
    let x =
        zero_ms.map(|zero_ms| Axis::new("time (UTC)", Unit::TimeOfDay { zero_ms: zero_ms as u32 }));
    let regions =
        failover.outages.iter().flat_map(|&OutageRow { at_s, stalls, recovery_s, .. }| {
            let region = |name: &str, tone, from_s, to_s| Region {
                name: name.into(),
                ink: Ink::Toned(tone),
                along: Along::X,
                from: at_s + from_s,
                to: at_s + to_s,
            };
            let recovery =
                recovery_s.map(|to_s| region("recovery", Tone::Doubtful, stalls.stall_s, to_s));
            [region("stall", Tone::Bad, 0.0, stalls.stall_s)].into_iter().chain(recovery)
        });
    Chart { x: x.unwrap_or(chart.x), regions: regions.collect(), ..chart }
}
