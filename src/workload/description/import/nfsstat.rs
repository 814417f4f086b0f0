//! The kernel's counts by procedure: `nfsstat`'s tables and lists, and `/proc/net/rpc/*`.

use super::counters::{Counters, Listing, REMEDY, parse_count};
use super::text::at_line;
use crate::data::{Failure, Op};
use crate::workload::description::parameters::parse_op;

#[derive(Default)]
struct Reader<'a> {
    sets: Vec<Counters>,
    /// "server" or "client", as the last heading said.
    side: Option<&'a str>,
    /// The version that the last heading gave, until a table uses it.
    heading_version: Option<u8>,
    /// The last set is a table that may have more rows.
    in_table: bool,
    /// Counts of NFSv3's ACL protocol follow, which has a null procedure of its own.
    in_acl: bool,
}

/// Takes text in lower case, and skips whatever surrounds the counters.
pub fn read(text: &str) -> Result<Vec<Counters>, Failure> {
    let lines = (1..).zip(text.lines()).map(|(number, line)| (number, words(line)));
    let mut lines = lines.filter(|(_, words)| !words.is_empty()).peekable();
    let mut reader = Reader::default();
    while let Some((number, words)) = lines.next() {
        let next = lines.peek().map_or(&[][..], |(_, words)| words);
        let outcome = if reader.is_table_row(&words, next) {
            lines.next().map_or(Ok(()), |(_, counts)| reader.table_row(&words, &counts))
        } else {
            reader.line(&words)
        };
        outcome.map_err(|why| at_line(number, why, REMEDY))?;
    }
    Ok(reader.sets)
}

fn words(line: &str) -> Vec<&str> {
    let words = line.split([' ', ':', ';', '|']).filter(|word| !word.is_empty());
    words.collect()
}

/// The counts of a table's row, without the percentages.
fn counts_of<'a>(row: &[&'a str]) -> Vec<&'a str> {
    let followed_by_percent = |index: usize| row.get(index + 1) == Some(&"%");
    let words = row.iter().enumerate().filter(|(index, _)| !followed_by_percent(*index));
    // A count that fills its column touches a percentage of 100.
    let counts = words.map(|(_, word)| word.strip_suffix("100%").unwrap_or(word));
    counts.filter(|count| !count.is_empty() && !count.ends_with('%')).collect()
}

impl<'a> Reader<'a> {
    fn is_table_row(&self, names: &[&str], next: &[&str]) -> bool {
        let is_name = |name: &&str| name.starts_with(char::is_alphabetic);
        let starts_table = names[0] == "null" || self.heading_version.is_some();
        (self.in_table || starts_table)
            && names.iter().all(is_name)
            && names[0] != "calls"
            && counts_of(next).first().is_some_and(|count| parse_count(count).is_ok())
    }

    fn start(&mut self, version: u8) {
        self.sets.push(Counters::new(self.side.unwrap_or("nfsstat"), version));
    }

    fn table_row(&mut self, names: &[&str], row: &[&str]) -> Result<(), String> {
        if self.in_acl {
            return Ok(());
        }
        if !self.in_table || names[0] == "null" {
            let guess = match names {
                _ if names.contains(&"root") => 2,
                [_, "compound" | "read", ..] => 4,
                _ => 3,
            };
            let version = self.heading_version.take().unwrap_or(guess);
            self.start(version);
            self.in_table = true;
        }
        let counts = counts_of(row);
        if counts.len() != names.len() {
            return Err(format!("{} names stand above {} counts", names.len(), counts.len()));
        }
        names.iter().zip(counts).try_for_each(|(name, count)| self.add(name, count))
    }

    fn add(&mut self, name: &str, count: &str) -> Result<(), String> {
        let (set, count) = (self.sets.last_mut().expect("a set was started"), parse_count(count)?);
        if set.version == 3 {
            return set.add(parse_op(name)?, count);
        }
        set.add_other(count);
        Ok(())
    }

    fn line(&mut self, words: &[&'a str]) -> Result<(), String> {
        self.in_table = false;
        match *words {
            ["nfs", version, side, name, count] if version_of(version).is_some() => {
                return self.list_line(version, side, name, count);
            }
            [procedures @ ("proc2" | "proc3" | "proc4"), ref counts @ ..] => {
                return self.proc_line(procedures.as_bytes()[4] - b'0', counts);
            }
            // In /proc, the server's line has five counts and the client's three.
            ["rpc", _, _, _, _, _] => self.side = Some("server"),
            ["rpc", _, _, _] => self.side = Some("client"),
            [side @ ("server" | "client"), protocol, ref rest @ ..] => {
                self.side = Some(side);
                self.in_acl = protocol.contains("acl");
                self.heading_version = rest.first().and_then(|word| version_of(word));
            }
            ["version", number, _, "calls)"] => self.heading_version = number.parse().ok(),
            _ => {}
        }
        Ok(())
    }

    /// A line of `nfsstat -l`, which leaves out the counts that are 0.
    fn list_line(
        &mut self,
        version: &str,
        side: &'a str,
        name: &str,
        count: &str,
    ) -> Result<(), String> {
        let version = version_of(version).unwrap_or_default();
        let side = if side == "client" { side } else { "server" };
        let is_this_list = |set: &Counters| {
            set.listing == Listing::AboveZero && set.version == version && set.label == side
        };
        if name == "total" || !self.sets.last().is_some_and(is_this_list) {
            self.side = Some(side);
            self.start(version);
        }
        let set = self.sets.last_mut().expect("a set was started");
        set.listing = Listing::AboveZero;
        if name == "total" {
            return parse_count(count).map(|total| set.stated_total = Some(total));
        }
        self.add(name, count)
    }

    fn proc_line(&mut self, version: u8, words: &[&str]) -> Result<(), String> {
        let counts = words.get(1..).unwrap_or_default();
        if version == 3 && (words.first() != Some(&"22") || counts.len() != Op::ALL.len()) {
            return Err(format!("proc3 needs 22 and then 22 counts, not {}", counts.len()));
        }
        self.start(version);
        let names = Op::ALL.iter().map(|op| op.name()).chain(std::iter::repeat(""));
        names.zip(counts).try_for_each(|(name, count)| self.add(name, count))
    }
}

fn version_of(word: &str) -> Option<u8> {
    word.strip_prefix('v')?.parse().ok()
}
