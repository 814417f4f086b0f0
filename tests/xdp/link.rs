//! The link against the kernel's own UDP, which checks our framing and makes the replies.

use std::net::{IpAddr, SocketAddr, SocketAddrV4, UdpSocket};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Barrier};
use std::time::{Duration, Instant};

use socket2::{Domain, Protocol, Socket, Type};
use wbgen::data::Transport;
use wbgen::net::xdp::packet::{ETHERNET_BYTES, MAX_MESSAGE_BYTES, Path};
use wbgen::net::xdp::{Device, Pass, Responder, XdpLink};
use wbgen::net::{Channel, Endpoint, Event, Link, MessageQueue};
use wbgen::sys::socket_counters::{Counter, own_sockets};

use crate::hosts::{CLIENT, Hosts, SERVER, VETH};

const PORT: u16 = 2049;
const PATIENCE: Duration = Duration::from_secs(20);
const LENGTHS: [usize; 9] = [1, 100, 1472, 1473, 2953, 4200, 8300, 33_000, MAX_MESSAGE_BYTES];

/// An echo server that ends with this value.
struct Echo(UdpSocket);

impl Echo {
    fn start(hosts: &Hosts) -> Echo {
        let socket = hosts.server.inside(|| UdpSocket::bind(("0.0.0.0", PORT)).unwrap());
        rustix::net::sockopt::set_socket_recv_buffer_size_force(&socket, 16 << 20).unwrap();
        let handle = Echo(socket.try_clone().unwrap());
        std::thread::spawn(move || {
            let mut buffer = vec![0; 1 << 16];
            let socket = Socket::from(socket);
            while let Ok((bytes @ 1.., _, Some(from))) =
                rustix::net::recvfrom(&socket, &mut buffer[..], rustix::net::RecvFlags::empty())
            {
                let from = SocketAddr::try_from(from).unwrap();
                let _ = socket.send_to(&buffer[..bytes], &from.into());
            }
        });
        handle
    }
}

impl Drop for Echo {
    fn drop(&mut self) {
        let _ = rustix::net::shutdown(&self.0, rustix::net::Shutdown::Read);
    }
}

