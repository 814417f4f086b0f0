//! From counts of version 4 to the calls of a mix, by the shapes of the Linux client's COMPOUNDs.
//!
//! - Every CREATE is a `mkdir`, and as many REMOVEs are `rmdir`s.
//! - `create` gets as many OPENs as the other REMOVEs need, beside links and symlinks. The other
//!   OPENs are `open`s.
//! - Every READDIR is a `readdirplus`.
//! - On a server, one ACCESS rode along with each OPEN that has a CLOSE or a DELEGRETURN, and one
//!   SETATTR with each DELEGRETURN if the PUTFHs show that.
//! - On a server, `getattr` is the PUTFHs that no other operation explains.
//!
//! `cargo test --test workloads version_4` holds this against loads that were counted at both ends.

use std::collections::BTreeMap;

use super::Tally;
use crate::data::units::count_text;
use crate::data::{Op, PerOp};
use crate::workload::description::import::counts::is_notable;

/// How many names of other operations a note lists.
const MAX_NAMES: usize = 8;
/// What begins the names of the calls that keep a client id, a session or a mount going.
const UPKEEP: &str = "backchannel bcctl bindconn confirm createses destroy exchangeid freestateid \
    fsidpresent fslocations getleasetime reclaim renew secinfono sequence setcl setssv teststateid";

#[derive(Default)]
pub struct EstimatedCalls {
    pub calls: PerOp<u64>,
    /// What was assumed, and what was left out.
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
    /// The calls that no mix has, by what they were for.
    pub left_out: Vec<(String, u64)>,
}

/// What a count stands for.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Role {
    Call(Op),
    /// It only frames a COMPOUND, or moves its handles.
    Plumbing,
    Locks,
    Delegations,
    Layouts,
    Upkeep,
    Other,
}

fn role(name: &str, counts_operations: bool) -> Role {
    Role::Call(match name {
        "null" => Op::Null,
        "getattr" | "servercaps" | "getacl" => Op::Getattr,
        "setattr" | "setacl" => Op::Setattr,
        "lookup" | "lookupp" | "lookuproot" => Op::Lookup,
        "access" => Op::Access,
        "readlink" => Op::Readlink,
        "read" | "readplus" => Op::Read,
        "write" => Op::Write,
        // Version 4 makes regular files with OPEN.
        "create" => Op::Mkdir,
        "symlink" => Op::Symlink,
        "remove" => Op::Remove,
        "rename" => Op::Rename,
        "link" => Op::Link,
        "readdir" => Op::Readdirplus,
        "statfs" => Op::Fsstat,
        "fsinfo" => Op::Fsinfo,
        "pathconf" => Op::Pathconf,
        "commit" => Op::Commit,
        "open" | "opennoat" | "opennoattr" => Op::Open,
        "close" => Op::Close,
        "sequence" if counts_operations => return Role::Plumbing,
        "compound" | "verify" | "nverify" => return Role::Plumbing,
        _ if name.ends_with("fh") => return Role::Plumbing,
        _ if name.starts_with("lock") || name.ends_with("owner") => return Role::Locks,
        _ if name.contains("deleg") => return Role::Delegations,
        _ if name.starts_with("layout") || name.starts_with("getdev") => return Role::Layouts,
        _ if UPKEEP.split(' ').any(|start| name.starts_with(start)) => return Role::Upkeep,
        _ => return Role::Other,
    })
}

/// `lists_zeros`: an operation that the tally lacks is one that its source does not know.
pub fn estimate(tally: &Tally, lists_zeros: bool) -> EstimatedCalls {
    let mut estimate = EstimatedCalls::default();
    let mut left_out = BTreeMap::<Role, (u64, Vec<&str>)>::new();
    let counts_operations = tally.counts_operations();
    for (name, &count) in tally.0.iter().filter(|(_, count)| **count > 0) {
        match role(name, counts_operations) {
            Role::Call(op) => estimate.calls[op] = estimate.calls[op].saturating_add(count),
            Role::Plumbing => {}
            role => {
                let (sum, names) = left_out.entry(role).or_default();
                *sum = sum.saturating_add(count);
                names.push(name);
            }
        }
    }
    if counts_operations {
        estimate.take_off_riders(tally);
        // A COMPOUND that keeps an idle session alive holds only its SEQUENCE.
        let explained = estimate.calls.values().chain(left_out.values().map(|(count, _)| count));
        let idle = explained.copied().fold(tally.calls(), u64::saturating_sub);
        if idle > 0 && tally.has("compound") {
            left_out.entry(Role::Upkeep).or_default().0 += idle;
        }
    }
    estimate.note_unmatched_opens(tally);
    estimate.tell_apart(tally);
    if lists_zeros && !tally.has("readplus") && estimate.calls[Op::Read] == 0 {
        let note = "no READ was counted; if there were reads, they were the READ_PLUS of 4.2, \
                    which only the kernel's own files and mountstats list";
        estimate.notes.push(note.into());
    }
    estimate.left_out = left_out.into_iter().map(purpose).collect();
    estimate
}

/// Whether Linux sends it in a COMPOUND of its own, after a PUTFH.
fn has_its_own_putfh(name: &str) -> bool {
    match role(name, true) {
        Role::Call(Op::Null | Op::Getattr | Op::Access) | Role::Plumbing | Role::Upkeep => false,
        _ => !name.ends_with("owner") && !name.starts_with("getdev"),
    }
}

