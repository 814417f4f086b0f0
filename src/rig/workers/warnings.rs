//! What the user should know about a load's workers and connections before it starts.

use crate::data::{Pace, Setup, SetupFacts};
use crate::net::{Channel, SourcePort};
use crate::rig::client::connector::WorkerSockets;
use crate::rig::client::errors::PORT_REMEDY;
use crate::rig::placement::{Placement, SAFE_CONNECTIONS};
use crate::rig::rank_share::RankShare;

/// `pace` is that of all ranks.
pub fn before_load(
    facts: &SetupFacts,
    setup: &Setup,
    share: RankShare,
    placement: &Placement,
    pace: Pace,
    sockets: &[WorkerSockets],
) -> Vec<String> {
    let (connections, mut notices) = (placement.connections, Vec::new());
    if placement.is_crowded {
        notices.push(
            "workers share CPUs, with each other or with the built-in server, so calls will be \
             late; give fewer --threads or more --cpus"
                .into(),
        );
    }
    let has_remote_connections = !facts.built_in && facts.transport.is_reliable();
    if has_remote_connections && connections > SAFE_CONNECTIONS {
        notices.push(format!(
            "older Linux servers close connections beyond 20 × (threads + 3), which is \
             {SAFE_CONNECTIONS} by default"
        ));
    }
    let flag = setup.connections_flag();
    let calls = facts.transport.calls_per_connection();
    if has_remote_connections
        && let Pace::Closed { depth } = share.own_pace(pace)
        && depth as usize > calls as usize * connections
    {
        notices.push(format!(
            "some filers serve only {calls} calls at once on a connection; give more --{flag}"
        ));
    }
    if connections * (share.ranks as usize) < facts.addresses.len() {
        notices
            .push(format!("there are fewer {flag} than addresses, so some addresses get no load"));
    }
    let mut channels = sockets.iter().flat_map(|sockets| &sockets.channels);
    let lacks_port =
        |it: &Channel| it.endpoint.source_port == SourcePort::Reserved && !it.has_reserved_port();
    if facts.reserved_ports && !facts.built_in && channels.any(lacks_port) {
        notices
            .push(format!("the reserved ports have run out, so give fewer {flag}. {PORT_REMEDY}"));
    }
    notices
}
