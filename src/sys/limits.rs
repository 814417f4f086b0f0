//! Raising the limits that the system sets for this process and its sockets.

use std::io;

use rustix::net::sockopt::{set_socket_recv_buffer_size_force, set_socket_send_buffer_size_force};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use socket2::Socket;

/// Each connection is a file, and the soft limit on those is often only 1,024.
pub fn allow_many_open_files() {
    let limit = getrlimit(Resource::Nofile);
    _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}

/// Without privileges the kernel cuts `bytes` to `net.core.rmem_max`.
pub fn enlarge_receive_buffer(socket: &Socket, bytes: usize) -> io::Result<()> {
    set_socket_recv_buffer_size_force(socket, bytes).or_else(|_| socket.set_recv_buffer_size(bytes))
}

/// Without privileges the kernel cuts `bytes` to `net.core.wmem_max`.
pub fn enlarge_send_buffer(socket: &Socket, bytes: usize) -> io::Result<()> {
    set_socket_send_buffer_size_force(socket, bytes).or_else(|_| socket.set_send_buffer_size(bytes))
}
