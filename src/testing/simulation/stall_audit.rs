//! Checks the stalls that a trial reports against the time for which the server really was out.

use super::hosts::host;
use super::{Client, Weather};
use crate::data::{Incident, IncidentKind, Pace, TrialResult};

/// Each end of a stall is promised to this.
const TOLERANCE_S: f64 = 0.2;
/// An outage that calls have met for this long must be reported.
const CLEAR_STALL_S: f64 = 0.7;

fn seconds(ns: u64) -> f64 {
    ns as f64 / 1e9
}

/// Panics if a stall is invented, missed, mistimed or put down to the wrong address. The weather
/// must be the only fault, and an open loop must be fast enough to meet it within the tolerance.
pub fn audit_stalls(trial: &TrialResult, pace: Pace, client: &Client, weather: &Weather) {
    let out_ns = if weather.down_ns.is_empty() { &weather.frozen_ns } else { &weather.down_ns };
    let (out_s, back_s) = (seconds(out_ns.start), seconds(out_ns.end));
    let is_closed_loop = pace.rate().is_none();
    let quiet_s = pace.bursts().map_or(0.0, |it| seconds(it.period_ns() - it.on_ns()));
    // A closed loop whose datagrams were all lost sends nothing until it repeats them.
    let waits_for_retry = is_closed_loop && !client.transport.is_reliable();
    let latest_end_s = back_s + if waits_for_retry { seconds(client.timeout_ns) } else { quiet_s };
    let is_out = |address: Option<usize>| match (weather.only_at, address) {
        (Some(only), Some(address)) => only == address,
        // All calls of a closed loop end up waiting for that address.
        (Some(_), None) => is_closed_loop || client.addresses == 1,
        (None, _) => true,
    };

    let each = (0..client.addresses).filter(|_| client.addresses > 1).map(Some);
    let mut audited = 0;
    let all =
        || trial.incidents.iter().filter(|it| it.kind == IncidentKind::Stall && it.op.is_none());
    for address in each.chain([None]) {
        let ip = address.map(|number| host(number).into());
        let stalls: Vec<&Incident> =
            all().filter(|it| it.address.map(|to| to.ip()) == ip).collect();
        audited += stalls.len();
        for stall in &stalls {
            let is_inside = stall.at_s >= out_s - TOLERANCE_S
                && stall.at_s + stall.length_s <= latest_end_s + TOLERANCE_S;
            // An address that goes out as a burst ends cannot be told from the whole server.
            let is_in_doubt = quiet_s > 0.0
                && address.is_none()
                && all().any(|it| it.address.is_some() && (it.at_s - stall.at_s).abs() <= 0.25);
            assert!(
                (is_out(address) || is_in_doubt) && is_inside,
                "{stall:?} is invented: {weather:?}"
            );
        }
        // A closed loop's few calls may all wait elsewhere, or time out and move on.
        let has_calls = !is_closed_loop || address == weather.only_at;
        if is_out(address) && has_calls && back_s - out_s - quiet_s >= CLEAR_STALL_S {
            let is_true = |stall: &Incident| {
                stall.at_s <= out_s + quiet_s + TOLERANCE_S
                    && stall.at_s + stall.length_s >= back_s - TOLERANCE_S
            };
            assert!(
                matches!(stalls[..], [stall] if is_true(stall)),
                "{address:?} was out from {out_s} to {back_s} s, but has {stalls:?}"
            );
        }
    }
    assert_eq!(audited, all().count(), "a stall names an address that stands for the whole server");
}
