//! One worker that builds a file set over simulated RDMA, and then loads and verifies it.

use std::cell::Cell;
use std::net::SocketAddr;
use std::time::Duration;

use super::responder::{Habits, Tally};
use super::simulated::{Simulated, Weather};
use crate::data::{Fill, Grid, Interval, NfsVersion, Pace, RdmaFacts, Transport};
use crate::engine::nfs4::{Nfs4Caller, Nfs4Options, Nfs4State, Terms};
use crate::engine::{Addresses, Caller, Codec, Collector, Lane, Nfs3Caller, Settings};
use crate::net::Link;
use crate::net::rdma::RdmaLink;
use crate::proto::rdma::{Size, Thresholds, nfs_shape};
use crate::proto::rpc::{CallHeader, Credential};
use crate::proto::{nfs3, nfs4};
use crate::rig::{Interrupt, Life, LifePlan, RunControl, Span, Stage};
use crate::server::{Core, CoreOptions, FSID};
use crate::workload::call::{Stamping, UntimedSource};
use crate::workload::fileset::{Catalogue, Handle, Layout, Scale, SetRoot};
use crate::workload::provision::{Builder, SharedTask, SpareCounts, Window};
use crate::workload::traffic::{Export, StampedTraffic, Traffic, Verifying};
use crate::workload::{Payload, Source, Workload};

const GRID: Grid = Grid { interval_ns: 100_000_000, anchor_ns: 0 };
const TURN_NS: u64 = 200;
const LONGEST_SLEEP_NS: u64 = 1_000_000;
const MAX_TRANSFER_BYTES: u32 = 1 << 20;

#[derive(Clone, Debug)]
pub struct Scenario {
    pub workload: Workload,
    pub files: u64,
    pub version: NfsVersion,
    pub connections: usize,
    pub size: Size,
    pub habits: Habits,
    /// During the load.
    pub weather: Weather,
    pub pace: Pace,
    pub end_ns: u64,
    pub timeout_ns: u64,
    pub seed: u64,
}

/// Of the load.
pub struct Outcome {
    /// All its intervals together.
    pub whole: Interval,
    pub facts: RdmaFacts,
    pub tally: Tally,
}

impl Scenario {
    /// Against a server like Linux's, in calm weather.
    pub fn new(workload: Workload, version: NfsVersion, pace: Pace) -> Scenario {
        let thresholds = Thresholds::agreed(&Thresholds::OFFER);
        Scenario {
            workload,
            files: 40,
            version,
            connections: 1,
            size: Size::for_load(16),
            habits: Habits {
                thresholds,
                fills_any_reply_chunk: true,
                echoes_unused_segments: true,
            },
            weather: Weather::CALM,
            pace,
            end_ns: 200_000_000,
            timeout_ns: 10_000_000_000,
            seed: 1,
        }
    }

    /// Panics if the client breaks a rule of the transport, or miscounts the calls that it sent.
    pub fn run(&self) -> Outcome {
        let core = &Core::new(CoreOptions { max_data_bytes: Some(u64::MAX), ..Default::default() });
        let (workload, folder) = (&self.workload, Handle::new(&core.root_handle()));
        let root = SetRoot { folder, fsid: FSID, name: "set".into() };
        let mut catalogue = Catalogue::new(1);
        let layout = Layout::new(workload, Scale::Files(self.files)).expect("the set is small");
        catalogue.rescale(&layout, &workload.file_bytes);
        let spares = SpareCounts { files: 0, dirs: 64 };
        let builder = Builder::new(&mut catalogue, &root, spares, Fill::Data, MAX_TRANSFER_BYTES);
        let task =
            SharedTask::new(builder.stamped(Stamping { users: 1, is_verified: true }, false));
        let build = Scenario {
            weather: Weather::CALM,
            pace: Pace::Closed { depth: 32 },
            end_ns: u64::MAX,
            timeout_ns: 10_000_000_000,
            seed: !self.seed,
            ..self.clone()
        };
        build.offer(
            core,
            &mut task.runner(Window::new(Transport::Rdma, 1), 1) as &mut dyn UntimedSource,
        );
        assert!(task.finish().is_ok(), "the build failed");

        let export = Export {
            root: folder,
            max_read_bytes: MAX_TRANSFER_BYTES,
            max_write_bytes: MAX_TRANSFER_BYTES,
            max_listing_bytes: 8192,
            keeps_files_open: self.version != NfsVersion::V3,
        };
        catalogue.lend(1, |mut parts| {
            let traffic = Traffic::new(workload, &export, parts.remove(0), self.seed);
            let verifying = Verifying {
                payload: self.payload(),
                first_version: 1,
                streams: 1,
                journal: None,
                is_hard_mount: false,
            };
            (self.offer(core, StampedTraffic::new(traffic, 1, Some(verifying))), Vec::new())
        })
    }

