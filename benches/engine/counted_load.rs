//! One worker's load in virtual time, which the built-in server answers between its turns.

use std::io;
use std::time::Duration;

use wbgen::data::{Arrival, Fill, NfsVersion, Pace, Rate, Transport};
use wbgen::engine::nfs4::{Nfs4Caller, Nfs4Options, Nfs4State, Terms};
use wbgen::engine::{Caller, Codec, Collector, Nfs3Caller, Settings};
use wbgen::net::{Event, Link, MessageQueue, Outbox};
use wbgen::proto::record::{MARK_BYTES, mark, whole_record};
use wbgen::proto::rpc::{CallHeader, Credential};
use wbgen::proto::xdr::Reader;
use wbgen::proto::{nfs3, nfs4};
use wbgen::rig::{Interrupt, Life, LifePlan, RunControl, Span, Stage};
use wbgen::server::{Core, CoreOptions, FSID, Peer};
use wbgen::workload::call::UntimedSource;
use wbgen::workload::fileset::{Catalogue, Handle, Layout, Scale, SetRoot};
use wbgen::workload::provision::{Builder, SharedTask, SpareCounts, Window};
use wbgen::workload::traffic::{Export, Traffic};
use wbgen::workload::{Payload, Workload};

use crate::mirror::{self, GRID, SETTINGS};

const TURN_NS: u64 = 20_000;
const MIB: u32 = 1 << 20;
const FILES: u64 = 10_000;

pub struct Shape {
    pub name: &'static str,
    mix: &'static str,
    io_size: Option<&'static str>,
    /// `None`: a closed loop on one connection. Otherwise there are 16.
    rate_per_s: Option<f64>,
    turns: u64,
}

#[rustfmt::skip]
pub const SHAPES: [Shape; 8] = [
    Shape { name: "getattr", mix: "getattr:1", io_size: None, rate_per_s: None, turns: 200 },
    Shape { name: "paced-getattr", mix: "getattr:1", io_size: None, rate_per_s: Some(5e6), turns: 500 },
    Shape { name: "spec97", mix: "spec97", io_size: None, rate_per_s: None, turns: 500 },
    Shape { name: "paced-spec97", mix: "spec97", io_size: None, rate_per_s: Some(1e6), turns: 1500 },
    Shape { name: "read64", mix: "read:1", io_size: Some("64"), rate_per_s: None, turns: 200 },
    Shape { name: "read4k", mix: "read:1", io_size: Some("4KiB"), rate_per_s: None, turns: 100 },
    Shape { name: "read1m", mix: "read:1", io_size: Some("1MiB"), rate_per_s: None, turns: 20 },
    Shape { name: "write1m", mix: "write:1", io_size: Some("1MiB"), rate_per_s: None, turns: 50 },
];
pub const VERSIONS: [NfsVersion; 2] = [NfsVersion::V3, NfsVersion::V4_1];

#[derive(Clone, Default)]
struct Connection {
    calls: Vec<u8>,
    calls_bytes: usize,
    replies: Vec<u8>,
}

struct Loopback(Vec<Connection>);

impl Loopback {
    fn new(connections: usize) -> Loopback {
        let calls = vec![0; 2 * MIB as usize];
        Loopback(vec![Connection { calls, ..Connection::default() }; connections])
    }

    fn serve(&mut self, core: &Core) {
        for (Connection { calls, calls_bytes, replies }, port) in self.0.iter_mut().zip(700..) {
            let peer = Peer { address: ([127, 0, 0, 1], port).into(), transport: Transport::Tcp };
            let mut unread = &calls[..std::mem::take(calls_bytes)];
            while let Some((call, rest)) = whole_record(unread) {
                let start = replies.len() + MARK_BYTES;
                replies.resize(start, 0);
                assert!(core.batch(0).answer(peer, Reader::new(call), replies));
                let mark = mark(replies.len() - start);
                replies[start - MARK_BYTES..start].copy_from_slice(&mark);
                unread = rest;
            }
        }
    }
}

impl MessageQueue for Loopback {
    fn reserve(&mut self, connection: usize, max_bytes: usize) -> Option<&mut [u8]> {
        let Connection { calls, calls_bytes, .. } = &mut self.0[connection];
        calls.get_mut(*calls_bytes..*calls_bytes + max_bytes)
    }

    fn commit(&mut self, connection: usize, bytes: usize) {
        self.0[connection].calls_bytes += bytes;
    }
}

impl Link for Loopback {
    fn connections(&self) -> usize {
        self.0.len()
    }

    fn transport(&self) -> Transport {
        Transport::Tcp
    }

    fn outbox(&mut self) -> Outbox<'_> {
        Outbox::Messages(self)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn poll(&mut self, _: Duration) -> io::Result<()> {
        Ok(())
    }

