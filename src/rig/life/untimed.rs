//! The life of a worker whose calls are not timed, under either protocol version.

use std::io;
use std::time::Duration;

use super::real_time::{Host, live};
use super::stages::{LifeEnd, LifePlan};
use crate::data::Pace;
use crate::engine::nfs4::{Nfs4Caller, Nfs4State};
use crate::engine::{Codec, Lane, Nfs3Caller, Settings};
use crate::net::Link;
use crate::workload::call::UntimedSource;

/// A closed loop that goes on until its source is done. Each attempt at a call has `timeout`, and
/// the call is tried for `busy_patience` while the server asks for that.
pub fn untimed_settings(
    depth: u32,
    timeout: Duration,
    busy_patience: Duration,
    reply_head_bytes: usize,
) -> Settings {
    Settings {
        pace: Pace::Closed { depth },
        lane: Lane::ONLY,
        end_ns: u64::MAX,
        timeout_ns: timeout.as_nanos() as u64,
        busy_patience_ns: Some(busy_patience.as_nanos() as u64),
        // So that the first copy of a datagram waits for some tenths of a second.
        retries: if timeout.as_secs() < 10 { 3 } else { 7 },
        expects_removals: false,
        is_hard_mount: false,
        seed: 0,
        first_xid: rand::random(),
        reply_head_bytes,
    }
}

/// Speaks version 4 if there is a `state`, which it gives back. Otherwise it uses `codec`.
pub fn live_untimed(
    source: &mut dyn UntimedSource,
    codec: Codec,
    state: Option<Nfs4State>,
    link: &mut dyn Link,
    plan: &LifePlan<'_>,
    host: &mut dyn Host,
) -> io::Result<LifeEnd<Option<Nfs4State>>> {
    Ok(match state {
        None => live(Nfs3Caller { source, codec }, link, plan, host)?.map(|_| None),
        Some(state) => {
            live(Nfs4Caller { source, state }, link, plan, host)?.map(|it| Some(it.state))
        }
    })
}

impl<C> LifeEnd<C> {
    fn map<D>(self, keep: impl FnOnce(C) -> D) -> LifeEnd<D> {
        let LifeEnd { caller, calls, stray_replies, commit_ns, farm, no_session, contact } = self;
        LifeEnd { caller: keep(caller), calls, stray_replies, commit_ns, farm, no_session, contact }
    }
}
