//! What a report adds about bursts, checked data, an existing tree and several users.

use crate::data::units::{bytes_text, count_text, printable};
use crate::data::{BurstReport, BurstRow, HotFiles, Op, Saved, TrialResult, Verification};
use crate::report::elements::block::{Block, Fact, Table, fact};
use crate::report::elements::figures::{counted, level, micros, narrow_count, rate, seconds};

/// The rest are in the saved result.
const MAX_CORRUPTIONS_SHOWN: usize = 8;
const MAX_BURSTS_SHOWN: usize = 20;

/// What holds for all trials.
pub fn terms(saved: &Saved) -> Vec<Fact> {
    let (Some(plan), Some(facts)) = (&saved.plan, &saved.facts) else { return Vec::new() };
    let mut terms = Vec::new();
    if let Some((path, existing)) = plan.setup.existing.as_ref().zip(facts.existing.as_ref()) {
        let found = existing.found;
        let mut text = format!(
            "{}: {} of {} in {}; the load uses {}",
            printable(path.as_bytes()),
            counted(found.files, "file"),
            bytes_text(found.bytes),
            counted(found.dirs, "folder"),
            count_text(existing.sampled_files),
        );
        let first = existing.first_unreadable.as_ref().map(|it| printable(it.as_bytes()));
        let example = first.map(|it| format!(", such as {it}")).unwrap_or_default();
        let unreadable = format!("could not be read{example}");
        let skipped = [
            (found.hard_links, "more names are hard links to them"),
            (found.unreadable, &*unreadable),
            (found.vanished, "vanished during the walk"),
            (found.left_out, "left out as snapshots or other file systems"),
        ];
        for (count, why) in skipped.into_iter().filter(|(count, _)| *count > 0) {
            text += &format!("; {} {why}", count_text(count));
        }
        terms.push(fact("existing", text));
    }
    if let Some(users @ 2..) = plan.setup.users {
        let last = u64::from(facts.uid) + u64::from(users) - 1;
        terms.push(fact(
            "users",
            format!("{}, uids {} to {last}", count_text(users.into()), facts.uid),
        ));
    }
    terms
}

/// For a report of many trials, which shows few of them in full.
pub fn reach_in_all(trials: &[TrialResult]) -> Option<Fact> {
    let each = || trials.iter().filter_map(|trial| trial.hot_files);
    let (least, most) = each().min_by_key(|it| it.files).zip(each().max_by_key(|it| it.files))?;
    let files =
        |hot: HotFiles| format!("{} of {}", counted(hot.files, "file"), bytes_text(hot.bytes));
    let range = match least.files == most.files {
        true => files(most),
        false => format!("between {} and {}", files(least), files(most)),
    };
    Some(fact(
        "reached",
        format!("{} of a trial's calls on files went to {range}", level(most.share)),
    ))
}

pub fn corruptions(found: Option<&Verification>) -> impl Iterator<Item = Fact> {
    let all = found.into_iter().flat_map(|it| &it.corruptions);
    all.take(MAX_CORRUPTIONS_SHOWN).map(|corruption| fact("corrupt", corruption.to_string()))
}

/// For a report of many trials, which shows few of them in full.
pub fn verification_of_all(trials: &[TrialResult]) -> Vec<Fact> {
    let Some(found) = trials.iter().map(|it| it.verification.clone()).fold(None, Verification::sum)
    else {
        return Vec::new();
    };
    let reads = trials.iter().filter_map(|trial| Some(trial.ops.get(&Op::Read)?.counts.ok));
    let right = counted(reads.fold(0, u64::saturating_add), "READ");
    let text =
        format!("in all trials, {right} were right, {} wrong", count_text(found.corrupt_reads));
    let warnings = found.unchecked.findings().into_iter().map(|it| fact("warning", it.to_string()));
    corruptions(Some(&found)).chain(warnings).chain([fact("verified", text)]).collect()
}

pub fn facts(trial: &TrialResult) -> Vec<Fact> {
    let mut facts = Vec::from_iter(trial.bursts.as_ref().map(|bursts| recovery(bursts, trial)));
    if let Some(verification) = &trial.verification {
        let (reads, bytes) = trial.ops.get(&Op::Read).map_or((0, 0), |it| (it.counts.ok, it.bytes));
        let (right, wrong) = (counted(reads, "READ"), trial.all.counts.corrupt);
        let mut text =
            format!("{right} with {} were right, {} wrong", bytes_text(bytes), count_text(wrong));
        if let outside @ 1.. = verification.corrupt_reads.saturating_sub(wrong) {
            text += &format!("; {} wrong outside the window", count_text(outside));
        }
        let (read, all) = (count_text(verification.files_read), counted(trial.files, "file"));
        facts.push(fact("verified", format!("{text}; READs reached {read} of {all}")));
    }
    if trial.all.counts.vanished > 0 || trial.vanished_files > 0 {
        let (calls, files) =
            (counted(trial.all.counts.vanished, "call"), counted(trial.vanished_files, "file"));
        facts.push(fact(
            "vanished",
            format!("{calls} of the failed ones met an object that had gone; the load went on without {files}"),
        ));
    }
    facts
}

fn recovery(bursts: &BurstReport, trial: &TrialResult) -> Fact {
    let latency = &trial.all.latency_us;
    fact(
        "bursts",
        format!(
            "{} at {} calls/s; within them mean {}, p99 {}; time to recover {} on average, {} at most",
            count_text(bursts.count),
            rate(bursts.offered_rate),
            micros(latency.mean),
            micros(latency.p99),
            micros(bursts.mean_recovery_s * 1e6),
            micros(bursts.max_recovery_s * 1e6),
        ),
    )
}

pub fn burst_table(trial: &TrialResult) -> Option<Block> {
    let row = |BurstRow { start_s, calls, mean_us, p99_us, recovery_s }: &BurstRow| {
        let times = [*mean_us, *p99_us, recovery_s * 1e6].map(micros);
        [seconds(*start_s), narrow_count(*calls)].into_iter().chain(times).collect()
    };
    let rows = trial.bursts.as_ref()?.each.iter().take(MAX_BURSTS_SHOWN).map(row);
    Some(Block::Table(Table::new(&["burst at", "calls", "mean", "p99", "recovery"], rows)))
}