    fn drain(&mut self, on_event: &mut dyn FnMut(usize, Event<'_>)) {
        for (number, own) in self.0.iter_mut().enumerate().filter(|it| !it.1.replies.is_empty()) {
            on_event(number, Event::Received(&own.replies));
            own.replies.clear();
        }
    }

    fn shut_down(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Callgrind counts inside the function of this name.
#[inline(never)]
fn counted_turn(turn: &mut dyn FnMut()) {
    turn();
    std::hint::black_box(());
}

/// Returns the calls of a timed load's mix, each of which has succeeded.
fn live(caller: impl Caller, core: &Core, load: Option<&Workload>, settings: Settings) -> u64 {
    let connections = if settings.pace.rate().is_some() { 16 } else { 1 };
    let plan = &LifePlan {
        settings,
        recording: load.map(|workload| (&workload.ops, GRID)),
        addresses: &mirror::addresses(connections),
        span: Span::Whole,
        establish_timeout: Duration::from_secs(1),
        leave_timeout: Duration::from_secs(1),
        control: &RunControl::new(settings.end_ns),
        interrupt: &Interrupt::default(),
    };
    plan.control.allow_commit();
    let link = &mut Loopback::new(connections);
    let (mut life, mut collector, mut now_ns) = (Life::new(caller, link, plan), None, 0);
    while life.stage() != Stage::Over {
        if let Some(queues) = life.take_queues() {
            (collector, now_ns) = (Some(Collector::new(GRID, vec![queues])), 0);
        }
        while !life.is_stage_over() {
            let is_counted = load.is_some() && life.stage() == Stage::Load;
            let mut turn = || life.turn(link, Duration::ZERO, &|| now_ns).unwrap();
            if is_counted {
                counted_turn(&mut turn)
            } else {
                turn()
            }
            link.serve(core);
            collector.iter_mut().for_each(|collector| _ = collector.collect());
            now_ns += TURN_NS;
        }
        life = life.next_stage(link);
    }
    let Some(mut collector) = collector else { return 0 };
    collector.collect();
    let intervals = std::iter::from_fn(|| collector.next_interval(settings.end_ns));
    let counts = Vec::from_iter(intervals.map(|interval| interval.total().counts));
    assert!(counts.iter().all(|counts| counts.ok == counts.scheduled), "{counts:?}");
    counts.iter().map(|counts| counts.ok).sum()
}

/// Returns the calls that were counted.
pub fn run(shape: &Shape, version: NfsVersion) -> u64 {
    let mut workload = Workload::from_name_or_weights(shape.mix).unwrap();
    if let Some(io_size) = shape.io_size {
        workload.set_all([("io_size", io_size), ("file_size", "16MiB")]).unwrap();
    }
    let codec = |program, connections| {
        let user =
            Credential::Sys { machine_name: b"client".into(), uid: 0, gid: 0, groups: vec![] };
        let (header, payload) = (CallHeader::new(program, &user), Payload::new(workload.data, 1));
        Codec::new(header, payload, 1, &mirror::addresses(connections))
    };
    let core = &Core::new(CoreOptions::default());
    let root = SetRoot { folder: Handle::new(&core.root_handle()), fsid: FSID, name: "set".into() };
    let mut catalogue = Catalogue::new(1);
    catalogue.rescale(&Layout::new(&workload, Scale::Files(FILES)).unwrap(), &workload.file_bytes);
    let spares = SpareCounts { files: 0, dirs: 0 };
    let task = SharedTask::new(Builder::new(&mut catalogue, &root, spares, Fill::Sparse, MIB));
    let mut runner = task.runner(Window::new(Transport::Tcp, 1), 1);
    let source = &mut runner as &mut dyn UntimedSource;
    live(Nfs3Caller { source, codec: codec(nfs3::PROGRAM, 1) }, core, None, SETTINGS);
    drop(runner);
    assert!(task.finish().is_ok());

    let (pace, connections) = match shape.rate_per_s.map(Rate::clamped) {
        Some(rate) => (Pace::Open { rate, arrival: Arrival::Uniform }, 16),
        None if shape.io_size == Some("1MiB") => (Pace::Closed { depth: 16 }, 1),
        None => (SETTINGS.pace, 1),
    };
    let settings = Settings { pace, end_ns: shape.turns * TURN_NS, ..SETTINGS };
    let export = Export {
        root: root.folder,
        max_read_bytes: MIB,
        max_write_bytes: MIB,
        max_listing_bytes: 8192,
        keeps_files_open: version != NfsVersion::V3,
    };
    catalogue.lend(1, |mut parts| {
        let source = Traffic::new(&workload, &export, parts.remove(0), 1);
        let Some(minor_version) = version.minor() else {
            let caller = Nfs3Caller { source, codec: codec(nfs3::PROGRAM, connections) };
            return (live(caller, core, Some(&workload), settings), Vec::new());
        };
        let options = Nfs4Options {
            owner: "counted".into(),
            slots: 784,
            open_files: 1024,
            opens_files: true,
            writes: true,
            is_hard_mount: false,
            pnfs: None,
        };
        let (codec, terms) = (codec(nfs4::PROGRAM, connections), Terms::unknown(minor_version));
        let state = Nfs4State::new(codec, terms, options, &mirror::addresses(connections), 0);
        (live(Nfs4Caller { source, state }, core, Some(&workload), settings), Vec::new())
    })
}
