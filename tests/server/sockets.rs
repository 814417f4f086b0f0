//! The server behind its real sockets.

use std::io::{ErrorKind, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::time::{Duration, Instant};

use wbgen::data::{Op, Transport};
use wbgen::proto::nfs3::{Call, Reply, SetAttrs, Stability};
use wbgen::proto::rpc::Credential;
use wbgen::server::{self, Options, Running, ServiceLaw, ServiceTime};
use wbgen::sys::cores;

use crate::client::*;

fn serve(listen: &str) -> Running {
    server::spawn(Options { listen: listen.parse().unwrap(), ..Options::default() }).unwrap()
}

fn call(xid: u32, call: Call<'_>) -> Vec<u8> {
    encode(xid, &Credential::None, call)
}

fn big_file(client: &mut Client, name: &str) -> Handle {
    let root = client.mount("/").unwrap();
    let object = &client.create(&root, name).unwrap();
    client
        .call(Call::Setattr { object, attrs: SetAttrs::with_size(1 << 30), if_ctime: None })
        .unwrap();
    object.clone()
}

#[test]
fn one_port_serves_both_transports_on_both_families() {
    let has_ipv6 = std::net::UdpSocket::bind("[::1]:0").is_ok();
    for listen in ["127.0.0.1:0"].into_iter().chain(has_ipv6.then_some("[::1]:0")) {
        let server = serve(listen);
        for (transport, bytes) in [(Transport::Tcp, 1 << 20), (Transport::Udp, 32 << 10)] {
            let mut client = Client::over(transport, server.address());
            let file = &big_file(&mut client, &format!("{transport:?}"));
            let write = Call::Write { file, offset: 0, bytes, stability: Stability::FileSync };
            assert!(matches!(client.call(write), Ok(Reply::Write { bytes: n, .. }) if n == bytes));
            let read = client.call(Call::Read { file, offset: 0, bytes: u32::MAX });
            assert_eq!(read, Ok(Reply::Read { bytes }));
        }
        let address = server.address();
        assert!(server::spawn(Options { listen: address, ..Options::default() }).is_err());
    }
}

#[test]
fn a_burst_of_datagrams_gets_one_reply_each() {
    let server = serve("127.0.0.1:0");
    let (socket, root) = (connect_udp(server.address()), server.core().root_handle());
    let pick = |xid: u32| if xid % 10 == 9 { Call::Null } else { Call::Getattr(&root) };
    for first in (0..1000).step_by(100) {
        (first..first + 100).for_each(|xid| _ = socket.send(&call(xid, pick(xid))).unwrap());
        for xid in first..first + 100 {
            let reply = read_datagram(&socket);
            assert_eq!((xid_of(&reply), reply.len()), (xid, if xid % 10 == 9 { 24 } else { 112 }));
        }
    }
}

#[test]
fn several_threads_share_the_files() {
    let cpu = cores::allowed()[0].id;
    let server = server::spawn(Options { cpus: vec![cpu; 3], ..Options::default() }).unwrap();
    let (address, root) = (server.address(), &server.core().root_handle());
    std::thread::scope(|scope| {
        for (n, transport) in [Transport::Tcp, Transport::Udp].repeat(3).into_iter().enumerate() {
            scope.spawn(move || {
                let mut client = Client::over(transport, address);
                for file in 0..20 {
                    let handle = client.create(root, &format!("{n}.{file}")).unwrap();
                    client.attrs(&handle).unwrap();
                }
            });
        }
    });
    assert_eq!(server.core().walk().len(), 120);
}

#[test]
fn a_client_that_reads_nothing_holds_up_only_itself() {
    let server = serve("127.0.0.1:0");
    let mut other = Client::over(Transport::Tcp, server.address());
    let file = &big_file(&mut other, "f");
    let mut greedy = connect(server.address());
    let read = |xid| marked(&call(xid, Call::Read { file, offset: 0, bytes: 1 << 20 }));
    greedy.write_all(&(0..300).flat_map(read).collect::<Vec<_>>()).unwrap();
    greedy.shutdown(Shutdown::Write).unwrap();
    (0..400).for_each(|_| _ = other.attrs(file).unwrap());
    assert!(server.core().calls()[Op::Read] < 100, "it went on reading calls");
    (0..300).for_each(|xid| assert_eq!(xid_of(&read_record(&mut greedy).unwrap()), xid));
    assert_eq!(greedy.read(&mut [0]).unwrap(), 0);
}

#[test]
fn garbage_is_ignored_and_an_oversized_record_ends_the_connection() {
    let server = serve("127.0.0.1:0");
    let mut stream = connect(server.address());
    for byte in [marked(b""), marked(&[9; 50]), marked(&call(7, Call::Null))].concat() {
        stream.write_all(&[byte]).unwrap();
    }
    assert_eq!(xid_of(&read_record(&mut stream).unwrap()), 7);
    stream.write_all(&[0xff; 4]).unwrap();
    assert_eq!(read_record(&mut stream).unwrap_err().kind(), ErrorKind::UnexpectedEof);
}

#[test]
fn dropping_the_server_closes_its_connections() {
    let server = serve("127.0.0.1:0");
    let address: SocketAddr = server.address();
    let mut stream: TcpStream = connect(address);
    stream.write_all(&marked(&call(1, Call::Null))).unwrap();
    read_record(&mut stream).unwrap();
    drop(server);
    assert_eq!(stream.read(&mut [0]).unwrap(), 0);
}

#[test]
fn no_reply_leaves_before_its_turn_in_the_queue() {
    let mean = Duration::from_micros(100);
    let time =
        ServiceTime { mean, law: ServiceLaw::Fixed, servers: 1.try_into().unwrap(), seed: 0 };
    let server = server::spawn(Options { service_time: Some(time), ..Options::default() }).unwrap();
    let (mut stream, start) = (connect(server.address()), Instant::now());
    // More calls than the server holds replies for.
    let calls: Vec<u8> = (1..=2000).flat_map(|xid| marked(&call(xid, Call::Null))).collect();
    stream.write_all(&calls).unwrap();
    for xid in 1..=2000 {
        assert_eq!(xid_of(&read_record(&mut stream).unwrap()), xid);
        assert!(start.elapsed() >= mean * xid);
    }
    Client::over(Transport::Udp, server.address()).call(Call::Null).unwrap();
}
