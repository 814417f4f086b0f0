//! The misbehaving server on real sockets, with a thread for each.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant, SystemTime};

use rustix::event::{PollFd, PollFlags, Timespec};
use socket2::{Domain, Socket, Type};

use super::{Delivery, Faults, FaultyCore};
use crate::data::Transport;
use crate::proto::record::{MAX_RECORD_BYTES, RecordReader, mark};
use crate::server::Sockets;
use crate::server::{Core, CoreOptions, Peer};

/// How often a thread looks up from its socket.
const TICK: Duration = Duration::from_millis(2);

struct Shared {
    faulty: Mutex<FaultyCore>,
    stopping: AtomicBool,
    connections: AtomicUsize,
}

/// Serves TCP and UDP on one port until it is dropped.
pub struct FaultyServer {
    address: SocketAddr,
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
    /// Keeps another test's server off the port while this one is stopped. It does not listen.
    placeholder: Option<Socket>,
}

impl FaultyServer {
    /// On a free port of 127.0.0.1.
    pub fn start(faults: Faults) -> io::Result<FaultyServer> {
        FaultyServer::start_at((Ipv4Addr::LOCALHOST, 0).into(), faults)
    }

    pub fn start_at(listen: SocketAddr, faults: Faults) -> io::Result<FaultyServer> {
        let sockets = Sockets::bind(listen, 1)?;
        let address = sockets.address;
        let core = FaultyCore::new(CoreOptions { address, ..CoreOptions::default() }, faults, 0);
        Ok(FaultyServer::on(sockets, core))
    }

    /// The same files and port on another address, with faults and counts of its own.
    pub fn another_node(&self, host: Ipv4Addr) -> io::Result<FaultyServer> {
        let sockets = Sockets::bind((host, self.address.port()).into(), 1)?;
        Ok(FaultyServer::on(sockets, FaultyCore::around(self.core(), Faults::default(), 0)))
    }

    fn on(sockets: Sockets, core: FaultyCore) -> FaultyServer {
        let address = sockets.address;
        let (stopping, connections) = Default::default();
        let shared = Arc::new(Shared { faulty: Mutex::new(core), stopping, connections });
        FaultyServer {
            address,
            thread: Some(serve(shared.clone(), sockets)),
            shared,
            placeholder: None,
        }
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// A target for wbgen that needs no portmapper.
    pub fn target(&self) -> String {
        format!("nfs://{}/export?mountport={}", self.address, self.address.port())
    }

    /// For changing the faults and planting files. The server stands still while this is held.
    pub fn lock(&self) -> MutexGuard<'_, FaultyCore> {
        self.shared.lock()
    }

    pub fn core(&self) -> Arc<Core> {
        self.lock().core().clone()
    }

    /// How many TCP connections are open.
    pub fn connections(&self) -> usize {
        self.shared.connections.load(Relaxed)
    }

    /// Closes every socket, as when the server's process dies.
    pub fn stop(&mut self) {
        self.shared.stopping.store(true, Relaxed);
        if let Some(thread) = self.thread.take() {
            // A panic has been printed already.
            _ = thread.join();
            self.placeholder = hold_port(self.address).ok();
        }
    }

    /// Comes back on the same port, with the same files, a new write verifier and no clients.
    pub fn restart(&mut self) -> io::Result<()> {
        self.stop();
        self.placeholder = None;
        self.core().restart(None);
        self.shared.stopping.store(false, Relaxed);
        self.thread = Some(serve(self.shared.clone(), Sockets::bind(self.address, 1)?));
        Ok(())
    }
}

impl Drop for FaultyServer {
    fn drop(&mut self) {
        self.stop();
    }
}

fn hold_port(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into()).map(|()| socket)
}

fn serve(shared: Arc<Shared>, sockets: Sockets) -> JoinHandle<()> {
    thread::spawn(move || {
        thread::scope(|scope| {
            scope.spawn(|| shared.serve_datagrams(&sockets.datagrams[0], sockets.address));
            shared.accept(&sockets.listener, scope);
        });
    })
}

fn wait(socket: impl AsFd, flags: PollFlags) {
    let tick = Timespec { tv_sec: 0, tv_nsec: TICK.subsec_nanos().into() };
    _ = rustix::event::poll(&mut [PollFd::new(&socket, flags)], Some(&tick));
}

/// Replies in the order in which they are due.
#[derive(Default)]
struct Outbox(VecDeque<(Instant, SocketAddr, Delivery)>);

impl Outbox {
    fn pop_due(&mut self) -> Option<(SocketAddr, Delivery)> {
        let (_, to, delivery) = self.0.pop_front_if(|(due, ..)| *due <= Instant::now())?;
        Some((to, delivery))
    }

