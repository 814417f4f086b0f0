//! Binds TCP and UDP to one port.

use std::io;
use std::net::{SocketAddr, TcpListener, UdpSocket};

use socket2::{Domain, Socket, Type};

use crate::sys::limits;

const LISTEN_BACKLOG: i32 = 4096;
/// For each direction, as far as the system allows.
const UDP_BUFFER_BYTES: usize = 32 << 20;
const FREE_PORT_ATTEMPTS: usize = 64;

pub struct Sockets {
    pub address: SocketAddr,
    pub listener: TcpListener,
    /// One for each worker. The kernel spreads clients over them.
    pub datagrams: Vec<UdpSocket>,
}

impl Sockets {
    /// None of the sockets blocks.
    pub fn bind(listen: SocketAddr, workers: usize) -> io::Result<Sockets> {
        // A port that is free for TCP may be taken for UDP.
        let spare_attempts = if listen.port() == 0 { FREE_PORT_ATTEMPTS } else { 0 };
        for _ in 0..spare_attempts {
            match Sockets::bind_once(listen, workers) {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
                outcome => return outcome,
            }
        }
        Sockets::bind_once(listen, workers)
    }

    fn bind_once(listen: SocketAddr, workers: usize) -> io::Result<Sockets> {
        let listener = Socket::new(Domain::for_address(listen), Type::STREAM.nonblocking(), None)?;
        listener.set_reuse_address(true)?;
        // Accepted connections inherit it.
        listener.set_tcp_nodelay(true)?;
        listener.bind(&listen.into())?;
        listener.listen(LISTEN_BACKLOG)?;
        let listener = TcpListener::from(listener);
        let address = listener.local_addr()?;
        let datagrams = (0..workers).map(|_| bind_udp(address, workers > 1));
        Ok(Sockets { address, listener, datagrams: datagrams.collect::<io::Result<_>>()? })
    }
}

fn bind_udp(address: SocketAddr, shared: bool) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM.nonblocking(), None)?;
    socket.set_reuse_port(shared)?;
    socket.set_send_buffer_size(UDP_BUFFER_BYTES)?;
    limits::enlarge_receive_buffer(&socket, UDP_BUFFER_BYTES)?;
    socket.bind(&address.into())?;
    Ok(socket.into())
}
