//! After set-up, a worker's loop allocates nothing, on any link and for any operation.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use wbgen::data::{
    Arrival, Fill, Grid, IoBackend, LayoutType, NfsVersion, Op, Pace, PerOp, Rate, Setup, Transport,
};
use wbgen::engine::nfs4::{Nfs4Caller, Nfs4Options, Nfs4State, Terms};
use wbgen::engine::{Addresses, Caller, Codec, Collector, Lane, Nfs3Caller, Settings};
use wbgen::net::tls::{TlsClient, TlsServer};
use wbgen::net::{Endpoint, Link, dial, driver, probe_uring};
use wbgen::proto::rpc::{CallHeader, Credential};
use wbgen::proto::{nfs3, nfs4};
use wbgen::rig::{Interrupt, Life, LifePlan, RunControl, Span, Stage};
use wbgen::server::{self, FSID, Striping};
use wbgen::workload::call::UntimedSource;
use wbgen::workload::fileset::{Catalogue, Handle, Layout, Scale, SetRoot};
use wbgen::workload::journal::Scribe;
use wbgen::workload::provision::{Builder, SharedTask, SpareCounts, Window};
use wbgen::workload::traffic::{Export, StampedTraffic, Traffic, Verifying};
use wbgen::workload::{Payload, Source, Workload};

const FARM_CLIENTS: usize = 300;

struct Run<'a, S> {
    source: S,
    version: NfsVersion,
    layout_type: Option<LayoutType>,
    workload: &'a Workload,
    pace: Pace,
    end_ns: u64,
}

struct CallResult {
    calls: PerOp<u64>,
    allocations: u64,
}

impl<S: Source> Run<'_, S> {
    fn run(self, link: &mut dyn Link) -> io::Result<CallResult> {
        let Run { source, version, layout_type, workload, pace, end_ns } = self;
        // Each connection stands for an address of its own, or else for a client of a farm.
        let is_farm = link.connections() == FARM_CLIENTS;
        let ports = (0..link.connections() as u16).map(|port| if is_farm { 0 } else { port });
        let servers = Vec::from_iter(ports.map(|port| ([127, 0, 0, 1], port).into()));
        let addresses = &Addresses::new(&servers, 0).in_farm(is_farm.then_some(0));
        let codec = |program| {
            let root =
                Credential::Sys { machine_name: Vec::new(), uid: 0, gid: 0, groups: Vec::new() };
            let header = CallHeader::new(program, &root);
            Codec::new(header, Payload::new(workload.data, 1), 1, addresses)
        };
        let load = Run { source: (), version, layout_type, workload, pace, end_ns };
        let Some(minor_version) = version.minor() else {
            return load.offer(Nfs3Caller { source, codec: codec(nfs3::PROGRAM) }, addresses, link);
        };
        let options = Nfs4Options {
            owner: rand::random::<u64>().to_string(),
            slots: 300,
            open_files: 16,
            opens_files: true,
            writes: true,
            is_hard_mount: false,
            pnfs: Some(Default::default()),
        };
        let terms = Terms { layout_type, ..Terms::unknown(minor_version) };
        let state = Nfs4State::new(codec(nfs4::PROGRAM), terms, options, addresses, 0);
        load.offer(Nfs4Caller { source, state }, addresses, link)
    }
}

impl Run<'_, ()> {
    fn offer(
        self,
        caller: impl Caller,
        addresses: &Addresses,
        link: &mut dyn Link,
    ) -> io::Result<CallResult> {
        let Run { workload, pace, end_ns, .. } = self;
        let settings = Settings {
            pace,
            lane: Lane::ONLY,
            end_ns,
            timeout_ns: 5_000_000_000,
            busy_patience_ns: None,
            retries: 6,
            expects_removals: false,
            is_hard_mount: false,
            seed: 1,
            first_xid: rand::random(),
            reply_head_bytes: 16 << 10,
        };
        let grid = Grid { interval_ns: 20_000_000, anchor_ns: 0 };
        let timeout = Duration::from_secs(5);
        let plan = &LifePlan {
            settings,
            recording: Some((&workload.ops, grid)),
            addresses,
            span: Span::Whole,
            establish_timeout: timeout,
            leave_timeout: timeout,
            control: &RunControl::new(end_ns),
            interrupt: &Interrupt::default(),
        };
        plan.control.allow_commit();
        let (mut life, mut allocations) = (Life::new(caller, link, plan), 0);
        let (mut start, is_done) = (Instant::now(), &AtomicBool::new(false));
        // Every stage counts, since sessions are also made in mid-load, after a server's restart.
        std::thread::scope(|scope| {
            while life.stage() != Stage::Over {
                if let Some(queues) = life.take_queues() {
                    let mut collector = Collector::new(grid, vec![queues]);
                    scope.spawn(move || {
                        while !is_done.load(Ordering::Relaxed) {
                            collector.collect();
                            std::thread::sleep(Duration::from_millis(5));
                        }
                    });
                    start = Instant::now();
                }
                let spin = || life.spin_through_stage(link, start, true).unwrap();
                allocations += allocation_counter::measure(spin).count_total;
                life = life.next_stage(link);
            }
            is_done.store(true, Ordering::Relaxed);
            Ok(CallResult { calls: life.end(link)?.calls, allocations })
        })
    }
}

