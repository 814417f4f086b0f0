//! `/proc/self/mountstats`: calls and bytes for each NFS mount.

use super::counters::{Counters, Listing, REMEDY, Volume, parse_count};
use super::text::at_line;
use crate::data::{Failure, Op};
use crate::workload::description::parameters::parse_op;

/// Skips whatever surrounds the counters.
pub fn read(text: &str) -> Result<Vec<Counters>, Failure> {
    let mut sets = Vec::new();
    let mut mount: Option<Counters> = None;
    for (number, line) in (1..).zip(text.lines()) {
        let lower = line.to_ascii_lowercase();
        let words: Vec<_> = lower.split_whitespace().collect();
        if let ["device", _, "mounted", "on", _, "with", "fstype", kind, ..] = words[..] {
            sets.extend(mount.take());
            let names: Vec<_> = line.split_whitespace().collect();
            let version = if kind == "nfs4" { 4 } else { 3 };
            mount = matches!(kind, "nfs" | "nfs4").then(|| Counters {
                device: Some(names[1].into()),
                ..Counters::new(&names[4].replace("\\040", " "), version)
            });
            continue;
        }
        if matches!(words[..], ["per-op", "statistics"]) {
            // Pasted without the lines above it.
            mount.get_or_insert_with(|| Counters::new("mount", 3));
        }
        if let Some(mount) = &mut mount {
            add_line(mount, &words).map_err(|why| at_line(number, why, REMEDY))?;
        }
    }
    sets.extend(mount);
    if sets.is_empty() && text.to_ascii_lowercase().contains(" with fstype ") {
        return Err(Failure::new("it lists no NFS mount", "Save it on a client of the filer."));
    }
    Ok(sets)
}

fn add_line(mount: &mut Counters, words: &[&str]) -> Result<(), String> {
    match *words {
        ["age:", seconds] => mount.age_s = seconds.parse().ok(),
        ["rpc", "iostats", _, _, "p/v:", program, ..] => {
            let version = program.rsplit('/').next().and_then(|version| version.parse().ok());
            mount.version = version.unwrap_or(mount.version);
        }
        ["bytes:", _, _, _, _, read, written, ..] => {
            (mount.read.data_bytes, mount.write.data_bytes) =
                (parse_count(read)?, parse_count(written)?);
        }
        ["opts:" | "caps:" | "sec:" | "events:" | "bytes:" | "xprt:" | "nfsv4:", ..] => {}
        ["fsc:" | "impl_id:", ..] => {}
        [name, calls, sends, _, sent, received, ..] if name.ends_with(':') => {
            let calls = parse_count(calls)?;
            if mount.version != 3 {
                mount.add_other(calls);
                return Ok(());
            }
            let op = parse_op(name.trim_end_matches(':'))?;
            mount.listing = Listing::OnePerLine;
            mount.add(op, calls)?;
            let (volume, messages, wire_bytes): (&mut Volume, _, _) = match op {
                Op::Read => (&mut mount.read, calls, received),
                Op::Write => (&mut mount.write, parse_count(sends)?, sent),
                _ => return Ok(()),
            };
            (volume.messages, volume.wire_bytes) = (messages, parse_count(wire_bytes)?);
        }
        [name, ..] if name.strip_suffix(':').is_some_and(|name| parse_op(name).is_ok()) => {
            return Err("the line is cut short".into());
        }
        _ => {}
    }
    Ok(())
}
