//! What happened in mid-run that a reader of the result must know, and the words for it.

use std::collections::BTreeMap;
use std::io;
use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::data::Op;

/// Incidents this close are at one time.
const AT_ONCE_S: f64 = 0.25;

/// An incident as it is noticed. It needs no allocation, so a worker can make one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occurrence {
    /// `os_error` is 0 if the server closed it in good order.
    ConnectionLost {
        os_error: i32,
    },
    Reconnected,
    VerifierChanged,
    SessionLost,
    ClientIdLost,
    /// Of one address, or else of the whole server.
    Stall {
        length_ns: u64,
        address: Option<SocketAddr>,
        outlasted_load: bool,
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
            Self::VerifierChanged => {
                (Kind::ServerRestarted, "the server restarted: its write verifier changed".into())
            }
            Self::SessionLost => (Kind::SessionLost, "the server dropped a session".into()),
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
            Self::FirstError { name, op } => (Kind::Error, format!("first {name}, on {op}")),
            Self::SendRefused { os_error } => {
                (Kind::Error, format!("this machine refused to send: {}", reason(os_error)))
            }
            Self::FolderLost => {
                (Kind::FolderLost, "another run took wbgen's folder over, or it was removed".into())
            }
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum IncidentKind {
    ConnectionLost,
    Reconnected,
    ServerRestarted,
    SessionLost,
    /// A client id of version 4, with its sessions and open files.
    StateLost,
    /// An outage: calls were waiting or failing, and none succeeded.
    Stall,
    /// The first reply with some error.
    Error,
    /// Another run took the folder over, which makes the trial invalid.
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
    pub text: String,
}

impl Incident {
    fn new(at_ns: u64, what: Occurrence) -> Incident {
        let (length_ns, address) = match what {
            Occurrence::Stall { length_ns, address, .. } => (length_ns, address),
            _ => (0, None),
        };
        let (kind, text) = what.kind_and_text();
        Incident { at_s: at_ns as f64 / 1e9, length_s: length_ns as f64 / 1e9, kind, address, text }
    }

    fn coincides_with(&self, other: &Incident) -> bool {
        self.kind == other.kind
            && (self.at_s - other.at_s).abs() < AT_ONCE_S
            && (self.length_s - other.length_s).abs() < AT_ONCE_S
    }

    /// Whether they are one, seen on several connections or by several ranks.
    fn is_same(&self, other: &Incident) -> bool {
        self.coincides_with(other)
            && self.address == other.address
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
        self.add(Listed { incident: Incident::new(at_ns, what), seen_by: None });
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
        if let Some(known) = self.listed.iter_mut().find(|it| it.incident.is_same(&new.incident)) {
            return match (&mut known.seen_by, new.seen_by) {
                (Some((_, more)), Some((name, others))) => {
                    *more += 1 + others;
                    if at_s < known.incident.at_s {
                        *known = Listed { seen_by: Some((name, *more)), incident: new.incident };
                    }
                }
                // A dying server may accept one more connection. That was no recovery.
                _ if kind == IncidentKind::ConnectionLost => self.forget_reconnection_before(at_s),
                _ => {}
            };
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
        let with_ranks = |Listed { incident, seen_by }: &Listed| {
            let ranks = match seen_by {
                None => String::new(),
                Some((name, 0)) => format!(" ({name})"),
                Some((name, more)) => format!(" ({name}, and {more} more)"),
            };
            Incident { text: format!("{}{ranks}", incident.text), ..*incident }
        };
        let mut list = Vec::from_iter(self.listed.iter().map(with_ranks));
        list.sort_by(|a, b| a.at_s.total_cmp(&b.at_s));
        list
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
        log.note(400 * S, Occurrence::VerifierChanged);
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