fn socket_to(server: impl Into<IpAddr>) -> UdpSocket {
    let socket = UdpSocket::bind("0.0.0.0:0").unwrap();
    socket.connect((server.into(), PORT)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

fn attach() -> Arc<Device> {
    Device::attach(VETH, &[SERVER.into()]).unwrap()
}

fn lone_link(device: &Arc<Device>, socket: UdpSocket) -> XdpLink {
    Pass::new(device, 1).unwrap().link(0, vec![channel(socket)]).unwrap()
}

fn channel(socket: UdpSocket) -> Channel {
    let (server, local_port) = (socket.peer_addr().unwrap(), socket.local_addr().unwrap().port());
    let endpoint = Endpoint::new(server, None, Transport::Udp);
    Channel {
        attachment: None,
        socket: socket.into(),
        endpoint,
        local_port,
        tls: None,
        handshake: wbgen::net::driver(endpoint.transport),
    }
}

fn message(bytes: usize, salt: usize) -> Vec<u8> {
    (0..bytes).map(|i| (i % 251 + salt) as u8).collect()
}

fn send(link: &mut XdpLink, connection: usize, message: &[u8]) {
    link.reserve(connection, message.len()).unwrap().copy_from_slice(message);
    link.commit(connection, message.len());
}

/// Sleeps in `poll` for longer than the test may take, so a lost wake-up shows.
fn receive(link: &mut XdpLink, count: usize) -> Vec<(usize, Vec<u8>)> {
    let (mut got, started) = (Vec::new(), Instant::now());
    while got.len() < count {
        link.poll(PATIENCE).unwrap();
        assert!(started.elapsed() < PATIENCE, "{} of {count}: {:?}", got.len(), link.tally());
        link.drain(&mut |connection, event| match event {
            Event::Received(bytes) => got.push((connection, bytes.to_vec())),
            other => panic!("{other:?}"),
        });
        link.flush().unwrap();
    }
    got
}

fn echo_all_lengths(link: &mut XdpLink, connection: usize, salt: usize) {
    for sent in LENGTHS.map(|bytes| message(bytes, salt)) {
        send(link, connection, &sent);
        link.flush().unwrap();
        assert!(receive(link, 1) == [(connection, sent)]);
    }
}

/// Frames from the server's port to `port`, to be sent in any order and in any state.
fn forged_frames(port: u16, message: &[u8], id: u16) -> Vec<Vec<u8>> {
    let (source, destination) = (SocketAddrV4::new(SERVER, PORT), SocketAddrV4::new(CLIENT, port));
    let path = Path { source_mac: [0; 6], next_hop: [0; 6], source, destination, mtu: 1500 };
    let write = |index| {
        let mut room = [0; 1514];
        let bytes = path.write_frame(&mut room, message, id, index);
        room[..bytes].to_vec()
    };
    (0..path.frames_for(message.len())).map(write).collect()
}

fn inject<'a>(hosts: &Hosts, frames: impl IntoIterator<Item = &'a Vec<u8>>) {
    let open = || Socket::new(Domain::IPV4, Type::from(libc::SOCK_RAW), Some(Protocol::from(255)));
    let raw = hosts.server.inside(open).unwrap();
    for frame in frames {
        raw.send_to(&frame[ETHERNET_BYTES..], &SocketAddr::from((CLIENT, 0)).into()).unwrap();
    }
}

#[test]
#[ignore = "needs root"]
fn every_length_bypasses_the_kernel_whether_or_not_the_peer_finishes_its_checksums() {
    let hosts = Hosts::new(1, 1500);
    let (_echo, device) = (Echo::start(&hosts), attach());
    assert_eq!(device.handicaps(), ["the driver of wb0 has no zero-copy, so frames are copied"]);
    // Each link takes the queue that the one before has only just closed.
    for offload in ["on", "off", "on"] {
        hosts.server.sh(&format!("ethtool -K {VETH} tx {offload}"));
        let mut link = lone_link(&device, socket_to(SERVER));
        echo_all_lengths(&mut link, 0, 0);
        let tally = link.tally();
        assert_eq!((tally.detoured, tally.dropped, tally.damaged), (0, 0, 0));
    }
    assert!(hosts.client.has_xdp_program());
    drop(device);
    assert!(!hosts.client.has_xdp_program());
}

#[test]
#[ignore = "needs root"]
fn frames_go_round_and_a_full_ring_refuses_more() {
    let hosts = Hosts::new(1, 1500);
    let _echo = Echo::start(&hosts);
    let mut link = lone_link(&attach(), socket_to(SERVER));
    for round in 0..5 {
        let mut sent = Vec::new();
        while link.reserve(0, 64).is_some() {
            sent.push((0, format!("{round} {:04}", sent.len()).into_bytes()));
            send(&mut link, 0, &sent[sent.len() - 1].1);
        }
        link.flush().unwrap();
        let mut got = receive(&mut link, sent.len());
        got.sort();
        assert!(sent.len() > 1000 && got == sent);
    }
}

#[test]
#[ignore = "needs root"]
fn each_worker_gets_its_own_replies_from_whichever_queue() {
    const WORKERS: usize = 3;
    let hosts = Hosts::new(4, 1500);
    let _echo = Echo::start(&hosts);
    let pass = Pass::new(&attach(), WORKERS).unwrap();
    let (start, finished) = (Barrier::new(WORKERS), AtomicUsize::new(0));
    let work = |worker| {
        let mut link =
            pass.link(worker, (0..8).map(|_| channel(socket_to(SERVER))).collect()).unwrap();
        start.wait();
        (0..8).for_each(|connection| echo_all_lengths(&mut link, connection, worker));
        finished.fetch_add(1, Ordering::Relaxed);
        let started = Instant::now();
        while finished.load(Ordering::Relaxed) < WORKERS && started.elapsed() < PATIENCE {
            link.poll(Duration::from_millis(5)).unwrap();
            link.drain(&mut |_, event| panic!("{event:?}"));
        }
        link.tally()
    };
    let tallies = std::thread::scope(|scope| {
        [0, 1, 2].map(|worker| scope.spawn(move || work(worker))).map(|t| t.join().unwrap())
    });
    assert!(tallies.iter().any(|tally| tally.handed_over > 0), "{tallies:?}");
    assert!(tallies.iter().all(|tally| tally.dropped + tally.damaged == 0), "{tallies:?}");
}

/// Linux gives a datagram up once 64 other fragments from its sender come between two of its own.
#[test]
#[ignore = "needs root"]
fn a_worker_that_is_held_up_loses_no_call_to_the_fragments_of_others() {
    const ROUNDS: usize = 500;
    const CALLS_PER_FLUSH: usize = 4;
    // A system call sends 32 frames: calls of 23 can straddle two, and those of 45 must.
    let lengths = [33_000, MAX_MESSAGE_BYTES, MAX_MESSAGE_BYTES];
    let hosts = Hosts::new(lengths.len(), 1500);
    let _sink = hosts.server.inside(|| UdpSocket::bind((SERVER, PORT)).unwrap());
    let (pass, start) = (Pass::new(&attach(), lengths.len()).unwrap(), Barrier::new(lengths.len()));
    let work = |worker, bytes| {
        let mut link = pass.link(worker, vec![channel(socket_to(SERVER))]).unwrap();
        let call = message(bytes, worker);
        start.wait();
        for _ in 0..ROUNDS {
            (0..CALLS_PER_FLUSH).for_each(|_| send(&mut link, 0, &call));
            link.flush().unwrap();
            while link.has_backlog() {
                link.flush().unwrap();
            }
        }
    };
    std::thread::scope(|scope| {
        for (worker, bytes) in lengths.into_iter().enumerate() {
            scope.spawn(move || work(worker, bytes));
        }
    });
    let count = |name| -> usize {
        let line = hosts.server.sh(&format!("nstat -asz {name} | grep {name}"));
        line.split_whitespace().nth(1).unwrap().parse().unwrap()
    };
    let sent = lengths.len() * ROUNDS * CALLS_PER_FLUSH;
    assert_eq!((count("IpReasmOKs"), count("IpReasmFails")), (sent, 0));
}

#[test]
#[ignore = "needs root"]
fn a_worker_goes_on_after_the_owner_of_other_queues_has_left() {
    let hosts = Hosts::new(4, 1500);
    let _echo = Echo::start(&hosts);
    let pass = Pass::new(&attach(), 2).unwrap();
    let mut link = pass.link(0, (0..32).map(|_| channel(socket_to(SERVER))).collect()).unwrap();
    drop(pass.link(1, vec![channel(socket_to(SERVER))]).unwrap());
    (0..32).for_each(|connection| echo_all_lengths(&mut link, connection, connection));
    assert!(link.tally().detoured > 0);
}

#[test]
#[ignore = "needs root"]
fn other_traffic_with_the_same_server_port_reaches_the_kernel() {
    let hosts = Hosts::new(1, 1500);
    let _echo = Echo::start(&hosts);
    let mut link = lone_link(&attach(), socket_to(SERVER));
    hosts.client.sh("ip neighbour flush all");
    let (other, mut buffer) = (socket_to(SERVER), vec![0; 1 << 16]);
    for sent in LENGTHS.map(|bytes| message(bytes, 7)) {
        echo_all_lengths(&mut link, 0, 0);
        other.send(&sent).unwrap();
        let bytes = other.recv(&mut buffer).unwrap();
        assert!(buffer[..bytes] == sent);
    }
    let _listener = hosts.server.inside(|| std::net::TcpListener::bind((SERVER, PORT)).unwrap());
    std::net::TcpStream::connect_timeout(&(SERVER, PORT).into(), PATIENCE).unwrap();
}

#[test]
#[ignore = "needs root"]
fn fragments_reach_their_owner_in_any_order_under_one_id() {
    let hosts = Hosts::new(1, 1500);
    let (ours, other) = (socket_to(SERVER), socket_to(SERVER));
    let [our_port, other_port] = [&ours, &other].map(|s| s.local_addr().unwrap().port());
    let mut link = lone_link(&attach(), ours);
    let orders = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]];
    let mut buffer = [0; 4000];
    for (salt, order) in orders.into_iter().enumerate() {
        let sent = message(4000, salt);
        let [to_us, to_other] = [our_port, other_port].map(|port| forged_frames(port, &sent, 9));
        inject(&hosts, order.map(|index| &to_us[index]));
        inject(&hosts, order.map(|index| &to_other[index]));
        assert_eq!(other.recv(&mut buffer).unwrap(), 4000);
        assert!(buffer[..] == sent && receive(&mut link, 1) == [(0, sent)], "{order:?}");
    }
    assert!((4..6).contains(&link.tally().detoured));

    // What is left of a datagram of ours does not capture another program's.
    let [to_us, to_other] = [our_port, other_port].map(|port| forged_frames(port, &buffer, 9));
    inject(&hosts, to_us[..1].iter().chain(&to_other));
    assert_eq!(other.recv(&mut buffer).unwrap(), 4000);
}

