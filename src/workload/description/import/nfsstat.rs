//! Counts by procedure: the tables and lists of each system's `nfsstat`, and `/proc/net/rpc/*`.

use super::counters::{Counters, Listing, REMEDY, check_ending, parse_count, parse_procedure};
use super::nfs4::{SERVER_ORDER, client_order};
use super::text::{Text, at_line};
use super::volume::Volume;
use crate::data::units::printable;
use crate::data::{Failure, Op};

#[derive(Default)]
struct Reader<'a> {
    sets: Vec<Counters>,
    /// "server" or "client", as the last heading said.
    side: Option<&'a str>,
    /// The version that the last heading gave, until a table uses it.
    heading_version: Option<u8>,
    /// The last set is a table that may have more rows.
    in_table: bool,
    /// That table gives a percentage after each count.
    has_percentages: bool,
    /// Counts of the ACL or the lock protocol follow, which have null procedures of their own.
    in_side_protocol: bool,
    /// The count that ended the last line, if only the line's end shows that it is whole.
    open_count: Option<&'a str>,
    /// For each `io` line of a server: the number of the next set, and the bytes read and written.
    io_lines: Vec<(usize, [u64; 2])>,
}

/// Takes text in lower case, and skips whatever surrounds the counters.
pub fn read(text: &Text) -> Result<Vec<Counters>, Failure> {
    let lines = (1..).zip(text.lines.lines()).map(|(number, line)| (number, line, words(line)));
    let mut lines = lines.filter(|(.., words)| !words.is_empty()).peekable();
    let mut reader = Reader::default();
    while let Some((number, line, words)) = lines.next() {
        let row = lines.next_if(|(.., next)| reader.is_table_row(&words, next));
        let outcome = match &row {
            Some((_, below, counts)) => {
                reader.table_row(&words, counts).and_then(|()| reader.check_columns(line, below))
            }
            None => reader.line(&words),
        };
        outcome.map_err(|why| at_line(number, why, REMEDY))?;
        if let Some(count) = reader.open_count.take() {
            let ending = check_ending(text, row.map_or(number, |(number, ..)| number), count);
            reader.last_set().judge(ending)?;
        }
    }
    let Reader { mut sets, io_lines, .. } = reader;
    let mut rest = &mut sets[..];
    for (first_set, bytes) in io_lines.into_iter().rev() {
        let own;
        (rest, own) = rest.split_at_mut(first_set);
        share_bytes(own, bytes);
    }
    Ok(sets)
}

/// Gives a server's bytes to its sets of all versions.
fn share_bytes(sets: &mut [Counters], [read_bytes, written_bytes]: [u64; 2]) {
    let count = sets.iter().take_while(|set| set.label == "server").count();
    let sets = &mut sets[..count];
    // Version 2's procedures go by their numbers.
    let calls = |op: Op, names: &[&str]| {
        let own = |set: &Counters| set.counts()[op].saturating_add(set.tally.of(names));
        sets.iter().map(own).fold(0, u64::saturating_add)
    };
    let read = Volume::of_server(calls(Op::Read, &["read", "readplus", "op6"]), read_bytes);
    let write = Volume::of_server(calls(Op::Write, &["write", "op8"]), written_bytes);
    sets.iter_mut().for_each(|set| (set.read, set.write) = (read, write));
}

/// A wide cell touches the next one, as in `86397250 27%8271 0%`.
fn words(line: &str) -> Vec<&str> {
    line.split([' ', ':', ';', '|']).flat_map(|word| word.split_inclusive('%')).collect()
}

