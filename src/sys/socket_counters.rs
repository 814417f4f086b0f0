//! What the kernel has counted on this process's own TCP and UDP sockets.

use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use bytemuck::Pod;
use libc::c_int;

/// Indices, in 32-bit words, into `struct tcp_info` and the answer to `SO_MEMINFO`.
const TCPI_TOTAL_RETRANS: usize = 25;
const TCPI_LAST_DATA_SENT: usize = 11;
const TCPI_LAST_ACK_RECV: usize = 14;
const TCPI_RTT: usize = 17;
const SK_MEMINFO_DROPS: usize = 8;
/// The longest that the kernel counts time in.
const TICK_MS: u32 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counter {
    /// Segments that a TCP socket sent again.
    Retransmissions,
    /// Datagrams that found no room in a UDP socket.
    Drops,
}

#[derive(Clone, Copy, Debug)]
pub struct SocketCount {
    /// The kernel's number for the socket, which it never uses again.
    pub cookie: u64,
    pub counter: Counter,
    pub count: u32,
}

/// The count of each open socket, but for the built-in server's, which are bound to `server_port`.
pub fn own_sockets(server_port: Option<u16>) -> Vec<SocketCount> {
    let entries = std::fs::read_dir("/proc/self/fd").into_iter().flatten().flatten();
    let descriptors = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let is_client = |fd: &RawFd| server_port.is_none() || local_port(*fd) != server_port;
    descriptors.filter(is_client).filter_map(count).collect()
}

fn count(fd: RawFd) -> Option<SocketCount> {
    let cookie: u64 = option(fd, libc::SOL_SOCKET, libc::SO_COOKIE)?;
    let (counter, count) = match option(fd, libc::SOL_SOCKET, libc::SO_PROTOCOL)? {
        libc::IPPROTO_TCP => {
            let info: [u32; TCPI_TOTAL_RETRANS + 1] = option(fd, libc::SOL_TCP, libc::TCP_INFO)?;
            (Counter::Retransmissions, info[TCPI_TOTAL_RETRANS])
        }
        libc::IPPROTO_UDP => {
            let info: [u32; SK_MEMINFO_DROPS + 1] = option(fd, libc::SOL_SOCKET, libc::SO_MEMINFO)?;
            (Counter::Drops, info[SK_MEMINFO_DROPS])
        }
        // An AF_XDP link reports its own drops when it ends, so they must not count here too.
        _ => return None,
    };
    // A worker may have closed the descriptor meanwhile, and opened another under its number.
    let is_same = option(fd, libc::SOL_SOCKET, libc::SO_COOKIE) == Some(cookie);
    is_same.then_some(SocketCount { cookie, counter, count })
}

#[derive(Clone, Copy, Debug)]
pub struct TcpState {
    /// A retransmission or a probe is awaiting its acknowledgement.
    pub is_unanswered: bool,
    pub unheard_for: Duration,
    pub round_trip: Duration,
}

/// `None` for any other socket.
pub fn tcp_state(socket: &impl AsRawFd) -> Option<TcpState> {
    let info: [u32; TCPI_RTT + 1] = option(socket.as_raw_fd(), libc::SOL_TCP, libc::TCP_INFO)?;
    let [_state, _congestion, retransmits, probes] = info[0].to_ne_bytes();
    // A server whose buffer is full drops the data, but answers.
    let is_unheard_since_sending = info[TCPI_LAST_ACK_RECV] > info[TCPI_LAST_DATA_SENT] + TICK_MS;
    Some(TcpState {
        is_unanswered: retransmits > 0 && is_unheard_since_sending || probes > 0,
        unheard_for: Duration::from_millis(info[TCPI_LAST_ACK_RECV].into()),
        round_trip: Duration::from_micros(info[TCPI_RTT].into()),
    })
}

fn option<T: Pod>(fd: RawFd, level: c_int, name: c_int) -> Option<T> {
    let mut value = T::zeroed();
    let mut bytes = size_of::<T>() as libc::socklen_t;
    // SAFETY: the kernel writes at most `bytes` into `value`, for which any bits are valid. None
    // of the options read here changes a socket, whoever owns the descriptor.
    let status = unsafe { libc::getsockopt(fd, level, name, (&raw mut value).cast(), &mut bytes) };
    (status == 0).then_some(value)
}

fn local_port(fd: RawFd) -> Option<u16> {
    // Both address families begin with the family and then the port.
    let mut start = [0u16; 2];
    let mut bytes = size_of_val(&start) as libc::socklen_t;
    // SAFETY: the kernel cuts the address to `bytes`, which is the size of `start`.
    let status = unsafe { libc::getsockname(fd, start.as_mut_ptr().cast(), &mut bytes) };
    (status == 0).then_some(u16::from_be(start[1]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_indices_are_those_of_the_kernels_struct() {
        use std::mem::offset_of;

        use libc::tcp_info;
        assert_eq!(offset_of!(tcp_info, tcpi_total_retrans), TCPI_TOTAL_RETRANS * 4);
        assert_eq!(offset_of!(tcp_info, tcpi_last_ack_recv), TCPI_LAST_ACK_RECV * 4);
        assert_eq!(offset_of!(tcp_info, tcpi_last_data_sent), TCPI_LAST_DATA_SENT * 4);
        assert_eq!(offset_of!(tcp_info, tcpi_rtt), TCPI_RTT * 4);
        assert_eq!(
            (offset_of!(tcp_info, tcpi_retransmits), offset_of!(tcp_info, tcpi_probes)),
            (2, 3)
        );
    }
}