impl EstimatedCalls {
    /// Leaves only those GETATTRs and ACCESSes that were calls of their own.
    fn take_off_riders(&mut self, tally: &Tally) {
        let (getattrs, accesses) = (self.calls[Op::Getattr], self.calls[Op::Access]);
        // An ACCESS follows each OPEN that succeeds. A CLOSE follows most of those, or else the
        // return of a delegation does.
        let closed = tally.of(&["close", "opendgrd", "opendowngrade"]);
        let opened = closed.max(tally.of(&["delegreturn"])).min(self.calls[Op::Open]);
        let lone_accesses = accesses.saturating_sub(opened);

        // Which operations a GETATTR follows depends on their success, on delegations and on
        // direct I/O. But each call has one PUTFH, and a second only after SAVEFH.
        let others = tally.0.iter().filter(|(name, _)| has_its_own_putfh(name));
        let explained = others
            .map(|(_, count)| *count)
            .chain([tally.of(&["savefh"]), lone_accesses])
            .fold(0, u64::saturating_add);
        let explained = explained - self.take_off_delegated_times(tally, explained);
        let unexplained = tally.of(&["putfh"]).saturating_sub(explained);
        // Other clients, and a PUTFH counter that has wrapped, break that rule.
        let may_ride =
            ["getfh", "access", "close", "setattr", "write", "link", "delegreturn", "layoutcommit"];
        let [least, most] =
            [&may_ride[..], &["getfh"]].map(|riders| getattrs.saturating_sub(tally.of(riders)));
        let lone_getattrs = unexplained.clamp(least, most);

        (self.calls[Op::Getattr], self.calls[Op::Access]) = (lone_getattrs, lone_accesses);
        self.notes.push(format!(
            "estimated: these counters count the operations inside calls, so {} GETATTRs and {} \
             ACCESSes that a Linux client sends along with others were taken off; getattr \
             includes fsstat, fsinfo and pathconf",
            count_text(getattrs - lone_getattrs),
            count_text(accesses - lone_accesses),
        ));
    }

    /// A client that kept a file's times sends them in a SETATTR along with its DELEGRETURN. That
    /// shows only where the PUTFHs are too few for `supposed_calls`. Returns how many it took off.
    fn take_off_delegated_times(&mut self, tally: &Tally, supposed_calls: u64) -> u64 {
        let may_ride = tally.of(&["setattr"]).min(tally.of(&["delegreturn"]));
        let count = count_text(may_ride);
        if (supposed_calls - may_ride..supposed_calls).contains(&tally.of(&["putfh"])) {
            self.calls[Op::Setattr] -= may_ride;
            self.notes.push(format!("estimated: {count} SETATTRs went along with DELEGRETURNs"));
            return may_ride;
        }
        if is_notable(may_ride, tally.calls()) {
            self.warnings.push(format!(
                "up to {count} of the SETATTRs may have gone along with DELEGRETURNs, and not as \
                 calls of their own; a client's counters can tell"
            ));
        }
        0
    }

    fn note_unmatched_opens(&mut self, tally: &Tally) {
        let (opens, closes) = (self.calls[Op::Open], self.calls[Op::Close]);
        let unmatched = opens.saturating_sub(closes.max(tally.of(&["delegreturn"])));
        if unmatched > opens / 10 {
            self.notes.push(format!(
                "{} of {} OPENs have no CLOSE, most likely since their names did not exist; \
                 wbgen's OPENs all succeed",
                count_text(unmatched),
                count_text(opens),
            ));
        }
    }

    /// Splits the counts that cover several operations, as if the file set kept its size.
    fn tell_apart(&mut self, tally: &Tally) {
        let calls = &mut self.calls;
        calls[Op::Rmdir] = calls[Op::Mkdir].min(calls[Op::Remove]);
        calls[Op::Remove] -= calls[Op::Rmdir];
        let unmade = calls[Op::Remove].saturating_sub(calls[Op::Symlink]);
        // OPEN_NOATTR goes by handle, so it cannot create.
        calls[Op::Create] = unmade.saturating_sub(calls[Op::Link]).min(tally.of(&["open"]));
        calls[Op::Open] -= calls[Op::Create];

        if tally.of(&["open", "remove"]) > 0 {
            self.notes.push(format!(
                "estimated, as if as much was made as removed: {} OPENs count as create, and {} \
                 REMOVEs as rmdir",
                count_text(calls[Op::Create]),
                count_text(calls[Op::Rmdir]),
            ));
        }
        let made = if tally.counts_operations() { "symlink and mknod" } else { "mknod" };
        let lumps = [
            (Op::Mkdir, format!("estimated: mkdir includes {made}, which share its counter")),
            (Op::Readdirplus, "estimated: every listing counts as readdirplus".into()),
        ];
        self.notes.extend(lumps.into_iter().filter(|(op, _)| calls[*op] > 0).map(|(_, note)| note));
    }
}

fn purpose((role, (count, names)): (Role, (u64, Vec<&str>))) -> (String, u64) {
    let what = match role {
        Role::Locks => "locks".into(),
        Role::Delegations => "delegations".into(),
        Role::Layouts => "layouts".into(),
        Role::Upkeep => "the upkeep of sessions".into(),
        _ if names.len() > MAX_NAMES => names[..MAX_NAMES].join("/") + "/…",
        _ => names.join("/"),
    };
    (what, count)
}