#[test]
#[ignore = "needs root"]
fn a_damaged_reply_is_counted_and_not_delivered() {
    let hosts = Hosts::new(1, 1500);
    let socket = socket_to(SERVER);
    let mut frames = forged_frames(socket.local_addr().unwrap().port(), b"reply", 1);
    let mut link = lone_link(&attach(), socket);
    frames.push(frames[0].clone());
    frames[0][44] ^= 1;
    inject(&hosts, &frames);
    assert_eq!(receive(&mut link, 1), [(0, b"reply".to_vec())]);
    assert_eq!(link.tally().damaged, 1);
}

#[test]
#[ignore = "needs root"]
fn replies_that_find_the_ring_full_are_counted_once() {
    let hosts = Hosts::new(1, 1500);
    let socket = socket_to(SERVER);
    let frames = forged_frames(socket.local_addr().unwrap().port(), b"reply", 1);
    let device = attach();
    let link = lone_link(&device, socket);
    inject(&hosts, frames.iter().cycle().take(5000));
    // The rig adds the two counts. The tests beside this one drop nothing.
    let sockets = own_sockets(None).into_iter().filter(|socket| socket.counter == Counter::Drops);
    let by_sockets: u32 = sockets.map(|socket| socket.count).sum();
    drop(link);
    let dropped = device.take_losses().dropped + u64::from(by_sockets);
    assert!((1..=5000 - 4096).contains(&dropped), "{dropped}");
    assert_eq!(device.take_losses().dropped, 0);
}

