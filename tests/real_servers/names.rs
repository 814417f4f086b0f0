//! A name service that answers each query with another node, as PowerScale's SmartConnect does.

use std::net::UdpSocket;

use wbgen::server::{self, Options};

use crate::support::*;

const HEADER_BYTES: usize = 12;
const TYPE_A_CLASS_IN: [u8; 4] = [0, 1, 0, 1];

/// Gives 127.0.0.3, .2 and .1 in turn (RFC 1035, 4.1).
fn answer_queries(socket: UdpSocket) {
    let (mut nodes, mut query) = ([3, 2, 1].into_iter().cycle(), [0; 512]);
    while let Ok((bytes, client)) = socket.recv_from(&mut query) {
        let mut reply = query[..bytes].to_vec();
        reply[2..4].copy_from_slice(&[0x85, 0x80]);
        if reply.ends_with(&TYPE_A_CLASS_IN) {
            reply[7] = 1;
            let (same_name, no_caching) = ([0xc0, HEADER_BYTES as u8], [0; 4]);
            let address = [0, 4, 127, 0, 0, nodes.next().unwrap()];
            reply.extend([&same_name[..], &TYPE_A_CLASS_IN, &no_caching, &address].concat());
        }
        socket.send_to(&reply, client).unwrap();
    }
}

#[test]
#[ignore = "scripts/test runs it"]
fn every_node_behind_a_name_is_loaded_and_named() {
    let scratch = from_script("SCRATCH_DIR");
    let name_service = UdpSocket::bind("127.0.0.53:53").unwrap();
    std::thread::spawn(|| answer_queries(name_service));
    let listen = "0.0.0.0:2049".parse().unwrap();
    let _server = server::spawn(Options { listen, ..Options::default() }).unwrap();
    let ran = repeat_if_disturbed(|| {
        // The suite has its own mount namespace.
        sh(&format!(
            "echo nameserver 127.0.0.53 >{scratch}/resolv.conf
         mount --bind {scratch}/resolv.conf /etc/resolv.conf"
        ));
        let load = "--mix null --rate 300 --warmup 0 --duration 300ms";
        let end = output("", &format!("nfs://cluster.test:2049/x?mountport=2049 {load} --json -"));
        sh("umount /etc/resolv.conf");
        let notes = String::from_utf8_lossy(&end.stderr);
        assert!(notes.contains("127.0.0.1, 127.0.0.2, 127.0.0.3"), "{notes}");
        Ran(serde_json::from_slice(&end.stdout).unwrap()).if_flawless()
    });
    assert_eq!(ran.trial()["connections"], 3);
}
