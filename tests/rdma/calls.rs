//! Calls, and turns of a link that carry them. The benchmark shares these.

use std::time::Duration;

use wbgen::net::rdma::RdmaLink;
use wbgen::net::{Event, Link};
use wbgen::proto::nfs3::{self, Call, Stability};
use wbgen::proto::rdma::{Size, nfs_shape};
use wbgen::proto::record::{MARK_BYTES, mark};
use wbgen::proto::rpc::{CallHeader, Credential};
use wbgen::testing::rdma::Mirror;

pub const FILE: &[u8] = &[7; 32];
pub const CALLS_PER_TURN: usize = 32;

pub fn read(bytes: u32) -> Call<'static> {
    Call::Read { file: FILE, offset: 0, bytes }
}

pub fn write(bytes: u32) -> Call<'static> {
    Call::Write { file: FILE, offset: 0, bytes, stability: Stability::Unstable }
}

pub fn record(xid: u32, call: Call<'_>) -> Vec<u8> {
    let mut message = Vec::new();
    CallHeader::new(nfs3::PROGRAM, &Credential::None).put(&mut message, xid, call.op() as u32);
    call.put(&mut message, |data| data.fill(b'd'));
    [&mark(message.len())[..], &message].concat()
}

pub struct Turns {
    link: RdmaLink<Mirror>,
    xid: u32,
}

impl Turns {
    pub fn new() -> Turns {
        let server = ([192, 0, 2, 2], 20049).into();
        let link = RdmaLink::new(Mirror::default(), &[server], Size::for_load(1), nfs_shape);
        Turns { link: link.unwrap(), xid: 0 }
    }

    /// Sends a batch of `record`, and counts the replies. Making the data is not the transport's
    /// work, so only the head is written.
    pub fn take(&mut self, record: &[u8]) -> usize {
        let (outbox, head) = (&mut self.link.outbox(), &record[..record.len().min(128)]);
        for _ in 0..CALLS_PER_TURN {
            let Some(room) = outbox.reserve(0, record.len()) else { break };
            self.xid = self.xid.wrapping_add(1);
            room[..head.len()].copy_from_slice(head);
            room[MARK_BYTES..][..4].copy_from_slice(&self.xid.to_be_bytes());
            outbox.commit(0, record.len());
        }
        self.link.flush().unwrap();
        self.link.poll(Duration::ZERO).unwrap();
        let mut replies = 0;
        self.link
            .drain(&mut |_, event| replies += usize::from(matches!(event, Event::Received(_))));
        replies
    }
}