fn allocations_under_load(
    io: IoBackend,
    (transport, has_tls): (Transport, bool),
    version: NfsVersion,
    addresses: usize,
    is_failover: bool,
    (layout_type, end_ns): (Option<LayoutType>, u64),
) -> u64 {
    let ops = if version == NfsVersion::V3 { Op::NFS3 } else { Op::MIXABLE };
    let weights: Vec<String> = ops.iter().map(|op| format!("{op}:1")).collect();
    let mut workload = Workload::from_name_or_weights(&weights.join(",")).unwrap();
    let patterns = "random:1, sequential:1, append:1";
    let changes = [
        ("read.pattern", patterns),
        ("write.pattern", patterns),
        ("setattr.truncate", "50%"),
        ("lookup.miss", "50%"),
    ];
    workload.set_all(changes).unwrap();

    let tls = TlsServer::self_signed(vec!["127.0.0.1".into()], None).unwrap();
    let server =
        server::spawn(server::Options { tls: Some(tls.clone()), ..Default::default() }).unwrap();
    let built_in_certificate = Some(tls.certificate_pem().into());
    let setup = Setup { tls: has_tls, built_in_certificate, ..Setup::default() };
    let tls = TlsClient::of(&setup, nfs3::PROGRAM, Default::default()).unwrap();
    let one_node = Striping::of_one(server.address());
    server.core().hand_out(layout_type.map(|layout_type| Striping { layout_type, ..one_node }));
    let endpoint = Endpoint::new(server.address(), None, transport);
    let dial = |_| {
        dial(endpoint).secured_by(tls.as_ref()).wait(Duration::from_secs(5), &|_| true, &|| false)
    };
    let link = |connections| {
        let channels = (0..connections).map(dial).map(Result::unwrap).collect();
        match io {
            IoBackend::Uring => driver(transport).uring_link(channels, 16 << 10).unwrap(),
            _ => driver(transport).epoll_link(channels, 16 << 10).unwrap(),
        }
    };
    let root = SetRoot {
        folder: Handle::new(&server.core().root_handle()),
        fsid: FSID,
        name: "set".into(),
    };
    let mut catalogue = Catalogue::new(1);
    catalogue.rescale(&Layout::new(&workload, Scale::Files(2000)).unwrap(), &workload.file_bytes);
    let builder =
        Builder::new(&mut catalogue, &root, SpareCounts { files: 0, dirs: 64 }, Fill::Sparse, 8192);
    let task = SharedTask::new(builder);
    let mut runner = task.runner(Window::new(transport, 1), 1);
    let build = Run {
        source: &mut runner as &mut dyn UntimedSource,
        version: NfsVersion::V3,
        layout_type: None,
        workload: &workload,
        pace: Pace::Closed { depth: 32 },
        end_ns: u64::MAX,
    };
    let built = build.run(&mut *link(1)).unwrap();
    drop(runner);
    // The builder's queues do allocate, which shows that the count works.
    assert!(built.allocations > 0);
    assert!(task.finish().is_ok());

    let export = Export {
        root: root.folder,
        max_read_bytes: 8192,
        max_write_bytes: 8192,
        max_listing_bytes: 8192,
        keeps_files_open: version != NfsVersion::V3,
    };
    let mut scribe = Scribe::new(1, 1);
    scribe.begin_set("set", &catalogue, &workload).unwrap();
    catalogue.lend(1, |mut parts| {
        let source = Traffic::new(&workload, &export, parts.remove(0), 1)
            .across(addresses % FARM_CLIENTS, &workload);
        let verifying = is_failover.then(|| Verifying {
            payload: Payload::new(workload.data, 0),
            first_version: 1,
            streams: 1,
            journal: Some(scribe.queue(0, 0)),
            is_hard_mount: true,
        });
        let source = StampedTraffic::new(source, 1, verifying);
        let pace = Pace::Open { rate: Rate::clamped(20_000.0), arrival: Arrival::Poisson };
        let load = Run { source, version, layout_type, workload: &workload, pace, end_ns };
        let outcome = load.run(&mut *link(addresses)).unwrap();
        assert!(ops.iter().all(|&op| outcome.calls[op] > 0));
        (outcome.allocations, Vec::new())
    })
}

#[test]
fn the_hot_loop_does_not_allocate() {
    let uring = probe_uring().ok().map(|()| IoBackend::Uring);
    assert!(uring.is_some() || std::env::var_os("CI").is_none(), "io_uring is blocked");
    for io in uring.into_iter().chain([IoBackend::Epoll]) {
        for (transport, version, addresses, is_failover) in [
            ((Transport::Tcp, false), NfsVersion::V3, 1, false),
            ((Transport::Udp, false), NfsVersion::V3, 1, false),
            ((Transport::Tcp, false), NfsVersion::V3, 3, false),
            ((Transport::Tcp, false), NfsVersion::V4_1, 1, false),
            ((Transport::Tcp, false), NfsVersion::V4_2, 3, false),
            ((Transport::Tcp, false), NfsVersion::V4_1, 2, true),
            ((Transport::Tcp, true), NfsVersion::V4_1, 2, false),
            ((Transport::Tcp, false), NfsVersion::V4_1, FARM_CLIENTS, false),
        ] {
            assert_eq!(
                allocations_under_load(
                    io,
                    transport,
                    version,
                    addresses,
                    is_failover,
                    (None, 300_000_000)
                ),
                0,
                "{version} on {io:?} over {transport:?} to {addresses}"
            );
        }
    }
}

/// A data server that is new takes memory, once. A further 12,000 calls must take none.
#[test]
fn under_pnfs_a_longer_load_allocates_no_more() {
    for layout_type in [LayoutType::Files, LayoutType::Flexfiles] {
        let [short, long] = [300_000_000, 900_000_000].map(|end_ns| {
            let (version, load) = (NfsVersion::V4_1, (Some(layout_type), end_ns));
            allocations_under_load(
                IoBackend::Epoll,
                (Transport::Tcp, false),
                version,
                1,
                false,
                load,
            )
        });
        // How many layouts wait for the first device is a matter of timing.
        assert!(short > 0 && long < short + 100, "{layout_type:?}: {short}, {long}");
    }
}
