//! UDP segmentation offload: a train of datagrams of one length passes the network stack as one.

use std::os::fd::AsFd;
use std::{mem, ptr};

use libc::cmsghdr;

use super::socket_options::set_option;

/// The kernel's limit on what it splits for us.
const MAX_SEGMENTS: usize = 64;
/// A segment must fit the path's MTU.
const MAX_SEGMENT_BYTES: usize = 1000;

/// A kernel that does not know of trains would send one as a single datagram.
pub fn is_offered(socket: impl AsFd) -> bool {
    set_option(socket, libc::SOL_UDP, libc::UDP_SEGMENT, 0).is_ok()
}

/// Whether a train of `train_bytes` has room for one more segment.
#[inline]
pub fn has_room(train_bytes: usize, segment_bytes: usize) -> bool {
    segment_bytes <= MAX_SEGMENT_BYTES && train_bytes < MAX_SEGMENTS * segment_bytes
}

/// Whether a send may have failed only for being a train, as on a device without checksum offload.
pub fn is_refusal(os_error: i32) -> bool {
    matches!(os_error, libc::EIO | libc::EINVAL | libc::EMSGSIZE)
}

/// The control message that makes a send a train.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Segments {
    header: cmsghdr,
    /// A `u16`, padded to where a next message starts.
    bytes: [u16; size_of::<usize>() / 2],
}

impl Segments {
    pub fn of(segment_bytes: usize) -> Segments {
        // SAFETY: it holds only integers, for which zero is a value.
        let mut message: Segments = unsafe { mem::zeroed() };
        message.header.cmsg_len = (size_of::<cmsghdr>() + size_of::<u16>()) as _;
        (message.header.cmsg_level, message.header.cmsg_type) = (libc::SOL_UDP, libc::UDP_SEGMENT);
        message.bytes[0] = segment_bytes as u16;
        message
    }

    pub fn as_bytes(&self) -> &[u8] {
        // SAFETY: it holds only integers, with no padding between or after them.
        unsafe { std::slice::from_raw_parts(ptr::from_ref(self).cast(), size_of::<Segments>()) }
    }
}
