//! A UDP socket that answers requests in batches, each from the address that was asked.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6, UdpSocket};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::{io, mem, ptr};

use libc::{c_int, iovec, mmsghdr, sockaddr_in6};

use super::segmentation::{self, Segments};
use super::socket_options::set_option;

const BATCH: usize = 32;
const MAX_DATAGRAM_BYTES: usize = 1 << 16;
/// Room for one `in_pktinfo` or `in6_pktinfo` with its header.
const CONTROL_WORDS: usize = 5;

/// Where a request came from and which local address it went to, as the kernel gave them.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Route {
    name: [u8; size_of::<sockaddr_in6>()],
    name_bytes: u32,
    /// The `pktinfo` message of a request, sent back, picks the source of its reply.
    control: [u64; CONTROL_WORDS],
    control_bytes: usize,
}

impl Route {
    pub fn peer(&self) -> SocketAddr {
        let name = &self.name;
        let port = u16::from_be_bytes([name[2], name[3]]);
        if c_int::from(u16::from_ne_bytes([name[0], name[1]])) == libc::AF_INET {
            return (Ipv4Addr::new(name[4], name[5], name[6], name[7]), port).into();
        }
        let ip: [u8; 16] = bytemuck::pod_read_unaligned(&name[8..24]);
        SocketAddrV6::new(Ipv6Addr::from(ip), port, 0, 0).into()
    }
}

/// Replies of one length on one route, which leave in one pass through the network stack.
struct Train {
    route: Route,
    bytes: Range<usize>,
    segment_bytes: usize,
}

/// The control messages of one send.
#[repr(C)]
struct SendControl {
    segments: Segments,
    pktinfo: [u8; 8 * CONTROL_WORDS],
}

pub struct Datagrams {
    socket: UdpSocket,
    requests: Box<[u8]>,
    replies: Vec<u8>,
    trains: Vec<Train>,
    /// Cleared for good when the kernel or the device refuses to split a send.
    may_segment: bool,
}

impl Datagrams {
    /// The socket must not block.
    pub fn new(socket: UdpSocket) -> io::Result<Datagrams> {
        match socket.local_addr()? {
            address if !address.ip().is_unspecified() => {}
            SocketAddr::V4(_) => set_option(&socket, libc::IPPROTO_IP, libc::IP_PKTINFO, 1)?,
            SocketAddr::V6(_) => {
                set_option(&socket, libc::IPPROTO_IPV6, libc::IPV6_RECVPKTINFO, 1)?
            }
        }
        Ok(Datagrams {
            may_segment: segmentation::is_offered(&socket),
            socket,
            requests: vec![0; BATCH * MAX_DATAGRAM_BYTES].into(),
            replies: Vec::new(),
            trains: Vec::new(),
        })
    }

    /// Passes each request of one batch to `answer`, which may append one reply for `flush` to
    /// send. Says whether more requests may be waiting.
    pub fn receive(&mut self, mut answer: impl FnMut(&Route, &[u8], &mut Vec<u8>)) -> bool {
        let mut routes = [Route::default(); BATCH];
        let mut vectors = [iovec { iov_base: ptr::null_mut(), iov_len: 0 }; BATCH];
        let mut headers = [empty_header(); BATCH];
        let rooms = self.requests.chunks_exact_mut(MAX_DATAGRAM_BYTES).zip(&mut vectors);
        for ((room, vector), (route, header)) in rooms.zip(routes.iter_mut().zip(&mut headers)) {
            *vector = iovec { iov_base: room.as_mut_ptr().cast(), iov_len: room.len() };
            let header = &mut header.msg_hdr;
            (header.msg_iov, header.msg_iovlen) = (vector, 1);
            header.msg_name = route.name.as_mut_ptr().cast();
            header.msg_namelen = size_of_val(&route.name) as _;
            header.msg_control = route.control.as_mut_ptr().cast();
            header.msg_controllen = size_of_val(&route.control) as _;
        }
        let fd = self.socket.as_raw_fd();
        // SAFETY: each of the BATCH headers points at a vector, a room, a name and a control
        // buffer of the stated lengths, which are distinct and outlive the call.
        let got =
            unsafe { libc::recvmmsg(fd, headers.as_mut_ptr(), BATCH as _, 0, ptr::null_mut()) };
        let got = usize::try_from(got).unwrap_or(0);
        for (n, (route, header)) in routes.iter_mut().zip(&headers).enumerate().take(got) {
            route.name_bytes = header.msg_hdr.msg_namelen;
            route.control_bytes = header.msg_hdr.msg_controllen as _;
            let request = &self.requests[n * MAX_DATAGRAM_BYTES..][..header.msg_len as usize];
            let start = self.replies.len();
            answer(route, request, &mut self.replies);
            self.queue(*route, start);
        }
        got == BATCH
    }