    fn payload(&self) -> Payload {
        Payload::new(self.workload.data, 1)
    }

    fn offer<S: Source>(&self, core: &Core, source: S) -> Outcome {
        let servers = &vec![SocketAddr::from(([192, 0, 2, 2], 20049)); self.connections];
        let addresses = &Addresses::new(servers, 0);
        let codec = |program| {
            Codec::new(CallHeader::new(program, &Credential::None), self.payload(), 1, addresses)
        };
        let Some(minor_version) = self.version.minor() else {
            return self.live(core, Nfs3Caller { source, codec: codec(nfs3::PROGRAM) }, servers);
        };
        let options = Nfs4Options {
            pnfs: None,
            owner: self.seed.to_string(),
            slots: 300,
            open_files: 16,
            opens_files: true,
            writes: true,
            is_hard_mount: false,
        };
        let state = Nfs4State::new(
            codec(nfs4::PROGRAM),
            Terms::unknown(minor_version),
            options,
            addresses,
            0,
        );
        self.live(core, Nfs4Caller { source, state }, servers)
    }

    fn live(&self, core: &Core, caller: impl Caller, servers: &[SocketAddr]) -> Outcome {
        let Scenario { pace, end_ns, timeout_ns, seed, .. } = *self;
        let clock_ns = &Cell::new(0);
        let fabric = Simulated::new(core, clock_ns, self.habits, self.weather, seed);
        let link =
            &mut RdmaLink::new(fabric, servers, self.size, nfs_shape).expect("it never fails");
        let plan = &LifePlan {
            settings: Settings {
                pace,
                lane: Lane::ONLY,
                end_ns,
                timeout_ns,
                busy_patience_ns: None,
                retries: 3,
                expects_removals: false,
                is_hard_mount: false,
                seed,
                first_xid: (seed as u32).wrapping_mul(0x9e37_79b9),
                reply_head_bytes: 16 << 10,
            },
            recording: Some((&self.workload.ops, GRID)),
            addresses: &Addresses::new(servers, 0),
            span: Span::Whole,
            establish_timeout: Duration::from_secs(30),
            leave_timeout: Duration::from_secs(10),
            control: &RunControl::new(end_ns),
            interrupt: &Interrupt::default(),
        };
        plan.control.allow_commit();
        let (mut life, mut start_ns, mut collector) = (Life::new(caller, link, plan), 0, None);
        while life.stage() != Stage::Over {
            if let Some(queues) = life.take_queues() {
                (collector, start_ns) = (Some(Collector::new(GRID, vec![queues])), clock_ns.get());
            }
            while !life.is_stage_over() {
                let now_ns = clock_ns.get();
                life.turn(link, Duration::ZERO, &|| now_ns - start_ns).expect("it never fails");
                let step_ns =
                    link.fabric().next_step_ns().unwrap_or(u64::MAX).saturating_sub(now_ns);
                let slept_ns = life.idle_ns().min(step_ns).min(LONGEST_SLEEP_NS);
                life.engine().slept(slept_ns);
                clock_ns.set(now_ns + slept_ns + TURN_NS);
                collector.as_mut().map(Collector::collect);
            }
            life = life.next_stage(link);
        }
        let end = life.end(link).expect("it never fails");
        assert_eq!(end.no_session, None);
        let (tally, mut whole) = (link.fabric().tally, Interval::default());
        assert_eq!(
            end.calls.values().sum::<u64>(),
            tally.calls,
            "the calls on the wire are miscounted"
        );
        if let Some(collector) = collector.as_mut().filter(|_| end_ns < u64::MAX) {
            collector.collect();
            std::iter::from_fn(|| collector.next_interval(end_ns)).for_each(|it| whole.merge(&it));
        }
        Outcome { whole, facts: link.rdma_facts().expect("it is RDMA"), tally }
    }
}
