//! A worker with no sockets: its link answers each GETATTR at once, with a canned reply.

use std::io;
use std::time::Duration;

use wbgen::data::{Grid, Pace, Transport};
use wbgen::engine::{Addresses, Codec, Lane, Nfs3Caller, Settings};
use wbgen::net::{Event, Link, MessageQueue, Outbox};
use wbgen::proto::rpc::{CallHeader, Credential};
use wbgen::proto::{nfs3, record};
use wbgen::workload::fileset::{Catalogue, Handle, Layout, Partition, Scale, State};
use wbgen::workload::traffic::{Export, Traffic};
use wbgen::workload::{Payload, Workload};

pub const HANDLE: [u8; 32] = [7; 32];
pub const GRID: Grid = Grid { interval_ns: 100_000_000, anchor_ns: 0 };
pub const DEPTH: u32 = 512;
/// After the xid: REPLY, and then zeros for an accepted call, its success and the attributes.
pub const GETATTR_REPLY: [u8; 108] = {
    let mut reply = [0; 108];
    reply[3] = 1;
    reply
};

pub struct Mirror {
    room: Vec<u8>,
    replies: Vec<u8>,
}

impl MessageQueue for Mirror {
    fn reserve(&mut self, _: usize, max_bytes: usize) -> Option<&mut [u8]> {
        self.room.get_mut(..max_bytes)
    }

    fn commit(&mut self, _: usize, _: usize) {
        self.replies.extend(record::mark(4 + GETATTR_REPLY.len()));
        self.replies.extend_from_slice(&self.room[4..8]);
        self.replies.extend_from_slice(&GETATTR_REPLY);
    }
}

impl Link for Mirror {
    fn connections(&self) -> usize {
        1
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
        on_event(0, Event::Received(&self.replies));
        self.replies.clear();
    }

    fn shut_down(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub fn header() -> CallHeader {
    let credential =
        Credential::Sys { machine_name: b"client".into(), uid: 0, gid: 0, groups: vec![] };
    CallHeader::new(nfs3::PROGRAM, &credential)
}

pub fn addresses(connections: usize) -> Addresses {
    Addresses::new(&vec![([127, 0, 0, 1], 2049).into(); connections], 0)
}

/// A set as it stands after a build.
pub fn built_set(workload: &Workload, files: u64) -> Catalogue {
    let mut catalogue = Catalogue::new(1);
    catalogue.rescale(&Layout::new(workload, Scale::Files(files)).unwrap(), &workload.file_bytes);
    let mut objects = catalogue.files.as_mut();
    for slot in objects.slots() {
        objects.set_handle(slot, &HANDLE);
        (objects[slot].state, objects[slot].size_bytes) =
            (State::Full, objects[slot].planned_bytes);
    }
    catalogue
}

pub fn traffic<'a>(workload: &Workload, part: Partition<'a>) -> Traffic<'a> {
    let (root, bytes) = (Handle::new(&HANDLE), 1 << 20);
    let export = Export {
        root,
        max_read_bytes: bytes,
        max_write_bytes: bytes,
        max_listing_bytes: 8192,
        keeps_files_open: false,
    };
    Traffic::new(workload, &export, part, 1)
}

pub const SETTINGS: Settings = Settings {
    pace: Pace::Closed { depth: DEPTH },
    lane: Lane::ONLY,
    end_ns: u64::MAX,
    timeout_ns: 10_000_000_000,
    busy_patience_ns: None,
    retries: 0,
    expects_removals: false,
    is_hard_mount: false,
    seed: 1,
    first_xid: 1,
    reply_head_bytes: 1024,
};

pub fn worker<'a>(workload: &Workload, part: Partition<'a>) -> (Nfs3Caller<Traffic<'a>>, Mirror) {
    let codec = Codec::new(header(), Payload::new(workload.data, 1), 1, &addresses(1));
    let link = Mirror { room: vec![0; 1024], replies: Vec::new() };
    (Nfs3Caller { source: traffic(workload, part), codec }, link)
}
