//! Raising the limits that the system sets for this process and its sockets.

use std::io;

use rustix::net::sockopt::{set_socket_recv_buffer_size_force, set_socket_send_buffer_size_force};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use socket2::Socket;

/// Each connection is a file, and the soft limit on those is often only 1,024. Returns the
/// limit that now holds.
pub fn allow_many_open_files() -> u64 {
    let limit = getrlimit(Resource::Nofile);
    _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// The ports from which the kernel chooses one for a connection.
pub fn local_port_count() -> usize {
    const USUAL_COUNT: usize = 28_232;
    let range = std::fs::read_to_string("/proc/sys/net/ipv4/ip_local_port_range");
    let ends = range.iter().flat_map(|it| it.split_whitespace()).flat_map(str::parse::<usize>);
    ends.reduce(|first, last| last.abs_diff(first) + 1).unwrap_or(USUAL_COUNT)
}

/// Without privileges the kernel cuts `bytes` to `net.core.rmem_max`.
pub fn enlarge_receive_buffer(socket: &Socket, bytes: usize) -> io::Result<()> {
    set_socket_recv_buffer_size_force(socket, bytes).or_else(|_| socket.set_recv_buffer_size(bytes))
}

/// Without privileges the kernel cuts `bytes` to `net.core.wmem_max`.
pub fn enlarge_send_buffer(socket: &Socket, bytes: usize) -> io::Result<()> {
    set_socket_send_buffer_size_force(socket, bytes).or_else(|_| socket.set_send_buffer_size(bytes))
}