    /// Queues the reply that runs from `start` to the end of the buffer.
    fn queue(&mut self, route: Route, start: usize) {
        let (end, segment_bytes) = (self.replies.len(), self.replies.len() - start);
        match self.trains.last_mut() {
            _ if segment_bytes == 0 => {}
            Some(train)
                if self.may_segment
                    && (train.segment_bytes, train.route) == (segment_bytes, route)
                    && segmentation::has_room(train.bytes.len(), segment_bytes) =>
            {
                train.bytes.end = end;
            }
            _ => self.trains.push(Train { route, bytes: start..end, segment_bytes }),
        }
    }

    pub fn send(&mut self, route: Route, reply: &[u8]) {
        let start = self.replies.len();
        self.replies.extend_from_slice(reply);
        self.queue(route, start);
        self.flush();
    }

    /// Sends the queued replies. One that the kernel refuses is lost, as on any network.
    pub fn flush(&mut self) {
        let mut sent = 0;
        while let Some(train) = self.trains.get(sent) {
            match self.send_trains(&self.trains[sent..]) {
                Ok(trains) => sent += trains.max(1),
                Err(error) => {
                    let unsplittable = error.raw_os_error().is_some_and(segmentation::is_refusal);
                    if unsplittable && train.bytes.len() > train.segment_bytes {
                        self.may_segment = false;
                        self.send_singly(train);
                    }
                    sent += 1;
                }
            }
        }
        self.trains.clear();
        self.replies.clear();
    }

    fn send_singly(&self, train: &Train) {
        for start in train.bytes.clone().step_by(train.segment_bytes) {
            _ = self.send_trains(&[Train { bytes: start..start + train.segment_bytes, ..*train }]);
        }
    }

    /// Returns how many trains left.
    fn send_trains(&self, trains: &[Train]) -> io::Result<usize> {
        let mut vectors = [iovec { iov_base: ptr::null_mut(), iov_len: 0 }; BATCH];
        let mut headers = [empty_header(); BATCH];
        // SAFETY: `SendControl` holds only integers, for which zero is a value.
        let mut controls: [SendControl; BATCH] = unsafe { mem::zeroed() };
        let rooms = vectors.iter_mut().zip(&mut controls).zip(&mut headers);
        for (train, ((vector, control), header)) in trains.iter().zip(rooms) {
            let bytes = &self.replies[train.bytes.clone()];
            *vector = iovec { iov_base: bytes.as_ptr().cast_mut().cast(), iov_len: bytes.len() };
            let header = &mut header.msg_hdr;
            (header.msg_iov, header.msg_iovlen) = (vector, 1);
            header.msg_name = train.route.name.as_ptr().cast_mut().cast();
            header.msg_namelen = train.route.name_bytes;
            header.msg_control = train.route.control.as_ptr().cast_mut().cast();
            header.msg_controllen = train.route.control_bytes as _;
            if bytes.len() > train.segment_bytes {
                control.segments = Segments::of(train.segment_bytes);
                control.pktinfo = bytemuck::cast(train.route.control);
                header.msg_control = ptr::from_mut(control).cast();
                header.msg_controllen =
                    (mem::offset_of!(SendControl, pktinfo) + train.route.control_bytes) as _;
            }
        }
        let (fd, count) = (self.socket.as_raw_fd(), trains.len().min(BATCH));
        // SAFETY: the first `count` headers point at buffers of the stated lengths that outlive
        // the call. The kernel only reads those, and writes only to the headers.
        let sent = unsafe { libc::sendmmsg(fd, headers.as_mut_ptr(), count as _, 0) };
        usize::try_from(sent).map_err(|_| io::Error::last_os_error())
    }
}

fn empty_header() -> mmsghdr {
    // SAFETY: it holds only integers and raw pointers, for which zero is a value.
    unsafe { mem::zeroed() }
}
