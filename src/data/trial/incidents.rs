//! What happened in mid-run that a reader of the result must know, and the words for it.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::data::Op;

/// Incidents this close are at one time.
const AT_ONCE_S: f64 = 0.25;
/// Of one incident. Each node of a cluster may have its own.
const MOST_VERIFIERS: usize = 256;

/// An incident as it is noticed. It needs no allocation, so a worker can make one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occurrence {
    /// `os_error` is 0 if the server closed it in good order.
    ConnectionLost {
        os_error: i32,
    },
    Reconnected,
    VerifierChanged {
        to: u64,
    },
    SessionLost {
        status: &'static str,
    },
    /// The server had it still, but disagreed about its slots or its connection.
    SessionReplaced {
        status: &'static str,
    },
    ClientIdLost,
    /// Of one address, or else of the whole server.
    Stall {
        length_ns: u64,
        address: Option<SocketAddr>,
        outlasted_load: bool,
    },
    /// Of READs or of WRITEs, while other calls got through.
    TransfersStalled {
        op: Op,
        length_ns: u64,
    },
    FirstError {
        name: &'static str,
        op: Op,
    },
    SendRefused {
        os_error: i32,
    },
    FolderLost,
}

impl Occurrence {
    /// Whether the client has to connect or to introduce itself again.
    pub fn is_disruption(self) -> bool {
        matches!(self, Self::ConnectionLost { .. } | Self::SessionLost { .. } | Self::ClientIdLost)
    }

