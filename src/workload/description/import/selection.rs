//! From a file's sets of counters to a workload: which set, of which version, over which period.

use std::collections::{BTreeSet, HashMap};

use super::counters::Counters;
use super::counts::is_notable;
use super::imported::{Imported, from_weights};
use super::pick::{Pick, left_out_note, only_version};
use crate::data::units::{count_text, percent_text};
use crate::data::{Failure, Op};
use crate::workload::description::notation::{quoted, unknown};

/// A file with more sets is taken for a log of snapshots.
const MAX_SETS: usize = 5000;

/// The RPC and NFS headers of a READ reply, and typical ones of a WRITE call.
struct Headers {
    read_bytes: f64,
    write_bytes: f64,
}

const NFS3_HEADERS: Headers = Headers { read_bytes: 128.0, write_bytes: 140.0 };
const NFS4_HEADERS: Headers = Headers { read_bytes: 104.0, write_bytes: 200.0 };

pub fn import(
    sets: Vec<Counters>,
    earlier: Option<Vec<Counters>>,
    pick: Pick,
) -> Result<Imported, Failure> {
    if sets.len().max(earlier.as_ref().map_or(0, Vec::len)) > MAX_SETS {
        let cause = format!("there are more than {MAX_SETS} sets of counters");
        return Err(Failure::new(cause, "Keep only the ones that matter."));
    }
    let (sets, earlier) = (named(numbered(sets), pick.name)?, earlier.map(numbered));
    let used: BTreeSet<_> =
        sets.iter().filter(|set| set.total() > 0).map(|it| it.version).collect();
    let period = if earlier.is_some() { " between two snapshots" } else { "" };
    let of = |version| candidates(&sets, earlier.as_deref(), version);
    let (of_3, of_4) = (of(3), of(4));
    // Damage matters only to the version that is taken, so damaged sets give what they can.
    let calls = |version, candidates: &Result<Vec<Counters>, Failure>| {
        let damaged = if earlier.is_some() { &[][..] } else { &sets };
        let sets = candidates.as_deref().unwrap_or(damaged).iter();
        sets.filter(|set| set.version == version)
            .map(Counters::all_calls)
            .fold(0, u64::saturating_add)
    };
    let (calls_of_3, calls_of_4) = (calls(3, &of_3), calls(4, &of_4));
    let wanted = match pick.version {
        Some(version) => vec![version],
        None if calls_of_3 < calls_of_3.saturating_add(calls_of_4).div_ceil(20) => vec![4, 3],
        None => [3, 4].into_iter().filter(|it| *it == 3 || used.contains(it)).collect(),
    };
    if let (None, Ok(of_3), Ok(of_4)) = (pick.version, &of_3, &of_4)
        && (differ(of_3) || wanted[0] == 4 && differ(of_4))
    {
        return Err(several(&[&of_3[..], of_4].concat()));
    }
    for &version in &wanted {
        let (own, other, other_calls) =
            if version == 3 { (&of_3, 4, calls_of_4) } else { (&of_4, 3, calls_of_3) };
        let own = own.as_ref().map_err(Failure::clone)?;
        let Some(mut set) = own.first().cloned() else { continue };
        if differ(own) {
            return Err(several(own));
        }
        let mut notes = Vec::from_iter(used.contains(&2).then(|| left_out_note(version, 2)));
        if other_calls > 0 {
            let [own, others] = [set.all_calls(), other_calls].map(count_text);
            let note = left_out_note(version, other);
            notes.push(format!(
                "NFSv{version} has {own} calls, and NFSv{other} has {others}: {note}"
            ));
            set.left_out.push((format!("NFSv{other}"), other_calls));
        }
        let mut imported = workload_of(set, period)?;
        imported.notes.extend(notes);
        return Ok(imported);
    }
    let idle = wanted.iter().filter(|version| used.contains(version)).max();
    Err(match (idle, used.last()) {
        (Some(version), _) if earlier.is_some() => Failure::new(
            format!("no NFSv{version} call was counted between the snapshots"),
            "Take them further apart, while under load.",
        ),
        (Some(version), _) => Failure::new(
            format!("it counts no NFSv{version} call that a mix can have"),
            "Take the counters while under load.",
        ),
        (None, Some(other)) => only_version(*other),
        (None, None) => Failure::new(
            format!("it counts no NFSv{} call", pick.version.unwrap_or(3)),
            "Take the counters while under load.",
        ),
    })
}

/// Tells apart the sets of one version that share a label, as `server`, `server#2` and so on.
fn numbered(mut sets: Vec<Counters>) -> Vec<Counters> {
    let mut seen = HashMap::new();
    for set in &mut sets {
        let times = seen.entry((set.label.clone(), set.version)).or_insert(0);
        *times += 1;
        if *times > 1 {
            set.label += &format!("#{times}");
        }
    }
    sets
}

