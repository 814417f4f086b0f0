//! What the `mountstats` tool prints by default: a paragraph for each operation that was called.

use super::counters::{Counters, Listing, REMEDY, parse_count};
use super::nfs4::version_of_excerpt;
use super::text::at_line;
use crate::data::Failure;
use crate::data::units::percent_text;
use crate::workload::description::parameters::parse_op;

/// The rest of a connection's calls are pings, and those of the ACL protocol.
const USUAL_LISTED_SHARE: f64 = 0.9;
const CUT_SHORT: &str = "this operation's figures are cut short";

struct Mount {
    counters: Counters,
    /// By all mounts that share its connection.
    sent_calls: u64,
    paragraph: Option<Paragraph>,
}

/// An operation whose last line is yet to come.
struct Paragraph {
    first_line: usize,
    name: String,
    calls: Option<u64>,
}

/// Skips whatever surrounds the counters.
pub fn read(text: &str) -> Result<Vec<Counters>, Failure> {
    let mut mounts: Vec<Mount> = Vec::new();
    let lines = (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty());
    let mut lines = lines.peekable();
    while let Some((number, line)) = lines.next() {
        let lower = line.to_ascii_lowercase();
        let words: Vec<_> = lower.split_whitespace().collect();
        if let ["stats", "for", _, "mounted", "on", _, ..] = words[..] {
            let names: Vec<_> = line.split_whitespace().collect();
            let point = names[5..].join(" ").replace("\\040", " ");
            mounts.push(Mount::new(point.trim_end_matches(':'), Some(names[2]), 3));
            continue;
        }
        let counts_ops = |(_, next): &(_, &str)| next.to_ascii_lowercase().contains(" ops (");
        let are_ops_next = lines.peek().is_some_and(counts_ops);
        let title = lower.strip_suffix(':').filter(|_| words.len() == 1);
        if title.is_some() && are_ops_next && mounts.is_empty() {
            // Pasted without the lines above it.
            mounts.push(Mount::new("mount", None, version_of_excerpt(text)));
        }
        let Some(mount) = mounts.last_mut() else { continue };
        match title.filter(|name| are_ops_next || parse_op(name).is_ok()) {
            Some(name) => {
                mount.check_whole()?;
                mount.paragraph =
                    Some(Paragraph { first_line: number, name: name.into(), calls: None });
            }
            None => mount.add_line(&words).map_err(|why| at_line(number, why, REMEDY))?,
        }
    }
    mounts.into_iter().map(Mount::finish).collect()
}

impl Mount {
    fn new(point: &str, device: Option<&str>, version: u8) -> Mount {
        let (device, listing) = (device.map(String::from), Listing::AboveZero);
        let counters = Counters { device, listing, ..Counters::new(point, version) };
        Mount { counters, sent_calls: 0, paragraph: None }
    }

    fn add_line(&mut self, words: &[&str]) -> Result<(), String> {
        let counters = &mut self.counters;
        match (words, &mut self.paragraph) {
            (["nfs", "mount", "options:", options], _) => {
                let version = options.split(',').find_map(|option| option.strip_prefix("vers="));
                let major = version.and_then(|version| version.split('.').next()?.parse().ok());
                counters.version = major.unwrap_or(counters.version);
            }
            (["nfs", "mount", "age:", age @ ..], _) => counters.age_s = age_s(age),
            (["client", "read", bytes, ..], _) => counters.read.data_bytes = parse_count(bytes)?,
            (["client", "wrote", bytes, ..], _) => counters.write.data_bytes = parse_count(bytes)?,
            ([calls, "rpc", "requests", ..], _) => self.sent_calls = parse_count(calls)?,
            ([_, "ops", ..], None) => return Err("no operation is named above this count".into()),
            ([calls, "ops", ..], Some(paragraph)) => {
                let calls = *paragraph.calls.insert(parse_count(calls)?);
                counters.add(&paragraph.name, calls)?;
            }
            (["avg", "bytes", "sent", _, _, sent, .., received], Some(paragraph)) => {
                let (volume, mean_bytes) = match &*paragraph.name {
                    "read" | "read_plus" => (&mut counters.read, received),
                    "write" => (&mut counters.write, sent),
                    _ => return Ok(()),
                };
                let calls = paragraph.calls.ok_or(CUT_SHORT)?;
                volume.add(calls, calls.saturating_mul(parse_count(mean_bytes)?));
            }
            (["backlog", ..], Some(Paragraph { calls: Some(_), .. })) => self.paragraph = None,
            _ => {}
        }
        Ok(())
    }

    fn check_whole(&self) -> Result<(), Failure> {
        self.paragraph.as_ref().map_or(Ok(()), |it| Err(at_line(it.first_line, CUT_SHORT, REMEDY)))
    }

    fn finish(mut self) -> Result<Counters, Failure> {
        self.check_whole()?;
        let share = self.counters.total() as f64 / self.sent_calls as f64;
        self.counters.notes.extend((share < USUAL_LISTED_SHARE).then(|| {
            format!(
                "the listed calls are only {} of those on the mount's connection; unless other \
                 mounts share it, the text is cut off",
                percent_text(share)
            )
        }));
        Ok(self.counters)
    }
}

/// From `1:02:03`, or `4 days, 1:02:03`.
fn age_s(words: &[&str]) -> Option<u64> {
    let (clock, days) = words.split_last()?;
    let days: u32 = days.first().map_or(Some(0), |days| days.parse().ok())?;
    let parts = clock.split(':').map(|part| part.parse::<u8>().ok()).collect::<Option<Vec<_>>>()?;
    let [hours, minutes, seconds] = <[u8; 3]>::try_from(parts).ok()?.map(u64::from);
    Some(((u64::from(days) * 24 + hours) * 60 + minutes) * 60 + seconds)
}