#[test]
#[ignore = "needs root"]
fn jumbo_frames_work_in_native_and_in_generic_mode() {
    // veth refuses native mode if its peer sends on more queues than it receives on.
    for (receive_queues, is_generic) in [(2, false), (1, true)] {
        let hosts = Hosts::new(2, 9000);
        hosts.client.sh(&format!("ethtool -L {VETH} rx {receive_queues}"));
        let (_echo, device) = (Echo::start(&hosts), attach());
        let handicaps = device.handicaps().concat();
        assert!(handicaps.contains("MTU of 9000") && handicaps.contains("generic") == is_generic);
        let mut link = lone_link(&device, socket_to(SERVER));
        echo_all_lengths(&mut link, 0, 0);
        assert_eq!(link.tally().detoured, 4);
    }
}

#[test]
#[ignore = "needs root"]
fn a_server_behind_a_gateway_is_reached_within_the_routes_mtu() {
    let hosts = Hosts::new(1, 1500);
    let far = std::net::Ipv4Addr::new(198, 51, 100, 1);
    // The gateway answers ARP only for its own address, and takes no frame above the route's MTU.
    hosts.server.sh(&format!(
        "ip address add {far}/32 dev lo; ip link set {VETH} mtu 1000
         echo 1 >/proc/sys/net/ipv4/conf/all/arp_ignore"
    ));
    hosts.client.sh(&format!("ip route add {far} via {SERVER} mtu 1000"));
    // It replies from its nearer address, as servers with several do.
    let _echo = Echo::start(&hosts);
    echo_all_lengths(&mut lone_link(&attach(), socket_to(far)), 0, 0);
}

#[test]
#[ignore = "needs root"]
fn the_responder_answers_a_kernel_socket() {
    let hosts = Hosts::new(2, 1500);
    let open = || Responder::open(&Device::attach(VETH, &[])?, ([0, 0, 0, 0], PORT).into());
    let socket = socket_to(SERVER);
    hosts.server.enter();
    let (mut responder, mut buffer) = (open().unwrap(), vec![0; 1 << 16]);
    for mut sent in LENGTHS.map(|bytes| message(bytes, 3)) {
        socket.send(&sent).unwrap();
        let reverse = |_, call: &[u8], reply: &mut Vec<u8>| reply.extend(call.iter().rev());
        let mut serve = || responder.serve(PATIENCE / 50, reverse).unwrap();
        assert!((0..50).any(|_| serve() == 1));
        let bytes = socket.recv(&mut buffer).unwrap();
        sent.reverse();
        assert!(buffer[..bytes] == sent);
    }
}

#[test]
#[ignore = "needs root"]
fn an_interface_that_goes_down_ends_the_run() {
    let hosts = Hosts::new(1, 1500);
    let mut link = lone_link(&attach(), socket_to(SERVER));
    hosts.client.sh(&format!("ip link set {VETH} down"));
    send(&mut link, 0, b"call");
    assert!(link.flush().unwrap_err().to_string().contains("no longer sends"));
    assert!(link.shut_down().is_err());
    let mut unsent = Vec::new();
    link.drain(&mut |_, event| unsent.push(matches!(event, Event::NotSent { bytes: b"call", .. })));
    assert_eq!(unsent, [true]);
}