fn usual_name(name: &str) -> &str {
    if matches!(name, "readdir+" | "rdirplus") { "readdirplus" } else { name }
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
        let starts_table =
            matches!(names, ["null" | "op0-unused", ..] | ["getattr", "setattr", ..])
                || self.heading_version.is_some();
        (self.in_table || starts_table)
            && names.iter().all(is_name)
            && names[0] != "calls"
            // The `mountstats` tool also prints a name above a count.
            && next.get(1) != Some(&"ops")
            && counts_of(next).first().is_some_and(|count| parse_count(count).is_ok())
    }

    fn start(&mut self, version: u8) {
        self.sets.push(Counters::new(self.side.unwrap_or("nfsstat"), version));
    }

    /// As `start`, but the operations of version 4 join the COMPOUNDs that were counted above.
    fn start_or_go_on(&mut self, version: u8) {
        let label = self.side.unwrap_or("nfsstat");
        let awaits = |set: &Counters| {
            (set.version, version) == (4, 4) && set.label == label && set.tally.awaits_operations()
        };
        if !self.sets.last().is_some_and(awaits) {
            self.start(version);
        }
    }

    /// Refuses the file, or for another version than 3 the last set.
    fn flaw(&mut self, why: String) -> Result<(), String> {
        let set = self.last_set();
        if set.version == 3 {
            return Err(why);
        }
        set.flaw.get_or_insert_with(|| Failure::new(why, REMEDY));
        Ok(())
    }

    fn last_set(&mut self) -> &mut Counters {
        self.sets.last_mut().expect("a set was started")
    }

    fn start_table(&mut self, names: &[&str]) {
        let guess = match names {
            _ if names.contains(&"root") => 2,
            [_, "compound" | "read" | "op1-unused", ..] => 4,
            _ => 3,
        };
        let version = self.heading_version.take().unwrap_or(guess);
        if names[0] == "null" {
            self.start(version)
        } else {
            self.start_or_go_on(version)
        }
        (self.in_table, self.has_percentages) = (true, false);
        if names[0] == "getattr" {
            self.last_set().listing = Listing::AllButNull;
        }
    }

    fn table_row(&mut self, names: &[&str], row: &[&'a str]) -> Result<(), String> {
        if self.in_side_protocol {
            return Ok(());
        }
        if !self.in_table || names[0] == "null" {
            self.start_table(names);
        }
        let counts = counts_of(row);
        if counts.len() != names.len() {
            return Err(format!("{} names stand above {} counts", names.len(), counts.len()));
        }
        self.has_percentages |= counts.len() < row.len();
        let last_count = row.last().copied().filter(|last| !last.ends_with('%'));
        if self.has_percentages && last_count.is_some() {
            self.flaw("the last count below lacks its percentage, so it is cut short".into())?;
        }
        self.open_count = last_count;
        for (name, count) in names.iter().zip(counts) {
            if self.in_table || parse_procedure(usual_name(name)).is_ok() {
                self.add(name, count)?;
            }
            // After COMMIT, BSD goes on with other protocols' procedures and other figures.
            self.in_table &= self.last_set().calls[Op::Commit].is_none();
        }
        Ok(())
    }

    /// BSD sets names and counts flush right, which shows whether the last count is whole.
    fn check_columns(&mut self, names: &str, counts: &str) -> Result<(), String> {
        let last_two_ends = |line: &str| {
            let line = line.trim_end();
            (line.trim_end_matches(|c| c != ' ').trim_end().len(), line.len())
        };
        let (above, below) = (last_two_ends(names), last_two_ends(counts));
        if self.open_count.is_none() || above.0 != below.0 || above.0 == 0 {
            return Ok(());
        }
        // Columns that are set flush left begin together instead.
        let is_flush_left = names.trim_end().rfind(' ') == counts.trim_end().rfind(' ');
        if below.1 < above.1 && !is_flush_left {
            self.flaw("the last count below ends before its column, so it is cut short".into())?;
        }
        self.open_count.take_if(|_| below.1 == above.1);
        Ok(())
    }

    fn add(&mut self, name: &str, count: &str) -> Result<(), String> {
        self.last_set().add(usual_name(name), parse_count(count)?)
    }

    fn line(&mut self, words: &[&'a str]) -> Result<(), String> {
        self.in_table = false;
        match *words {
            ["nfs", version, side, name, count] if version_of(version).is_some() => {
                return self.list_line(version, side, name, count);
            }
            [line @ ("proc2" | "proc3" | "proc4" | "proc4ops"), ref counts @ ..] => {
                self.open_count = counts.last().copied();
                return self.proc_line(line, counts);
            }
            ["io", read, written] => {
                if let (Ok(read), Ok(written)) = (parse_count(read), parse_count(written)) {
                    self.io_lines.push((self.sets.len(), [read, written]));
                }
            }
            // In /proc, the server's line has five counts and the client's three.
            ["rpc", _, _, _, _, _] => self.side = Some("server"),
            ["rpc", _, _, _] => self.side = Some("client"),
            [side @ ("server" | "client"), protocol, ref rest @ ..] => {
                self.side = Some(side);
                self.in_side_protocol = protocol.contains("acl");
                self.heading_version = version_of(rest.first().unwrap_or(&protocol));
            }
            ["version", number, _, "calls)" | "operations)"] => {
                self.heading_version = number.parse().ok();
            }
            ["nlm", ..] => self.in_side_protocol = true,
            [version] | ["nfs", version] | [version, _, "counts"]
                if version_of(version).is_some() =>
            {
                (self.heading_version, self.in_side_protocol) = (version_of(version), false);
            }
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
        let lists_operations = side == "servop";
        let side = if side == "client" { side } else { "server" };
        let is_this_list = |set: &Counters| {
            set.listing == Listing::AboveZero && set.version == version && set.label == side
        };
        if name == "total" || !self.sets.last().is_some_and(is_this_list) {
            self.side = Some(side);
            if lists_operations { self.start_or_go_on(version) } else { self.start(version) }
        }
        let set = self.last_set();
        set.listing = Listing::AboveZero;
        if name == "total" {
            let above = set.stated_total.unwrap_or(0);
            set.stated_total = Some(above.wrapping_add(parse_count(count)?));
            return Ok(());
        }
        self.add(name, count)
    }

    /// `words` are the number of counts, and the counts.
    fn proc_line(&mut self, line: &str, words: &[&str]) -> Result<(), String> {
        let counts = words.get(1..).unwrap_or_default();
        let (version, names): (_, Vec<_>) = match line {
            "proc2" => (2, Vec::new()),
            "proc3" => (3, Op::NFS3.iter().map(|op| op.name()).collect()),
            "proc4" if words.first() == Some(&"2") => (4, vec!["null", "compound"]),
            "proc4" => (4, client_order(counts.len())),
            _ => (4, SERVER_ORDER.split(' ').collect()),
        };
        if line == "proc4ops" {
            self.start_or_go_on(version)
        } else {
            self.start(version)
        }
        // QNAP prints 23 counts for version 3.
        let lacks_some = version == 3 && counts.len() <= names.len();
        let stated = if lacks_some { "22" } else { words.first().unwrap_or(&"a number") };
        if words.first() != Some(&stated) || stated.parse() != Ok(counts.len()) {
            let stated = printable(stated.as_bytes());
            self.flaw(format!(
                "{line} needs {stated} and then {stated} counts, not {}",
                counts.len()
            ))?;
        }
        counts.iter().enumerate().try_for_each(|(number, count)| match names.get(number) {
            Some(name) => self.add(name, count),
            None => self.last_set().tally.add(&format!("op{number}"), parse_count(count)?),
        })
    }
}

/// From `v3`, `nfsv3` or `nfsv4.1`.
fn version_of(word: &str) -> Option<u8> {
    word.trim_start_matches("nfs").strip_prefix('v')?.split('.').next()?.parse().ok()
}
