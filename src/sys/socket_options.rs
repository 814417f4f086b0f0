//! The socket options that no crate sets for us.

use std::os::fd::{AsFd, AsRawFd};
use std::{io, ptr};

use libc::c_int;

/// A TCP socket then counts as readable only with so many bytes, or when it can take no more.
pub fn set_low_water_mark(socket: impl AsFd, bytes: usize) -> io::Result<()> {
    set_option(socket, libc::SOL_SOCKET, libc::SO_RCVLOWAT, bytes.try_into().unwrap_or(c_int::MAX))
}

/// A bind to port 0 then leaves the port to `connect`, which can use each one for every server.
pub fn choose_port_on_connecting(socket: impl AsFd) -> io::Result<()> {
    set_option(socket, libc::SOL_IP, libc::IP_BIND_ADDRESS_NO_PORT, 1)
}

pub(super) fn set_option(
    socket: impl AsFd,
    level: c_int,
    name: c_int,
    value: c_int,
) -> io::Result<()> {
    let (fd, bytes) = (socket.as_fd().as_raw_fd(), size_of::<c_int>() as _);
    // SAFETY: the pointer and the length describe `value`, which outlives the call.
    let outcome = unsafe { libc::setsockopt(fd, level, name, ptr::from_ref(&value).cast(), bytes) };
    if outcome == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
