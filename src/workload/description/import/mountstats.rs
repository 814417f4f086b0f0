//! `/proc/self/mountstats`: calls and bytes for each NFS mount.

use super::counters::{Counters, Listing, REMEDY, parse_count, parse_procedure};
use super::nfs4::{CLIENT_ORDER, version_of_excerpt};
use super::text::at_line;
use crate::data::Failure;

const CUT_SHORT: &str = "the line is cut short";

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
            mount.get_or_insert_with(|| Counters::new("mount", version_of_excerpt(text)));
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
        ["age:", seconds, ..] => mount.age_s = seconds.parse().ok(),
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
            let (name, calls) = (name.trim_end_matches(':'), parse_count(calls)?);
            mount.listing = Listing::OnePerLine;
            mount.add(name, calls)?;
            match name {
                "read" | "read_plus" => mount.read.add(calls, parse_count(received)?),
                "write" => mount.write.add(parse_count(sends)?, parse_count(sent)?),
                _ => {}
            }
        }
        [name, ..] if name.strip_suffix(':').is_some_and(|name| parse_procedure(name).is_ok()) => {
            return Err(CUT_SHORT.into());
        }
        [name, ..] if mount.listing == Listing::OnePerLine && is_of_version_4(name) => {
            mount.flaw.get_or_insert_with(|| Failure::new(format!("{name} {CUT_SHORT}"), REMEDY));
        }
        _ => {}
    }
    Ok(())
}

fn is_of_version_4(word: &str) -> bool {
    word.strip_suffix(':').is_some_and(|name| CLIENT_ORDER.split(' ').any(|known| known == name))
}
