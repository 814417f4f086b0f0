//! Making a worker's sessions before its calls, and ending them afterwards. A caller without state
//! passes through untouched.

use std::io;
use std::time::{Duration, Instant};

use super::context::{Context, DRAIN_NS, REPLY_HEAD_BYTES};
use crate::data::{Failure, Grid, Pace, PerOp};
use crate::engine::nfs4::SessionFailure;
use crate::engine::{Addresses, Caller, Engine, Lane, Recorder, Settings};
use crate::net::Link;
use crate::rig::client::nfs::BUSY_PATIENCE;

/// However short the load's timeout is.
const LEAST_LEAVING_PATIENCE: Duration = Duration::from_secs(5);
/// A server that answers, but never lets go, gets so many times that.
const LEAVING_ROUNDS: u32 = 6;
/// How soon an interrupt is noticed.
const HEED_EVERY: Duration = Duration::from_millis(20);

/// Has the caller get its sessions. `failure_of` tells why it has not. After a failure the caller
/// has left again.
pub fn establish<C: Caller>(
    caller: C,
    link: &mut dyn Link,
    addresses: &Addresses,
    context: &Context,
    failure_of: impl FnOnce(&mut C) -> Option<SessionFailure>,
) -> io::Result<(C, Result<(), Failure>)> {
    if !C::HAS_STATE {
        return Ok((caller, Ok(())));
    }
    let client = &context.mount.client;
    let settings = Settings {
        pace: Pace::Closed { depth: 1 },
        lane: Lane::ONLY,
        end_ns: 0,
        timeout_ns: client.rpc.patience.as_nanos() as u64,
        retries: 0,
        seed: 0,
        first_xid: rand::random(),
        reply_head_bytes: REPLY_HEAD_BYTES,
    };
    let recorder = Recorder::idle(Grid { interval_ns: u64::MAX / 4, anchor_ns: 0 });
    let mut engine =
        Engine::new(&settings, &PerOp::default(), caller, recorder, link).across(addresses);
    let start = Instant::now();
    engine.settle_state(settings.timeout_ns);
    let is_over = || context.interrupt.is_raised() || start.elapsed() > BUSY_PATIENCE;
    settle(&mut engine, link, start, is_over)?;
    let outcome = match failure_of(engine.caller_mut()) {
        _ if context.interrupt.is_raised() => Err(Failure::Interrupted),
        Some(failure) => Err(client.explain_session_failure(failure)),
        None if !engine.caller_mut().is_settled() => Err(Failure::new(
            "the server keeps dropping wbgen's sessions as soon as they are made",
            "Look at the server's log, and see that the address leads to one and the same node.",
        )),
        None => Ok(()),
    };
    if outcome.is_err() {
        leave(&mut engine, link, start, context)?;
    }
    let mut ending = engine.finish(link, start.elapsed().as_nanos() as u64);
    client.calls.add_calls(ending.calls);
    ending.caller.restart_clock();
    Ok((ending.caller, outcome))
}

/// Closes the files, and ends the sessions and client ids. The engine's time counts from `start`.
pub fn leave<C: Caller>(
    engine: &mut Engine<C>,
    link: &mut dyn Link,
    start: Instant,
    context: &Context,
) -> io::Result<()> {
    if !C::HAS_STATE {
        return Ok(());
    }
    let patience = Duration::from_secs_f64(context.setup.timeout_s).max(LEAST_LEAVING_PATIENCE);
    engine.caller_mut().leave();
    engine.settle_state(patience.as_nanos() as u64);
    let began = Instant::now();
    settle(engine, link, start, || match context.interrupt.is_raised() {
        true => began.elapsed() > Duration::from_nanos(DRAIN_NS),
        false => began.elapsed() > patience * LEAVING_ROUNDS,
    })
}

fn settle<C: Caller>(
    engine: &mut Engine<C>,
    link: &mut dyn Link,
    start: Instant,
    is_over: impl Fn() -> bool,
) -> io::Result<()> {
    let mut now_ns = start.elapsed().as_nanos() as u64;
    while !engine.has_settled(now_ns) {
        link.poll(Duration::from_nanos(engine.next_work_ns(now_ns) - now_ns).min(HEED_EVERY))?;
        now_ns = start.elapsed().as_nanos() as u64;
        if is_over() {
            engine.end_by(0, now_ns);
        }
        engine.receive(link, now_ns);
        engine.send(link, now_ns);
        link.flush()?;
    }
    Ok(())
}
