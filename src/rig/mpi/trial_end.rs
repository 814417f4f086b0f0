//! The ends of all ranks' trials, as one.

use crate::data::{ClientLoad, Incident, IncidentKind, SessionFacts, TrialEnd, Verification};

/// Each of `ends` holds its own rank's facts.
pub fn join(ends: Vec<TrialEnd>) -> TrialEnd {
    let (mut all, mut incidents) = (TrialEnd::default(), Vec::new());
    for end in ends {
        let TrialEnd { threads, connections, files, file_bytes, stray_replies, .. } = end;
        all.interrupted |= end.interrupted;
        all.has_few_connections |= end.has_few_connections;
        all.threads += threads;
        all.connections += connections;
        for (address, count) in end.connections_by_address {
            *all.connections_by_address.entry(address).or_default() += count;
        }
        all.exports.iter_mut().zip(&end.exports).for_each(|(all, own)| all.files += own.files);
        if all.exports.is_empty() {
            all.exports = end.exports;
        }
        all.parts.iter_mut().zip(&end.parts).for_each(|(all, own)| all.files += own.files);
        if all.parts.is_empty() {
            all.parts = end.parts;
        }
        all.verification = Verification::sum(all.verification, end.verification);
        all.final_commit.add(&end.final_commit);
        all.sessions = SessionFacts::sum(all.sessions, end.sessions);
        all.files += files;
        all.vanished_files += end.vanished_files;
        all.file_bytes = all.file_bytes.saturating_add(file_bytes);
        all.stray_replies += stray_replies;
        all.client = worst(&all.client, &end.client);
        let name: String = end.ranks.iter().map(|facts| facts.name()).collect();
        incidents.extend(end.incidents.into_iter().map(|incident| (incident, name.clone())));
        all.ranks.extend(end.ranks);
    }
    TrialEnd { incidents: distinct(incidents), ..all }
}

fn worst(a: &ClientLoad, b: &ClientLoad) -> ClientLoad {
    let highest = |a: Option<f64>, b| a.into_iter().chain(b).reduce(f64::max);
    let sum = |a: Option<u64>, b| a.into_iter().chain(b).reduce(u64::saturating_add);
    ClientLoad {
        softirq_share: highest(a.softirq_share, b.softirq_share),
        steal_share: highest(a.steal_share, b.steal_share),
        link_share: highest(a.link_share, b.link_share),
        socket_drops: sum(a.socket_drops, b.socket_drops),
        qdisc_drops: sum(a.qdisc_drops, b.qdisc_drops),
        calls_per_packet: highest(a.calls_per_packet, b.calls_per_packet),
        fill_ring_misses: sum(a.fill_ring_misses, b.fill_ring_misses),
        tcp_retransmissions: sum(a.tcp_retransmissions, b.tcp_retransmissions),
    }
}

/// Takes each incident with the name of the rank that saw it.
fn distinct(mut seen: Vec<(Incident, String)>) -> Vec<Incident> {
    seen.sort_by(|a, b| a.0.at_s.total_cmp(&b.0.at_s));
    let mut kept: Vec<(Incident, String, usize)> = Vec::new();
    for (incident, name) in seen {
        // A lost folder decides the verdict, so it always has room.
        let has_room = kept.len() < Incident::MOST || incident.kind == IncidentKind::FolderLost;
        match kept.iter_mut().find(|(known, ..)| known.is_same(&incident)) {
            Some((.., more)) => *more += 1,
            None if has_room => kept.push((incident, name, 0)),
            None => {}
        }
    }
    let named = |(incident, name, more): (Incident, String, usize)| {
        let others = if more > 0 { format!(", and {more} more") } else { String::new() };
        Incident { text: format!("{} ({name}{others})", incident.text), ..incident }
    };
    kept.into_iter().map(named).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::data::RankFacts;

    #[test]
    fn what_several_ranks_saw_is_one_incident_and_the_worst_client_counts() {
        let end = |rank, at_s, link_share| TrialEnd {
            incidents: vec![Incident { at_s, kind: IncidentKind::Stall, text: "stall".into() }],
            client: ClientLoad { link_share, socket_drops: Some(2), ..ClientLoad::default() },
            ranks: vec![RankFacts { rank, host: "a".into(), ..RankFacts::default() }],
            ..TrialEnd::default()
        };
        let all = join(vec![end(0, 5.0, None), end(1, 1.1, Some(0.9)), end(2, 1.0, Some(0.1))]);
        let texts: Vec<&str> = all.incidents.iter().map(|it| it.text.as_str()).collect();
        assert_eq!(texts, ["stall (rank 2 on a, and 1 more)", "stall (rank 0 on a)"]);
        assert_eq!((all.client.link_share, all.client.socket_drops), (Some(0.9), Some(6)));
    }
}
