//! What each command's report says, and in which order.

use super::{origin, peak, ranks, rating, trial};
use crate::data::trial_choice::held_trial;
use crate::data::{Command, Saved};
use crate::report::elements::block::{Block, fact};
use crate::report::elements::figures;
use crate::report::elements::section::Section;

/// A new command adds its section here, and gets every format with it.
pub fn section(saved: &Saved) -> Section {
    match saved.command {
        Command::Peak | Command::Curve => match (&saved.rating, &saved.peak) {
            (Some(found), _) => rating::section(saved, found),
            (None, Some(found)) => peak::section(saved, found),
            (None, None) => last_trial(saved),
        },
        Command::Run | Command::Clean | Command::Job => last_trial(saved),
        Command::Metadata => super::metadata::section(saved),
        Command::Compare if !saved.changes.is_empty() => super::changes::section(saved),
        Command::Study | Command::Compare | Command::Measure => super::study::section(saved),
        Command::Failover => match saved.failover.as_ref().zip(saved.trials.last()) {
            Some((failover, trial)) => super::failover::section(saved, failover, trial),
            None => last_trial(saved),
        },
        Command::Verify => {
            saved.read_back.as_ref().map(super::read_back::section).unwrap_or_default()
        }
        Command::Check => super::check::section(saved),
    }
}

/// Of any command but `job`, whose report is made of these.
pub fn of_command(saved: &Saved) -> Vec<Block> {
    let Section { answer, facts, details } = section(saved);
    let is_dry_run = super::study::is_dry_run(saved);
    let sums_up = saved.peak.is_some() || saved.rating.is_some() || saved.study.is_some();
    let summed_trials = if sums_up { &saved.trials[..] } else { &[] };
    let reach = match held_trial(saved) {
        Some(held) if sums_up => trial::reach(held),
        _ => super::workload::reach_in_all(summed_trials),
    };
    let facts = origin::status(saved)
        .filter(|_| !is_dry_run)
        .into_iter()
        .chain(facts)
        .chain(reach)
        .chain(super::workload::verification_of_all(summed_trials))
        .chain(super::nfs4::added_in_all(summed_trials))
        .chain(ranks::summary(&saved.trials))
        .chain(saved.label.iter().map(|label| fact("label", label)));
    let facts = Block::Facts(
        facts
            .chain(super::workload::terms(saved))
            .chain(super::nfs4::terms(saved))
            .chain([origin::stamp(saved)])
            .collect(),
    );
    let title = Block::Title(origin::heading(saved));
    [title]
        .into_iter()
        .chain(answer)
        .chain(super::requirements::checklist(saved))
        .chain([facts])
        .chain(details)
        .collect()
}

fn last_trial(saved: &Saved) -> Section {
    let Some(last) = saved.trials.last() else { return Section::default() };
    if !last.tenants.is_empty() {
        return super::tenants::section(saved, last);
    }
    let offered =
        saved.plan.as_ref().and_then(figures::load).unwrap_or_else(|| trial::offered(last));
    Section {
        answer: Some(trial::answer(last)),
        facts: [trial::findings(last), trial::facts(last, offered)].concat(),
        details: trial::details(last),
    }
}
