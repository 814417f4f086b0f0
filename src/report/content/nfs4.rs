//! What a report adds about a trial under NFS version 4.

use crate::data::units::{count_text, percent_text};
use crate::data::{Measured, Saved, SessionFacts, Setup, StateidUse, TrialResult};
use crate::report::elements::block::{Block, Fact, Table, fact};
use crate::report::elements::figures::{counted, micros, narrow_count, rate, share};

/// How the result compares with one of version 3.
pub fn terms(saved: &Saved) -> Vec<Fact> {
    let Some(version) = saved.facts.as_ref().map(|facts| facts.nfs_version) else { return vec![] };
    let is_anonymous = |setup: &Setup| setup.stateid == Some(StateidUse::Anonymous);
    let mut facts = Vec::new();
    if saved.trials.iter().any(|trial| trial.sessions.is_some()) {
        let text = "each operation of the mix is one COMPOUND and one call";
        // The samples of a study may differ in their version.
        let under_3 = saved.trials.iter().filter(|trial| trial.sessions.is_none()).count();
        let text = match saved.study {
            Some(_) if under_3 > 0 => format!(
                "{under_3} of the {} trials spoke version 3; under NFSv4, {text}",
                saved.trials.len()
            ),
            Some(_) => format!("under NFSv4, {text}"),
            None => format!("NFSv{version}: {text}"),
        };
        facts.push(fact("protocol", text));
        if saved.plan.as_ref().is_some_and(|plan| is_anonymous(&plan.setup)) {
            let text =
                "anonymous: no file is opened to be read or written, which flatters the server";
            facts.push(fact("stateid", text));
        }
    }
    facts
}

/// For a report of many trials, which shows few of them in full.
pub fn added_in_all(trials: &[TrialResult]) -> Option<Fact> {
    let under_4 = trials.iter().filter(|it| it.sessions.is_some() && it.all.counts.scheduled > 0);
    let shares = under_4.map(|it| share(added_count(it) as f64, it.all.counts.scheduled as f64));
    let (least, most) = shares.fold((f64::INFINITY, 0.0), |(a, b), it| (it.min(a), it.max(b)));
    (most > 0.0).then(|| {
        let (least, most) = (percent_text(least), percent_text(most));
        fact("added", format!("calls for open files and sessions came to between {least} and {most} of each trial's mix, beside its rate"))
    })
}

pub fn added_count(trial: &TrialResult) -> u64 {
    trial.added.values().map(|it| it.counts.scheduled).fold(0, u64::saturating_add)
}

pub fn facts(trial: &TrialResult) -> Vec<Fact> {
    let Some((sessions, operations)) = trial.sessions.zip(trial.operations) else { return vec![] };
    let counts = &trial.all.counts;
    let each = share(operations as f64, counts.scheduled.saturating_sub(counts.unsent) as f64);
    let inside = format!("{} operations in those calls, {each:.1} in each", count_text(operations));
    let mut facts = vec![fact("inside", inside)];
    let layouts = trial.protocol.as_ref().and_then(|it| it.layout_type.filter(|_| it.pnfs));
    facts.extend(layouts.map(|layout_type| {
        let mut text = match counts.indirect_share(trial.all.bytes) {
            Some(share) => {
                format!("{} of the bytes went through the metadata server", percent_text(share))
            }
            None => "no data was moved".into(),
        };
        if sessions.recalls > 0 {
            text += &format!("; {}", counted(sessions.recalls, "recall"));
        }
        fact("pNFS", format!("{layout_type} layouts; {text}"))
    }));
    let added = added_count(trial);
    if added > 0 {
        facts.push(fact(
            "added",
            format!(
                "{} for open files{} and sessions, {}/s beside the rate",
                counted(added, "call"),
                if layouts.is_some() { ", layouts" } else { "" },
                rate(share(added as f64, trial.duration_s))
            ),
        ));
    }
    facts.push(fact("sessions", sessions_text(&sessions)));
    facts
}

fn sessions_text(facts: &SessionFacts) -> String {
    let mut text = format!(
        "{} with {}; at most {} in use, and {} open",
        count_text(facts.sessions),
        counted(facts.slots, "slot"),
        count_text(facts.slots_in_use),
        counted(facts.open_files, "file")
    );
    if facts.delayed_replies > 0 {
        text += &format!("; told {} to try later", counted(facts.delayed_replies, "time"));
    }
    text
}

pub fn added_calls(trial: &TrialResult) -> Option<Block> {
    let rows = trial.added.iter().map(|(op, Measured { counts, latency_us, .. })| {
        vec![
            op.to_string(),
            narrow_count(counts.scheduled),
            percent_text(share(counts.scheduled as f64, trial.all.counts.scheduled as f64)),
            micros(latency_us.mean),
            micros(latency_us.p99),
            narrow_count(counts.failed),
            narrow_count(counts.timed_out.saturating_add(counts.unsent)),
        ]
    });
    let header = ["added", "calls", "of the mix's", "mean", "p99", "errors", "cancelled"];
    (!trial.added.is_empty()).then(|| Block::Table(Table::new(&header, rows)))
}
