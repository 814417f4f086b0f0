//! The fastest that one worker offers the mix, measured against the built-in server.

use std::sync::Arc;

use super::checklist::{Check, NEAR_LIMIT_SHARE, rough_rate};
use crate::data::{
    CheckItem, Failure, Flow, Grid, Interval, IoBackend, Load, Observer, Op, Pace, Progress, Rate,
    Rig, Setup, Topic,
};
use crate::rig::local::LocalRig;
use crate::rig::notifier::Silent;

const FILES: u64 = 10_000;
const WARMUP_NS: u64 = 300_000_000;
const END_NS: u64 = 1_800_000_000;
/// The RPC and NFS headers of a typical call or reply.
const HEADER_BYTES: f64 = 140.0;

#[derive(Clone, Copy)]
pub struct Ceiling {
    pub calls_per_s: f64,
    busy_share: f64,
    pub busy_ns_per_call: f64,
    /// In the busier direction.
    pub wire_bytes_per_call: f64,
}

/// Sums the intervals after the warm-up.
#[derive(Default)]
struct Window(Interval);

impl Observer for Window {
    fn interval(&mut self, interval: Interval) -> Flow {
        if interval.start_ns >= WARMUP_NS {
            self.0.merge(&interval);
        }
        Flow::Continue
    }

    fn progress(&mut self, _: &Progress) -> Flow {
        Flow::Continue
    }
}

impl Ceiling {
    pub fn measure(check: &Check, cpu: usize) -> Result<Ceiling, Failure> {
        let setup = Setup {
            transport: check.setup.transport.on_sockets(),
            tls: check.setup.tls,
            nfs_version: check.setup.nfs_version,
            pnfs: check.setup.pnfs,
            stateid: check.setup.nfs_version.and(check.setup.stateid),
            open_files: check.setup.nfs_version.and(check.setup.open_files),
            io: check.setup.io.filter(|io| *io != IoBackend::Xdp),
            cpus: Some(vec![cpu]),
            files: Some(FILES),
            timeout_s: 2.0,
            ..Setup::default()
        };
        // More datagrams at once than a socket holds would only be lost.
        let depth = if setup.transport.is_reliable() { 512 } else { 32 };
        let grid = Grid { interval_ns: 100_000_000, anchor_ns: WARMUP_NS };
        let load = Load::new(Pace::Closed { depth }, grid, END_NS, 0);
        let mut rig =
            LocalRig::open(&setup, check.workload, Arc::new(Silent), check.interrupt.clone())?;
        let mut window = Window::default();
        if rig.run(&load, &mut window)?.interrupted {
            return Err(Failure::Interrupted);
        }
        Ceiling::of(&window.0)
    }

    fn of(window: &Interval) -> Result<Ceiling, Failure> {
        let counts = window.total().counts;
        if window.arrived_ok == 0 || counts.ok < counts.scheduled / 100 * 99 {
            return Err(Failure::new(
                format!(
                    "only {} of {} calls to the built-in server succeeded",
                    counts.ok, counts.scheduled
                ),
                "See that the mix does not drain its file set, and that this machine is idle.",
            ));
        }
        let (calls, span_ns) = (window.arrived_ok as f64, (window.end_ns - window.start_ns) as f64);
        let busy_ns = window.busy_ns.iter().sum::<u64>() as f64;
        let bytes = |op| window.ops.get(&op).map_or(0, |record| record.bytes) as f64;
        Ok(Ceiling {
            calls_per_s: calls / span_ns * 1e9,
            busy_share: busy_ns / span_ns,
            busy_ns_per_call: busy_ns / calls,
            wire_bytes_per_call: bytes(Op::Read).max(bytes(Op::Write)) / calls + HEADER_BYTES,
        })
    }

    pub fn finding(&self, workers: usize, planned: Option<Rate>) -> CheckItem {
        let in_all = self.calls_per_s * workers as f64;
        let mut text = format!(
            "{} on one worker, {:.0}% busy, through loopback sockets",
            rough_rate(self.calls_per_s),
            self.busy_share * 100.0
        );
        if workers > 1 {
            text += &format!("; {} if {workers} workers do as well", rough_rate(in_all));
        }
        CheckItem::new(Topic::Ceiling, text)
            .with("worker_calls_per_s", self.calls_per_s)
            .with("busy_share", self.busy_share)
            .with("calls_per_s", in_all)
            .warn_if(
                planned.is_some_and(|rate| rate.per_s() > NEAR_LIMIT_SHARE * in_all),
                "This client may limit a run at that --rate. Give more --threads, or add hosts.",
            )
    }
}