    fn kind_and_text(self) -> (IncidentKind, String) {
        use IncidentKind as Kind;
        let reason = io::Error::from_raw_os_error;
        match self {
            Self::ConnectionLost { os_error: 0 } => {
                (Kind::ConnectionLost, "the server closed a connection".into())
            }
            Self::ConnectionLost { os_error } => {
                (Kind::ConnectionLost, format!("a connection was lost: {}", reason(os_error)))
            }
            Self::Reconnected => (Kind::Reconnected, "connected again".into()),
            Self::VerifierChanged { .. } => (
                Kind::VerifierChanged,
                "the write verifier changed: the server failed to store a write, or restarted"
                    .into(),
            ),
            Self::SessionLost { status } => {
                (Kind::SessionLost, format!("the server dropped a session ({status})"))
            }
            Self::SessionReplaced { status } => {
                (Kind::SessionLost, format!("wbgen replaced a session that got {status}"))
            }
            Self::ClientIdLost => (
                Kind::StateLost,
                "the server dropped a client id with its open files: it restarted, or the lease \
                 ran out"
                    .into(),
            ),
            Self::Stall { length_ns, address, outlasted_load } => {
                let to = address.map_or(String::new(), |address| format!(" to {address}"));
                let until = if outlasted_load { ", until the load ended" } else { "" };
                let length_s = length_ns as f64 / 1e9;
                (Kind::Stall, format!("no call{to} succeeded for {length_s:.2} s{until}"))
            }
            Self::TransfersStalled { op, length_ns } => {
                (Kind::Stall, format!("no {op} succeeded for {:.2} s", length_ns as f64 / 1e9))
            }
            Self::FirstError { name, op } => (Kind::Error, format!("first {name}, on {op}")),
            Self::SendRefused { os_error } => {
                (Kind::Error, format!("this machine refused to send: {}", reason(os_error)))
            }
            Self::FolderLost => (Kind::FolderLost, "wbgen lost the lock on its folder".into()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum IncidentKind {
    ConnectionLost,
    Reconnected,
    /// A change of the write verifier that followed other signs of a restart.
    ServerRestarted,
    /// Any other. Linux also changes it when a write fails, as for want of space.
    VerifierChanged,
    SessionLost,
    /// A client id of version 4, with its sessions and open files.
    StateLost,
    /// An outage: calls were waiting or failing, and none succeeded.
    Stall,
    /// The first reply with some error.
    Error,
    /// The lock on the folder was lost, which makes the trial invalid.
    FolderLost,
}

/// An incident as it is saved.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Incident {
    /// From the trial's start.
    pub at_s: f64,
    /// 0 for what takes no time, and in results of earlier releases.
    #[serde(default)]
    pub length_s: f64,
    pub kind: IncidentKind,
    /// Of a stall of one address among several.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address: Option<SocketAddr>,
    /// Of a stall that other calls did not share.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub op: Option<Op>,
    pub text: String,
}

impl Incident {
    fn new(at_ns: u64, what: Occurrence) -> Incident {
        let (length_ns, address) = match what {
            Occurrence::Stall { length_ns, address, .. } => (length_ns, address),
            Occurrence::TransfersStalled { length_ns, .. } => (length_ns, None),
            _ => (0, None),
        };
        let op = if let Occurrence::TransfersStalled { op, .. } = what { Some(op) } else { None };
        let ((kind, text), at_s) = (what.kind_and_text(), at_ns as f64 / 1e9);
        Incident { at_s, length_s: length_ns as f64 / 1e9, kind, address, op, text }
    }

    fn coincides_with(&self, other: &Incident) -> bool {
        self.kind == other.kind
            && (self.at_s - other.at_s).abs() < AT_ONCE_S
            && (self.length_s - other.length_s).abs() < AT_ONCE_S
    }

    /// Whether they are one, seen on several connections or by several ranks.
    fn is_same(&self, other: &Incident) -> bool {
        self.coincides_with(other)
            && (self.address, self.op) == (other.address, other.op)
            && (self.kind != IncidentKind::Error || self.text == other.text)
    }

    /// Whether it is the stall of one of several addresses that stalled with the whole server.
    pub fn is_part_of_wider_stall(&self, all: &[Incident]) -> bool {
        let others =
            || all.iter().filter(|it| it.address != self.address && it.coincides_with(self));
        self.address.is_some()
            && others().any(|it| it.address.is_none())
            && others().any(|it| it.address.is_some())
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Listed {
    incident: Incident,
    /// Under MPI, the first rank that saw it, and how many more did.
    seen_by: Option<(String, usize)>,
    /// The new ones, of a change. Each connection notices it with its own next write.
    verifiers: Vec<u64>,
}

impl Listed {
    /// Takes another sighting of the same incident. The earlier one gives the time.
    fn absorb(&mut self, other: Listed) {
        for verifier in other.verifiers {
            if !self.verifiers.contains(&verifier) && self.verifiers.len() < MOST_VERIFIERS {
                self.verifiers.push(verifier);
            }
        }
        let is_earlier = other.incident.at_s < self.incident.at_s;
        if let (Some((first, more)), Some((name, others))) = (&mut self.seen_by, other.seen_by) {
            *more += 1 + others;
            if is_earlier {
                *first = name;
            }
        }
        if is_earlier {
            self.incident = other.incident;
        }
    }
}

/// A trial's incidents in bounded memory. What the list has no room for is still counted, so
/// [`IncidentLog::has`] is always right.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct IncidentLog {
    listed: Vec<Listed>,
    unlisted: BTreeMap<IncidentKind, u64>,
}

impl IncidentLog {
    /// Each kind has its own room, and so have the stalls of single addresses, so that a flood of
    /// one hides no other.
    pub const MOST_OF_A_KIND: usize = 200;

    pub fn note(&mut self, at_ns: u64, what: Occurrence) {
        let verifiers = match what {
            Occurrence::VerifierChanged { to } => vec![to],
            _ => Vec::new(),
        };
        self.add(Listed { incident: Incident::new(at_ns, what), seen_by: None, verifiers });
    }

    pub fn has(&self, kind: IncidentKind) -> bool {
        self.unlisted.contains_key(&kind) || self.listed.iter().any(|it| it.incident.kind == kind)
    }

    /// Marks all incidents so far as this rank's.
    pub fn attribute_to(&mut self, rank_name: &str) {
        self.listed.iter_mut().for_each(|it| it.seen_by = Some((rank_name.into(), 0)));
    }

    pub fn merge(&mut self, other: IncidentLog) {
        other.listed.into_iter().for_each(|listed| self.add(listed));
        for (kind, count) in other.unlisted {
            *self.unlisted.entry(kind).or_default() += count;
        }
    }

    fn add(&mut self, new: Listed) {
        let Incident { at_s, length_s, kind, address, .. } = new.incident;
        let is_known = |it: &&mut Listed| {
            it.incident.is_same(&new.incident)
                || new.verifiers.iter().any(|verifier| it.verifiers.contains(verifier))
        };
        if let Some(known) = self.listed.iter_mut().find(is_known) {
            let was_seen_by_ranks = known.seen_by.is_some() && new.seen_by.is_some();
            known.absorb(new);
            if kind == IncidentKind::ConnectionLost && !was_seen_by_ranks {
                // A dying server may accept one more connection. That was no recovery.
                self.forget_reconnection_before(at_s);
            }
            return;
        }
        let is_alike = |it: &&mut Listed| {
            it.incident.kind == kind && it.incident.address.is_some() == address.is_some()
        };
        if self.listed.iter_mut().filter(is_alike).count() < Self::MOST_OF_A_KIND {
            return self.listed.push(new);
        }
        *self.unlisted.entry(kind).or_default() += 1;
        // Of stalls the longest stay, and of the rest the first.
        let shortest = (self.listed.iter_mut().filter(is_alike))
            .min_by(|a, b| a.incident.length_s.total_cmp(&b.incident.length_s));
        if let Some(shortest) = shortest.filter(|it| it.incident.length_s < length_s) {
            *shortest = new;
        }
    }

    fn forget_reconnection_before(&mut self, at_s: f64) {
        self.listed.retain(|Listed { incident, .. }| {
            incident.kind != IncidentKind::Reconnected
                || !(0.0..AT_ONCE_S).contains(&(at_s - incident.at_s))
        });
    }

    /// The list, in the order of time.
    pub fn list(&self) -> Vec<Incident> {
        let mut listed = Vec::from_iter(&self.listed);
        listed.sort_by(|a, b| a.incident.at_s.total_cmp(&b.incident.at_s));
        let (mut has_met_error, mut was_down) = (false, false);
        let explained = |Listed { incident, seen_by, .. }: &Listed| {
            let (mut kind, mut text) = (incident.kind, &*incident.text);
            match kind {
                IncidentKind::Error => has_met_error = true,
                IncidentKind::ConnectionLost | IncidentKind::StateLost => was_down = true,
                // Over UDP nothing else shows it. But failing calls make a stall too.
                IncidentKind::Stall => was_down |= !has_met_error,
                IncidentKind::VerifierChanged if std::mem::take(&mut was_down) => {
                    kind = IncidentKind::ServerRestarted;
                    text = "the server restarted: its write verifier changed";
                }
                _ => {}
            }
            let ranks = match seen_by {
                None => String::new(),
                Some((name, 0)) => format!(" ({name})"),
                Some((name, more)) => format!(" ({name}, and {more} more)"),
            };
            Incident { kind, text: format!("{text}{ranks}"), ..*incident }
        };
        listed.into_iter().map(explained).collect()
    }

    /// How often each kind was noticed after its room in the list had run out.
    pub fn unlisted(&self) -> &BTreeMap<IncidentKind, u64> {
        &self.unlisted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const S: u64 = 1_000_000_000;

    fn stall(length_ns: u64, address: Option<&str>) -> Occurrence {
        let address = address.map(|text| text.parse().unwrap());
        Occurrence::Stall { length_ns, address, outlasted_load: false }
    }

    #[test]
    fn a_flood_of_one_kind_hides_no_other_and_the_longest_stalls_stay() {
        let mut log = IncidentLog::default();
        for at_s in 0..300 {
            log.note(at_s * S, Occurrence::ConnectionLost { os_error: 0 });
            log.note(at_s * S, stall(S / 2, None));
        }
        log.note(400 * S, Occurrence::VerifierChanged { to: 2 });
        log.note(500 * S, stall(30 * S, None));
        let last = Vec::from_iter(log.list().split_off(399).into_iter().map(|it| it.text));
        let restart = "the server restarted: its write verifier changed";
        assert_eq!(last, [restart, "no call succeeded for 30.00 s"]);
        let unlisted = [(IncidentKind::ConnectionLost, 100), (IncidentKind::Stall, 101)];
        assert_eq!(log.unlisted(), &unlisted.into());
    }

    #[test]
    fn an_address_is_named_unless_others_stalled_with_it() {
        let shown = |stalls: &[Occurrence]| {
            let mut log = IncidentLog::default();
            stalls.iter().for_each(|&stall| log.note(S, stall));
            let all = log.list();
            all.iter().filter(|it| !it.is_part_of_wider_stall(&all)).count()
        };
        let [a, b] = ["192.0.2.1:2049", "192.0.2.2:2049"].map(Some);
        assert_eq!(shown(&[stall(S, None), stall(S, a), stall(S, b)]), 1);
        assert_eq!(shown(&[stall(S, None), stall(S, a)]), 2);
        assert_eq!(shown(&[stall(S, a), stall(S, b)]), 2);
        assert_eq!(shown(&[stall(S, None), stall(S, a), stall(5 * S, b)]), 3);
    }
}