    fn delayed(&self) -> usize {
        self.0.iter().filter(|(.., delivery)| !delivery.delay.is_zero()).count()
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, FaultyCore> {
        self.faulty.lock().expect("no thread has panicked")
    }

    /// The faults, once the server is not frozen. `None` when it stops.
    fn next_turn(&self) -> Option<Faults> {
        while !self.stopping.load(Relaxed) {
            let faults = self.lock().faults.clone();
            if !faults.frozen {
                return Some(faults);
            }
            thread::sleep(TICK);
        }
        None
    }

    fn answer(&self, peer: Peer, call: &[u8], Outbox(queue): &mut Outbox) {
        // Read under the lock, so that the core never sees time go back.
        let mut faulty = self.lock();
        let now_ns = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
        for delivery in faulty.answer(now_ns, peer, call) {
            let due = Instant::now() + delivery.delay;
            let place = queue.partition_point(|(other, ..)| *other <= due);
            queue.insert(place, (due, peer.address, delivery));
        }
    }

    fn serve_datagrams(&self, socket: &UdpSocket, own: SocketAddr) {
        let (mut outbox, mut room) = (Outbox::default(), vec![0; 1 << 16]);
        while self.next_turn().is_some() {
            wait(socket, PollFlags::IN);
            let Some(faults) = self.next_turn() else { return };
            if let Ok((bytes, address)) = socket.recv_from(&mut room) {
                let peer = Peer { address, transport: Transport::Udp };
                self.answer(peer, &room[..bytes], &mut outbox);
            }
            while let Some((to, Delivery { message, .. })) = outbox.pop_due() {
                _ = match faults.udp_replies_from {
                    Some(ip) => {
                        UdpSocket::bind((ip, own.port())).and_then(|s| s.send_to(&message, to))
                    }
                    None => socket.send_to(&message, to),
                };
            }
        }
    }

    fn accept<'scope>(
        &'scope self,
        listener: &TcpListener,
        scope: &'scope thread::Scope<'scope, '_>,
    ) {
        while self.next_turn().is_some() {
            wait(listener, PollFlags::IN);
            let Ok((stream, address)) = listener.accept() else { continue };
            let most = self.lock().faults.max_connections;
            if most.is_none_or(|most| self.connections.load(Relaxed) < most) {
                self.connections.fetch_add(1, Relaxed);
                scope.spawn(move || {
                    _ = self.serve_stream(&stream, Peer { address, transport: Transport::Tcp });
                    self.connections.fetch_sub(1, Relaxed);
                });
            }
        }
    }

    fn serve_stream(&self, mut stream: &TcpStream, peer: Peer) -> io::Result<()> {
        stream.set_nonblocking(true)?;
        let (mut records, mut outbox) = (RecordReader::new(MAX_RECORD_BYTES), Outbox::default());
        let (mut room, mut unread, mut last_call) = (vec![0; 1 << 16], 0..0, Instant::now());
        while let Some(faults) = self.next_turn() {
            while let Some((_, delivery)) = outbox.pop_due() {
                self.send_record(stream, &delivery, faults.fragment_bytes)?;
            }
            let has_room = |outbox: &Outbox| {
                faults.max_calls_per_connection.is_none_or(|most| outbox.delayed() < most)
            };
            if !has_room(&outbox) {
                thread::sleep(TICK);
            } else if !unread.is_empty() {
                let mut piece = &room[unread.clone()];
                let fed = records.feed_while(&mut piece, |call, _| {
                    self.answer(peer, call.rest(), &mut outbox);
                    has_room(&outbox)
                });
                fed.map_err(io::Error::other)?;
                (unread.start, last_call) = (unread.end - piece.len(), Instant::now());
            } else {
                match stream.read(&mut room) {
                    Ok(0) => break,
                    Ok(bytes) => unread = 0..bytes,
                    Err(error) if error.kind() != ErrorKind::WouldBlock => return Err(error),
                    _ if faults.close_when_idle.is_some_and(|idle| last_call.elapsed() > idle) => {
                        break;
                    }
                    _ => wait(stream, PollFlags::IN),
                }
            }
        }
        Ok(())
    }

    fn send_record(
        &self,
        stream: &TcpStream,
        Delivery { message, cut, .. }: &Delivery,
        fragment_bytes: Option<usize>,
    ) -> io::Result<()> {
        let record = [&mark(message.len())[..], message].concat();
        if *cut {
            self.write_all(stream, &record[..record.len() / 2])?;
            return Err(ErrorKind::ConnectionAborted.into());
        }
        let Some(fragment_bytes) = fragment_bytes else { return self.write_all(stream, &record) };
        // The last fragment is empty, which is legal and easily got wrong.
        for fragment in message.chunks(fragment_bytes) {
            self.write_all(stream, &(fragment.len() as u32).to_be_bytes())?;
            self.write_all(stream, fragment)?;
        }
        self.write_all(stream, &mark(0))
    }

    fn write_all(&self, mut stream: &TcpStream, mut bytes: &[u8]) -> io::Result<()> {
        while !bytes.is_empty() && !self.stopping.load(Relaxed) {
            match stream.write(bytes) {
                Ok(written_bytes) => bytes = &bytes[written_bytes..],
                Err(error) if error.kind() == ErrorKind::WouldBlock => wait(stream, PollFlags::OUT),
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}