fn named(sets: Vec<Counters>, pick: Option<&str>) -> Result<Vec<Counters>, Failure> {
    let Some(pick) = pick else { return Ok(sets) };
    let is_named = |name: &str| name.trim_end_matches('/') == pick.trim_end_matches('/');
    let is_picked = |set: &&Counters| {
        is_named(&set.label)
            || set.device.as_deref().map_or(set.label.eq_ignore_ascii_case(pick), is_named)
    };
    let found: Vec<_> = sets.iter().filter(is_picked).cloned().collect();
    if found.is_empty() {
        let cause = unknown("candidate", pick, sets.iter().map(|set| &*set.label));
        return Err(Failure::new(cause, "Without --pick, wbgen lists the candidates that differ."));
    }
    Ok(found)
}

/// The sets of `version` that have calls, less those in `earlier`.
fn candidates(
    sets: &[Counters],
    earlier: Option<&[Counters]>,
    version: u8,
) -> Result<Vec<Counters>, Failure> {
    let mut sets: Vec<_> = sets.iter().filter(|set| set.version == version).cloned().collect();
    // Some systems list only the two procedures of a version 4 that they do not use.
    sets.retain(|set| version == 3 || set.total() > 0 || set.flaw.is_some());
    sets.iter().try_for_each(Counters::check_whole)?;
    sets.retain(|set| set.total() > 0);
    for set in &mut sets {
        if let Some(earlier) = earlier {
            set.subtract(counterpart(set, earlier)?)?;
        }
        set.settle();
    }
    sets.retain(|set| set.total() > 0);
    Ok(sets)
}

fn counterpart<'a>(set: &Counters, earlier: &'a [Counters]) -> Result<&'a Counters, Failure> {
    let Counters { version, label, device, .. } = set;
    let is_same = |e: &&Counters| (&e.version, &e.label, &e.device) == (version, label, device);
    let Some(before) = earlier.iter().find(is_same) else {
        let cause = format!("the earlier snapshot has no NFSv{version} counters of {label}");
        return Err(Failure::new(cause, "Use --pick for one that both snapshots hold."));
    };
    before.check_whole().map(|()| before)
}

fn differ(sets: &[Counters]) -> bool {
    // A server and its only client may count the same calls, and only one of them the bytes.
    let volumes = |set: &Counters| set.device.is_some().then_some((set.read, set.write));
    sets.iter().any(|set| (set.counts(), volumes(set)) != (sets[0].counts(), volumes(&sets[0])))
}

fn several(sets: &[Counters]) -> Failure {
    let has_both = sets.iter().any(|set| set.version != sets[0].version);
    let described = |set: &Counters| {
        let version = if has_both { format!(" of NFSv{}", set.version) } else { String::new() };
        format!("{} ({} calls{version})", set.label, count_text(set.total()))
    };
    let list = sets.iter().map(described).collect::<Vec<_>>().join(", ");
    let mut remedy = format!("Choose one, as in: --pick {}", quoted(&sets[0].label));
    if sets.iter().any(|set| set.label.ends_with("#2")) {
        remedy += "\nFor the difference of two snapshots, save each in a file of its own.";
    }
    Failure::new(format!("it holds several candidates that differ: {list}"), remedy)
}

fn workload_of(set: Counters, period: &str) -> Result<Imported, Failure> {
    let (counts, total) = (set.counts(), count_text(set.total()));
    let about = format!("{total} NFSv{} calls counted by {}{period}", set.version, set.label);
    let headers = if set.version == 3 { NFS3_HEADERS } else { NFS4_HEADERS };
    let mut imported = from_weights(counts.map(|_, count| count as f64), &about)?;
    let sizes = [
        ("read.size", set.read.mean_bytes(counts[Op::Read], headers.read_bytes)),
        ("write.size", set.write.mean_bytes(counts[Op::Write], headers.write_bytes)),
    ];
    for (key, bytes) in sizes {
        bytes.map_or(Ok(()), |bytes| imported.workload.set(key, &bytes.to_string()))?;
    }
    let known = if sizes.iter().any(|size| size.1.is_some()) { " and mean I/O sizes" } else { "" };
    imported.notes.push(format!("the counters give the operations{known}; the rest is spec97's"));
    imported.notes.extend(set.notes.iter().cloned());
    let all_calls = set.all_calls();
    let (left_out, list) = (all_calls - set.total(), set.left_out.iter());
    let list = list.map(|(what, count)| format!("{} for {what}", count_text(*count)));
    let list = Vec::from_iter(list).join(", ");
    imported.notes.extend((left_out > 0).then(|| format!("calls left out: {list}")));
    imported.warnings = set.warnings;
    if let Some((what, most)) = set.left_out.iter().max_by_key(|(_, count)| count)
        && is_notable(left_out, all_calls)
    {
        let [share, most] = [left_out, *most].map(|it| percent_text(it as f64 / all_calls as f64));
        imported.warnings.push(format!(
            "the mix leaves out {share} of the calls that were counted; {most} were for {what}"
        ));
    }
    if counts[Op::Open] > 0 || counts[Op::Close] > 0 {
        imported.notes.push("open and close need a run with --nfs-version 4.1 or 4.2".into());
    }
    Ok(Imported { counts: Some(counts), ..imported })
}
