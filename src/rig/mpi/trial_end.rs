//! The ends of all ranks' trials, as one.

use crate::data::{Incident, IncidentKind, TrialEnd};

/// Each of `ends` holds its own rank's facts.
pub fn join(ends: Vec<TrialEnd>) -> TrialEnd {
    let (mut all, mut incidents) = (TrialEnd::default(), Vec::new());
    for mut end in ends {
        let name: String = end.ranks.iter().map(|facts| facts.name()).collect();
        incidents.extend(end.incidents.drain(..).map(|incident| (incident, name.clone())));
        all.merge(end);
    }
    TrialEnd { incidents: distinct(incidents), ..all }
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
    use crate::data::{ClientLoad, RankFacts};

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
